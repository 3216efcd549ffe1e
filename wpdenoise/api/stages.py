"""What happens to a raster, stage by stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.api.assumptions import layout_of, noise_of, repair, stabilise
from wpdenoise.api.report import Report
from wpdenoise.engine.estimate import Receiver, estimate_picture, estimate_whole
from wpdenoise.noise.model import NoiseModel
from wpdenoise.noise.photons import counts_few_photons, with_light_kept
from wpdenoise.options import Options
from wpdenoise.pictures.output import Output
from wpdenoise.pictures.picture import Picture, Place, Region, read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.scheduler import Scheduler

# Smaller planes are shared out whole, which spares their halos.
_LARGE_PLANE = 1_000_000


@dataclass(frozen=True)
class Result:
    samples: np.ndarray
    uncertainty: np.ndarray | None
    report: Report


def has_large_planes(samples: np.ndarray) -> bool:
    return samples.shape[-3] * samples.shape[-2] > _LARGE_PLANE


def denoise_raster(
    raster: Raster,
    options: Options,
    scheduler: Scheduler,
    *,
    uncertainty: bool = False,
    progress: Callable[[float], object] = lambda _: None,
) -> Result:
    """`progress` is told of each number of samples done."""
    samples = raster.samples.astype(options.dtype or raster.samples.dtype)
    deviation = np.zeros(samples.shape, np.float32) if uncertainty else None
    result, large = Result(samples, deviation, Report()), has_large_planes(samples)

    def denoise_plane(index: tuple[int, ...], scheduler: Scheduler) -> Report:
        layout = layout_of(raster, index, options)

        def denoise_place(place: Place, scheduler: Scheduler) -> Report:
            def advance(share: float) -> None:
                progress(share * samples[index].size / len(layout.places))

            return _denoise_picture(
                read_picture(raster, place), options, result, scheduler, advance
            )

        report = Report(guesses=[] if options.sigma == 0 else layout.guesses.copy())
        report += Report.total(scheduler.map(denoise_place, layout.places, lambda _: large))
        if layout.mixture:
            spread = None if deviation is None else deviation[index]
            layout.mixture.complete(raster.samples[index], samples[index], spread)
        return report

    if raster.samples.dtype.kind == "b":
        return result
    reports = scheduler.map(denoise_plane, raster.planes(), lambda _: large)
    return replace(result, report=Report.total(reports))


def _denoise_picture(
    picture: Picture,
    options: Options,
    result: Result,
    scheduler: Scheduler,
    progress: Callable[[float], object],
) -> Report:
    report, literal = Report(), options.needs.is_literal
    uncertainty = result.uncertainty is not None
    repaired = repair(picture, options, report)
    stabilised = stabilise(repaired, options)
    noise = noise_of(stabilised, options, report)
    few_photons = counts_few_photons(stabilised, noise)
    output = Output(
        repaired,
        result.samples,
        result.uncertainty,
        literal=literal,
        keeps_flat_areas=not (
            literal or few_photons or (repaired is not picture and not noise.sigma)
        ),
    )
    receive = _receiver(stabilised, noise, output, progress)
    if noise.sigma == 0 or (repaired.clipping[0] == repaired.clipping[1] and not literal):
        if repaired is not picture:
            output.store(picture.everywhere, np.moveaxis(repaired.pixels, 2, 0).astype(np.float64))
        progress(1)
    elif few_photons:
        mean, spread = estimate_whole(stabilised, noise, options.prior_for, scheduler, uncertainty)
        receive(picture.everywhere, with_light_kept(stabilised, mean), spread)
    else:
        estimate_picture(stabilised, noise, options.prior_for, scheduler, receive, uncertainty)
    report.rounding.append(output.close())
    return report


def _receiver(
    picture: Picture, noise: NoiseModel, output: Output, progress: Callable[[float], object]
) -> Receiver:
    """Return what takes a region's estimate back to the image's units, and stores it."""

    def receive(region: Region, mean: np.ndarray, deviation: np.ndarray | None) -> None:
        if curve := picture.stabiliser:
            deviation = None if deviation is None else deviation * curve.slope(mean)
            mean = curve.undo(mean, np.mean(noise.level_at(mean) ** 2, axis=0))
        output.store(region, mean, deviation)
        progress(mean.size / picture.pixels.size)

    return receive
