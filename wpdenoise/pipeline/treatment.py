"""What is taken to be true of a picture's noise: as the options say, or else as it seems."""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.noise.assumed import assumed_noise, in_image_units, root_inflates_noise
from wpdenoise.noise.mapped import typical_noise
from wpdenoise.noise.model import NoiseModel, scaled, white_noise
from wpdenoise.noise.mosaics import mosaic_noise
from wpdenoise.noise.photons import counts_few_photons
from wpdenoise.noise.rician import magnitude_noise, rician_sigma, without_floor
from wpdenoise.options import Options
from wpdenoise.pictures.curves import through
from wpdenoise.pictures.demosaic import sampled
from wpdenoise.pictures.filling import filled
from wpdenoise.pictures.impulses import Impulses, find_impulses, without_impulses
from wpdenoise.pictures.linear import find_stabiliser
from wpdenoise.pictures.markers import Markers, find_markers
from wpdenoise.pictures.mosaic import saturation_of
from wpdenoise.pictures.picture import Curve, Picture, Region, centre_of
from wpdenoise.pictures.speckle import Logarithm, find_logarithm, point_targets, without_pits
from wpdenoise.pipeline.report import Report
from wpdenoise.scheduler import Scheduler


@dataclass(frozen=True)
class Treatment:
    """How a picture is denoised. The planes of a stack, and the blocks of a plane, share one."""

    noise: NoiseModel
    """That of the picture as the engine takes it."""
    curve: Curve | None = None
    impulses: Impulses | None = None
    saturation: float | None = None
    few_photons: bool = False
    rician: float | None = None
    """The noise that raises a magnitude's floor."""
    strength: float = 1.0
    """The factor on a map of the noise."""
    centre: float = 0.0
    markers: Markers | None = None

    @property
    def keeps_light(self) -> bool:
        """Whether the result is scaled until each neighbourhood has the light that it had."""
        return self.few_photons or isinstance(self.curve, Logarithm)

    def repaired(self, picture: Picture) -> Picture:
        """Return the picture without its impulses, and with the pixels marked that must stay."""
        if self.impulses:
            picture = without_impulses(picture, self.impulses)
        if self.markers:
            picture = self.markers.filled_in(picture)
        if self.saturation is not None:
            picture = picture.keeping(picture.pixels.max(axis=2) >= self.saturation)
        if isinstance(self.curve, Logarithm):
            targets = point_targets(picture.pixels, self.curve)
            pixels = filled(picture.pixels, ~targets, picture.clipping[0])
            picture = replace(picture.keeping(targets), pixels=without_pits(pixels, self.curve))
        return picture

    def applied(self, repaired: Picture) -> Picture:
        picture = self.markers.with_own_range(repaired) if self.markers else repaired
        picture = replace(through(self.curve, picture), centre=self.centre)
        if picture.level is None or self.strength == 1:
            return picture
        return replace(picture, level=picture.level * self.strength)

    def undone(
        self, repaired: Picture, region: Region, mean: np.ndarray, deviation: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Take a region's estimate back to the picture's own samples and units."""
        if pattern := repaired.place.pattern:
            mean = sampled(mean, np.array(pattern), region)
            deviation = None if deviation is None else sampled(deviation, np.array(pattern), region)
        if self.curve:
            deviation = None if deviation is None else deviation * self.curve.slope(mean)
            variance = 0.0 if pattern else np.mean(self.noise.level_at(mean) ** 2, axis=0)
            mean = self.curve.undo(mean, variance)
        if self.rician is not None:
            sigma = self.rician if repaired.level is None else repaired.level[region]
            if deviation is not None:
                low, high = (without_floor(mean + sign * deviation, sigma) for sign in (-1, 1))
                deviation = np.maximum((high - low) / 2, deviation)
            mean = without_floor(mean, sigma)
        return mean, deviation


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


def _stated(picture: Picture, options: Options, report: Report) -> Treatment:
    """Return the treatment for a map of the noise, or for magnitudes."""
    if picture.level is not None:
        noise = typical_noise(picture)
    else:
        given = options.noise.sigma if isinstance(options.noise, NoiseModel) else None
        sigma = options.sigma or given or rician_sigma(picture)
        noise = white_noise(sigma, picture.pixels.shape[2])
    is_rician, assumed = options.noise_kind == "rician", scaled(noise, options.strength)
    report.noises.append(replace(assumed, kind="rician") if is_rician else assumed)
    if picture.level is None and noise.sigma and options.prior_name == "adaptive":
        assumed = scaled(magnitude_noise(noise.sigma, len(noise.levels)), options.strength)
    # The network is told nothing of a map, as the whitening takes care of it.
    assumed = replace(assumed, level_range=(1.0, 1.0))
    return Treatment(assumed, rician=noise.sigma if is_rician else None, strength=options.strength)


def _of_mosaic(picture: Picture, options: Options, report: Report) -> Treatment:
    saturation = saturation_of(picture)
    curve, noise, told = mosaic_noise(
        picture, saturation, options.noise, options.sigma, options.strength, options.rules.linear
    )
    report.noises.append(told if noise.sigma else white_noise(0, 1))
    if not noise.sigma and options.sigma != 0:
        report.declined.append(told)
    return Treatment(noise, curve, saturation=saturation)


def _estimated(
    picture: Picture, options: Options, report: Report, scheduler: Scheduler | None
) -> Treatment:
    rules, saturation = options.rules, picture.sensor.white if picture.sensor else None
    curve = _curve_for(picture, options)
    picture = through(curve, picture)
    kind = "auto" if options.noise_kind == "rician" else options.noise
    noise, declined = assumed_noise(
        picture, kind, options.sigma, options.strength, white=rules.only_white, scheduler=scheduler
    )
    report.noises.append(in_image_units(noise, picture))
    if declined is not None:
        report.declined.append(in_image_units(declined, picture))
    if curve and noise.sigma and rules.linear is None and not picture.sensor:
        report.guesses.append("speckle" if isinstance(curve, Logarithm) else "linear")
    if noise.is_uneven and not options.noise_is_given:
        report.uneven.append(report.noises[-1])
    few_photons = counts_few_photons(picture, noise)
    return Treatment(noise, curve if noise.sigma else None, None, saturation, few_photons)


def assess(
    picture: Picture, options: Options, report: Report, scheduler: Scheduler | None = None
) -> tuple[Treatment, Picture, Picture]:
    """Return the treatment that a picture calls for; the picture `repaired`; and that `applied`."""
    impulses, wanted = None, options.rules.impulses
    if wanted is not False and not picture.place.pattern:
        impulses = find_impulses(picture, forced=bool(wanted))
    if impulses and wanted is None:
        report.guesses.append("impulses")
    picture = without_impulses(picture, impulses) if impulses else picture
    markers, wanted = None, options.rules.markers
    if wanted is not False and not picture.place.pattern:
        markers = find_markers(picture, forced=bool(wanted))
    picture = telling = markers.filled_in(picture) if markers else picture
    if markers and picture.kept is not None:
        valid = ~picture.kept if picture.valid is None else picture.valid & ~picture.kept
        telling = replace(markers.with_own_range(picture), valid=valid)
    if picture.level is not None or (options.noise_kind == "rician" and options.sigma != 0):
        treatment = _stated(telling, options, report)
    elif picture.place.pattern:
        treatment = _of_mosaic(picture, options, report)
    else:
        treatment = _estimated(telling, options, report, scheduler)
    if markers and wanted is None and treatment.noise.sigma:
        report.guesses.append("markers")
    repaired = treatment.repaired(picture)
    treatment = replace(treatment, impulses=impulses, markers=markers)
    treated = treatment.applied(repaired)
    centre = centre_of(replace(treated, centre=None)) if options.rules.relative else 0.0
    return replace(treatment, centre=centre), repaired, replace(treated, centre=centre)
