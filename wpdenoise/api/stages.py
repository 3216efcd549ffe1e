"""What happens to a raster, stage by stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.api.assumptions import Treatment, assess, layout_of, repair
from wpdenoise.api.report import Report
from wpdenoise.engine.estimate import Receiver, estimate_picture, estimate_whole
from wpdenoise.engine.sketches import Sketches
from wpdenoise.noise.model import NoiseModel
from wpdenoise.noise.photons import with_light_kept
from wpdenoise.options import Options
from wpdenoise.pictures.layout import Layout
from wpdenoise.pictures.output import Output
from wpdenoise.pictures.picture import Picture, Place, Region, read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.scheduler import Scheduler

# Smaller planes are shared out whole, which spares their halos.
_LARGE_PLANE = 1_000_000

Progress = Callable[[float], object]


@dataclass(frozen=True)
class Result:
    samples: np.ndarray
    uncertainty: np.ndarray | None
    report: Report

    @classmethod
    def untouched(cls, samples: np.ndarray, options: Options, uncertainty: bool) -> "Result":
        deviation = np.zeros(samples.shape, np.float32) if uncertainty else None
        return cls(samples.astype(options.dtype or samples.dtype), deviation, Report())

    @property
    def layers(self) -> list[np.ndarray]:
        return [self.samples] if self.uncertainty is None else [self.samples, self.uncertainty]

    def plane(self, index: tuple[int, ...]) -> "Result":
        deviation = None if self.uncertainty is None else self.uncertainty[index]
        return Result(self.samples[index], deviation, self.report)


@dataclass(frozen=True)
class Prepared:
    """A picture that is ready for the engine."""

    repaired: Picture
    is_repaired: bool
    stabilised: Picture
    treatment: Treatment
    report: Report


def has_large_planes(samples: np.ndarray) -> bool:
    return samples.shape[-3] * samples.shape[-2] > _LARGE_PLANE


def denoise_raster(
    raster: Raster,
    options: Options,
    scheduler: Scheduler,
    *,
    uncertainty: bool = False,
    progress: Progress = lambda _: None,
) -> Result:
    """Denoise each plane by itself. `progress` is told of each number of samples done."""
    result = Result.untouched(raster.samples, options, uncertainty)

    def denoise_plane(index: tuple[int, ...], scheduler: Scheduler) -> Report:
        plane = raster.plane(index)

        def pictures(place: Place) -> tuple[Prepared, None]:
            return prepare(read_picture(plane, place), options), None

        layout = layout_of(plane, (), options)
        return finish_plane(
            plane, layout, pictures, options, result.plane(index), scheduler, progress
        )

    if raster.samples.dtype.kind == "b":
        return result
    large = has_large_planes(raster.samples)
    reports = scheduler.map(denoise_plane, raster.planes(), lambda _: large)
    return replace(result, report=Report.total(reports))


def prepare(picture: Picture, options: Options, shared: Treatment | None = None) -> Prepared:
    report = Report()
    repaired = repair(picture, options, report)
    stabilised, treatment = (
        (shared.applied(repaired), shared) if shared else assess(repaired, options, report)
    )
    return Prepared(repaired, repaired is not picture, stabilised, treatment, report)


def finish_plane(
    plane: Raster,
    layout: Layout,
    picture_at: Callable[[Place], tuple[Prepared, Sketches | None]],
    options: Options,
    result: Result,
    scheduler: Scheduler,
    progress: Progress,
) -> Report:
    """Denoise a plane's pictures into `result`."""

    def advance(share: float) -> None:
        progress(share * plane.samples.size / len(layout.places))

    def finish(place: Place, scheduler: Scheduler) -> Report:
        return _finish_picture(*picture_at(place), options, result, scheduler, advance)

    report = Report(guesses=[] if options.sigma == 0 else layout.guesses.copy())
    large = has_large_planes(plane.samples)
    report += Report.total(scheduler.map(finish, layout.places, lambda _: large))
    if layout.mixture:
        layout.mixture.complete(plane.samples, result.samples, result.uncertainty)
    return report


def _finish_picture(
    prepared: Prepared,
    sketches: Sketches | None,
    options: Options,
    result: Result,
    scheduler: Scheduler,
    progress: Progress,
) -> Report:
    repaired, picture, literal = prepared.repaired, prepared.stabilised, options.needs.is_literal
    noise, few_photons = prepared.treatment.noise, prepared.treatment.few_photons
    keeps_flat_areas = not (literal or few_photons or (prepared.is_repaired and not noise.sigma))
    output = Output(
        repaired,
        result.samples,
        result.uncertainty,
        literal=literal,
        keeps_flat_areas=keeps_flat_areas,
    )
    receive, spread = _receiver(picture, noise, output, progress), result.uncertainty is not None
    if noise.sigma == 0 or (repaired.clipping[0] == repaired.clipping[1] and not literal):
        if prepared.is_repaired:
            output.store(picture.everywhere, np.moveaxis(repaired.pixels, 2, 0).astype(np.float64))
        progress(1)
    elif keeps_flat_areas and picture.core and not np.ptp(picture.pixels):  # an empty block
        progress(1)
    elif few_photons:
        mean, deviation = estimate_whole(
            picture, noise, options.prior_for, scheduler, spread, sketches
        )
        receive(picture.everywhere, with_light_kept(picture, mean), deviation)
    else:
        estimate_picture(picture, noise, options.prior_for, scheduler, receive, spread, sketches)
    return Report.total([prepared.report, Report(rounding=[output.close()])])


def _receiver(picture: Picture, noise: NoiseModel, output: Output, progress: Progress) -> Receiver:
    """Return what takes a region's estimate back to the image's units, and stores it."""

    def receive(region: Region, mean: np.ndarray, deviation: np.ndarray | None) -> None:
        if curve := picture.stabiliser:
            deviation = None if deviation is None else deviation * curve.slope(mean)
            mean = curve.undo(mean, np.mean(noise.level_at(mean) ** 2, axis=0))
        output.store(region, mean, deviation)
        progress(mean.size / picture.pixels.size)

    return receive
