"""Deciding on a picture's treatment: as the options say, or else as it seems."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.noise.assumed import assumed_noise, in_image_units, root_inflates_noise
from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.mapped import typical_noise
from wpdenoise.noise.model import NoiseModel, scaled, white_noise
from wpdenoise.noise.mosaics import mosaic_noise
from wpdenoise.noise.photons import counts_few_photons
from wpdenoise.noise.rician import magnitude_noise, rician_sigma
from wpdenoise.options import Options
from wpdenoise.pictures.angles import wraps
from wpdenoise.pictures.curves import through
from wpdenoise.pictures.glare import find_glare
from wpdenoise.pictures.impulses import find_impulses
from wpdenoise.pictures.linear import find_stabiliser
from wpdenoise.pictures.markers import Markers, find_markers
from wpdenoise.pictures.mosaic import Saturation, saturation_of
from wpdenoise.pictures.picture import Curve, Picture
from wpdenoise.pictures.rounding import is_dim
from wpdenoise.pictures.speckle import Logarithm, Reflectors, find_logarithm
from wpdenoise.pictures.step import Repair, Step
from wpdenoise.pictures.units import pixel_sample
from wpdenoise.pipeline.peers import Peers, shared_belief
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.steps import (
    Floor,
    ForTheEngine,
    Grain,
    KeptLight,
    OnCurve,
    OwnRange,
    Partly,
)
from wpdenoise.pipeline.treatment import Treatment

# The repairs that are looked for, in order, by their names in `Rules` and in the report.
_FINDERS: dict[str, Callable[..., Repair | None]] = {
    "impulses": find_impulses,
    "markers": find_markers,
    "glare": find_glare,
}
_MOST_OF_THE_VARIATION = 0.5


class _Finding(NamedTuple):
    """What is taken to be true of a picture's noise."""

    noise: NoiseModel
    curve: Curve | None = None
    saturation: float | None = None
    few_photons: bool = False
    floor: float | None = None
    """The noise that raises a magnitude's floor."""


def _curve_for(picture: Picture, options: Options) -> Curve | None:
    linear = options.rules.linear
    if linear is False:
        return None
    is_forced = bool(linear or picture.sensor)
    may_be_speckle = not is_forced and (options.noise == "auto" or options.noise_is_given)
    if may_be_speckle and (logarithm := find_logarithm(picture.pixels, picture.valid)):
        return logarithm
    root = find_stabiliser(picture.pixels, picture.valid, forced=is_forced)
    is_harmful = root and not is_forced and root_inflates_noise(picture, through(root, picture))
    return None if is_harmful else root


def _stated(picture: Picture, options: Options, report: Report) -> _Finding:
    """For a map of the noise, or for magnitudes."""
    if picture.level is not None:
        noise = typical_noise(picture)
    else:
        given = options.noise.sigma if isinstance(options.noise, NoiseModel) else None
        sigma = options.sigma or given or rician_sigma(picture)
        noise = white_noise(sigma, picture.pixels.shape[2])
    is_rician, assumed = options.noise_kind == "rician", scaled(noise, options.noise_factor)
    report.noises.append(replace(assumed, kind="rician") if is_rician else assumed)
    if picture.level is None and noise.sigma and options.prior_name == "adaptive":
        # Zero filling and filters in k-space make the noise of neighbours alike.
        spectrum = estimate(picture, "auto", halvings=0).spectrum
        assumed = scaled(magnitude_noise(noise.sigma, spectrum), options.noise_factor)
    # The network is told nothing of a map, as the whitening takes care of it.
    assumed = replace(assumed, level_range=(1.0, 1.0))
    return _Finding(assumed, floor=noise.sigma if is_rician else None)


def _of_mosaic(picture: Picture, options: Options, report: Report) -> _Finding:
    saturation, factor = saturation_of(picture), options.noise_factor
    curve, noise, told = mosaic_noise(
        picture, saturation, options.noise, options.sigma, factor, options.rules.linear
    )
    report.noises.append(told if noise.sigma else white_noise(0, 1))
    if not noise.sigma and options.sigma != 0:
        report.declined.append(told)
    return _Finding(noise, curve, saturation)


def _is_mostly_noise(picture: Picture, noise: NoiseModel) -> bool:
    values = pixel_sample(picture.pixels)
    scores = (values - values.mean()) / noise.sigma
    in_grey = np.mean((noise.level_at(values)[0] / noise.sigma) ** 2) / len(noise.levels)
    return bool(in_grey > _MOST_OF_THE_VARIATION * np.mean(scores.clip(-1e9, 1e9) ** 2))


def _estimated(
    plain: Picture,
    options: Options,
    report: Report,
    scheduler: Scheduler | None,
    peers: Peers | None,
) -> _Finding:
    rules, curve = options.rules, _curve_for(plain, options)
    picture = through(curve, plain)

    def second_opinion(doubted: NoiseModel) -> float:
        own = scaled(in_image_units(doubted, picture), options.noise_factor)
        return shared_belief(own, plain, peers) if peers else own.belief

    kind = "auto" if options.noise_kind == "rician" else options.noise
    noise, declined = assumed_noise(
        picture,
        kind,
        options.sigma,
        options.noise_factor,
        white=rules.only_white,
        scheduler=scheduler,
        second_opinion=second_opinion,
    )
    report.noises.append(in_image_units(noise, picture))
    if declined is not None:
        report.declined.append(in_image_units(declined, picture))
    if not noise.sigma:
        return _Finding(noise)
    if curve and rules.linear is None and not picture.sensor:
        report.guesses.append("speckle" if isinstance(curve, Logarithm) else "linear")
    if noise.is_uneven and not options.noise_is_given:
        report.uneven.append(report.noises[-1])
    is_unasked = kind == "auto" and options.sigma is None and options.strength == 1
    if is_unasked and _is_mostly_noise(picture, noise):
        report.drowned.append(report.noises[-1])
    saturation = picture.sensor.white if picture.sensor else None
    return _Finding(noise, curve, saturation, counts_few_photons(picture, noise))


def _repairs_for(picture: Picture, options: Options) -> tuple[dict[str, Repair], Picture]:
    """Return them, and what they leave of the picture to tell its noise by."""
    repairs: dict[str, Repair] = {}
    for name, find in {} if picture.place.pattern else _FINDERS.items():
        wanted = getattr(options.rules, name)
        if wanted is not False and (repair := find(picture, forced=bool(wanted))):
            repairs[name], before = repair, picture
            picture = repair.applied(picture)
            if picture.kept is not None and picture.kept is not before.kept:
                valid = ~picture.kept if picture.valid is None else picture.valid & ~picture.kept
                picture = replace(picture, valid=valid)
    return repairs, picture


def _centre(picture: Picture, curve: Curve | None) -> float:
    middle = np.median(pixel_sample(picture.pixels), keepdims=True)
    return float((curve.apply(middle) if curve else middle)[0])


def decide(
    picture: Picture,
    options: Options,
    report: Report,
    scheduler: Scheduler | None = None,
    peers: Peers | None = None,
) -> Treatment:
    """Add to the report what is found."""
    if shift := abs(picture.place.shift):  # at the sides, lines are copies of their neighbours
        picture = picture.part((slice(None), slice(shift, -shift)))
    if picture.place.part:
        if options.noise_kind == "rician":
            raise ImageError("`noise` rician is for magnitudes, and these values are complex")
        options = replace(options, linear=False, impulses=False, markers=False)
    elif (
        options.noise == "auto"
        and options.sigma is None
        and picture.level is None
        and wraps(picture)
    ):
        report.guesses.append("wrapped")
        options = replace(options, sigma=0, hot_pixels=False)
    repairs, telling = _repairs_for(picture, options)
    markers = repairs.get("markers")
    own_range = OwnRange(markers.ends) if isinstance(markers, Markers) else None
    telling = own_range.applied(telling) if own_range else telling
    if picture.level is not None or (options.noise_kind == "rician" and options.sigma != 0):
        found = _stated(telling, options, report)
    elif picture.place.pattern:
        found = _of_mosaic(telling, options, report)
    else:
        found = _estimated(telling, options, report, scheduler, peers)
    noise, curve = found.noise, found.curve
    guessed = [name for name in repairs if getattr(options.rules, name) is None]
    report.guesses += [name for name in guessed if noise.sigma or name == "impulses"]
    is_speckle = isinstance(curve, Logarithm)
    steps: list[Step | None] = [
        *repairs.values(),
        None if found.saturation is None else Saturation(found.saturation),
        Reflectors(curve) if isinstance(curve, Logarithm) else None,
        Partly(options.share_removed) if options.share_removed < 1 else None,
        KeptLight(found.few_photons) if found.few_photons or is_speckle else None,
        None if found.floor is None else Floor(found.floor),
        own_range,
        OnCurve(curve, noise) if curve or picture.place.pattern else None,
        Grain(options.grain) if options.grain else None,
        ForTheEngine(
            _centre(telling, curve) if options.rules.relative else 0.0, options.noise_factor
        ),
    ]
    return Treatment(noise, tuple(filter(None, steps)), found.few_photons or is_dim(telling))
