"""What is taken to be true of a picture's noise: as the options say, or else as it seems."""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.noise.assumed import assumed_noise, in_image_units, root_inflates_noise
from wpdenoise.noise.model import NoiseModel
from wpdenoise.noise.photons import counts_few_photons
from wpdenoise.options import Options
from wpdenoise.pictures.linear import Stabiliser, find_stabiliser
from wpdenoise.pictures.picture import Picture, centre_of
from wpdenoise.pipeline.report import Report


@dataclass(frozen=True)
class Treatment:
    """How a picture is denoised. The planes of a stack, and the blocks of a plane, share one."""

    stabiliser: Stabiliser | None
    noise: NoiseModel
    """That of the stabilised picture."""
    few_photons: bool
    centre: float

    def applied(self, picture: Picture) -> Picture:
        return replace(_through(self.stabiliser, picture), centre=self.centre)


def _through(curve: Stabiliser | None, picture: Picture) -> Picture:
    if curve is None:
        return picture
    low, high = curve.apply(np.array(picture.clipping)).tolist()
    roots = curve.apply(picture.pixels)
    return replace(picture, pixels=roots, clipping=(low, high), stabiliser=curve)


def _stabilised(picture: Picture, linear: bool | None) -> Picture:
    if linear is False:
        return picture
    curve = find_stabiliser(picture.pixels, picture.valid, forced=bool(linear))
    if curve is None:
        return picture
    stabilised = _through(curve, picture)
    return stabilised if linear or not root_inflates_noise(picture, stabilised) else picture


def assess(picture: Picture, options: Options, report: Report) -> tuple[Picture, Treatment]:
    """Return the picture as the engine takes it, and the treatment that it calls for."""
    rules = options.rules
    picture = _stabilised(picture, rules.linear)
    noise, declined = assumed_noise(
        picture, options.noise, options.sigma, options.strength, white=rules.only_white
    )
    report.noises.append(in_image_units(noise, picture))
    if declined is not None:
        report.declined.append(in_image_units(declined, picture))
    if picture.stabiliser and noise.sigma and rules.linear is None:
        report.guesses.append("linear")
    centre = centre_of(picture) if rules.relative else 0.0
    treatment = Treatment(picture.stabiliser, noise, counts_few_photons(picture, noise), centre)
    return replace(picture, centre=centre), treatment
