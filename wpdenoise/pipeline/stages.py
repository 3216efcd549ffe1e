"""What happens to a raster, stage by stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wpdenoise.engine.drafts import Drafts
from wpdenoise.engine.estimate import estimate_picture, estimate_whole
from wpdenoise.noise.model import is_compression
from wpdenoise.noise.photons import with_light_kept
from wpdenoise.options import Options
from wpdenoise.pictures.impulses import interpolation_error
from wpdenoise.pictures.output import Output
from wpdenoise.pictures.picture import Region
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.preparation import Prepared, PreparedPlane, prepare_plane
from wpdenoise.pipeline.report import Report
from wpdenoise.scheduler import Scheduler

# Smaller planes are shared out whole, which spares their halos.
_LARGE_PLANE = 1_000_000

Progress = Callable[[float], object]


@dataclass(frozen=True)
class Work:
    """What is asked for, by whatever route."""

    options: Options
    uncertainty: bool = False
    progress: Progress | None = None
    """Is told of each number of samples done."""
    folder: Path | None = None
    """Where the drafts of large frames may wait."""


@dataclass(frozen=True)
class Result:
    samples: np.ndarray
    uncertainty: np.ndarray | None
    report: Report

    @classmethod
    def untouched(cls, samples: np.ndarray, work: Work) -> "Result":
        deviation = np.zeros(samples.shape, np.float32) if work.uncertainty else None
        return cls(samples.astype(work.options.dtype or samples.dtype), deviation, Report())

    @property
    def layers(self) -> list[np.ndarray]:
        return [self.samples] if self.uncertainty is None else [self.samples, self.uncertainty]

    def plane(self, index: tuple[int, ...]) -> "Result":
        deviation = None if self.uncertainty is None else self.uncertainty[index]
        return Result(self.samples[index], deviation, self.report)


def has_large_planes(samples: np.ndarray) -> bool:
    return samples.shape[-3] * samples.shape[-2] > _LARGE_PLANE


def denoise_raster(raster: Raster, work: Work, scheduler: Scheduler) -> Result:
    """Denoise each plane by itself."""
    result, large = Result.untouched(raster.samples, work), has_large_planes(raster.samples)

    def denoise_plane(index: tuple[int, ...], scheduler: Scheduler) -> Report:
        plane = prepare_plane(raster.plane(index), work.options, scheduler=scheduler)
        return finish_plane(plane, work, result.plane(index), scheduler)

    reports = scheduler.map(denoise_plane, raster.planes(), lambda _: large)
    return replace(result, report=Report.total(reports))


def finish_plane(
    plane: PreparedPlane,
    work: Work,
    result: Result,
    scheduler: Scheduler,
    drafts_for: Callable[[Prepared], Drafts | None] = lambda _: None,
) -> Report:
    """Denoise a plane's pictures into `result`."""
    samples = plane.raster.samples

    def advance(share: float) -> None:
        if work.progress:
            work.progress(share * samples.size / len(plane.pictures))

    def finish(picture: Prepared, scheduler: Scheduler) -> float:
        drafts = drafts_for(picture)
        return _finish_picture(picture, drafts, work.options, result, scheduler, advance)

    rounding = list(scheduler.map(finish, plane.pictures, lambda _: has_large_planes(samples)))
    if plane.layout.mixture:
        plane.layout.mixture.complete(samples, result.samples, result.uncertainty)
    return Report.total([plane.report, Report(rounding=rounding)])


def _finish_picture(
    prepared: Prepared,
    drafts: Drafts | None,
    options: Options,
    result: Result,
    scheduler: Scheduler,
    progress: Progress,
) -> float:
    """Return the share by which rounding has changed the picture's sum."""
    repaired, picture, treatment = prepared.repaired, prepared.treated, prepared.treatment
    noise, relative = treatment.noise, options.rules.relative
    uncertainty = result.uncertainty is not None
    keeps_flat_areas = relative and not (treatment.few_photons or is_compression(noise))
    if treatment.rician is not None:  # the result lies below the input
        repaired = replace(repaired, clipping=(min(0, repaired.clipping[0]), repaired.clipping[1]))
    output = Output(
        repaired,
        result.samples,
        result.uncertainty,
        keeps_range=relative,
        keeps_flat_areas=keeps_flat_areas,
    )
    if repaired.pixels is not prepared.read.pixels:
        output.store_repairs(prepared.read)

    def receive(region: Region, mean: np.ndarray, deviation: np.ndarray | None) -> None:
        output.store(region, *treatment.undone(repaired, region, mean, deviation))
        progress(mean.size / picture.pixels.size)

    low, high = prepared.repaired.clipping
    is_empty_block = keeps_flat_areas and picture.core and not np.ptp(repaired.pixels)
    if noise.sigma == 0 or (relative and low == high) or is_empty_block:
        progress(1)
    elif treatment.keeps_light:
        whole = estimate_whole(picture, noise, options.prior_for, scheduler, uncertainty, drafts)
        mean, deviation = treatment.undone(repaired, picture.everywhere, *whole)
        mean = with_light_kept(repaired, mean, is_counted=treatment.few_photons)
        output.store(picture.everywhere, mean, deviation)
        progress(1)
    else:
        is_8_bit_rgb = result.samples.dtype == np.uint8 and repaired.pixels.shape[2] == 3
        is_as_stored = treatment.curve is None and treatment.rician is None
        dithered = is_8_bit_rgb and is_as_stored and options.prior_name == "adaptive"
        estimate_picture(
            picture, noise, options.prior_for, scheduler, receive, uncertainty, drafts, dithered
        )
    if uncertainty and treatment.impulses:
        sigma = 0.0 if treatment.curve else noise.sigma
        output.widen(interpolation_error(prepared.read, repaired, treatment.impulses, sigma))
    return output.close()
