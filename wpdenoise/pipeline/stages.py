"""From a prepared plane to its result: through the engine, back through the steps, and out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.engine.drafts import Drafts
from wpdenoise.engine.estimate import Request, estimate_picture, estimate_whole
from wpdenoise.noise.model import is_compression
from wpdenoise.options import Options
from wpdenoise.pictures.impulses import Impulses, interpolation_error
from wpdenoise.pictures.output import Output
from wpdenoise.pictures.picture import Region
from wpdenoise.pictures.step import Estimate
from wpdenoise.pipeline.preparation import PreparedPlane
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.steps import Floor, KeptLight, OnCurve
from wpdenoise.pipeline.treatment import Prepared
from wpdenoise.pipeline.work import Progress, Result, Work, is_large


def finish_plane(
    plane: PreparedPlane,
    work: Work,
    scheduler: Scheduler,
    drafts_for: Callable[[Prepared], Drafts | None] = lambda _: None,
) -> Result:
    samples = plane.raster.samples
    result = Result.untouched(samples, work)
    if (is_complex := samples.dtype.kind == "c") and result.uncertainty is not None:
        result = replace(result, uncertainty=result.uncertainty.astype(np.complex64))

    def advance(share: float) -> None:
        if work.progress:
            work.progress(share * samples.size / len(plane.pictures))

    def finish(picture: Prepared, scheduler: Scheduler) -> Report:
        prior_for, drafts = work.options.prior_for, drafts_for(picture)
        request = Request(prior_for, scheduler, work.uncertainty, drafts=drafts)
        return _finish_picture(picture, request, work.options, result, advance)

    reports = list(scheduler.map(finish, plane.pictures, lambda _: is_large(*samples.shape[:2])))
    if plane.layout.mixture:
        plane.layout.mixture.complete(samples, result.samples, result.uncertainty)
    if is_complex and result.uncertainty is not None:
        result = replace(result, uncertainty=np.abs(result.uncertainty))
    return replace(result, report=Report.total([plane.report, *reports]))


def _output_for(
    prepared: Prepared, options: Options, result: Result, *, measures_light: bool
) -> Output:
    repaired, treatment, relative = prepared.repaired, prepared.treatment, options.rules.relative
    light = treatment.step(KeptLight)
    is_all_noisy = (light and light.is_counted) or is_compression(treatment.noise)
    if treatment.step(Floor):  # the result lies below the input
        repaired = replace(repaired, clipping=(min(0, repaired.clipping[0]), repaired.clipping[1]))
    return Output(
        repaired,
        result.samples,
        result.uncertainty,
        keeps_range=relative,
        keeps_flat_areas=relative and not is_all_noisy,
        measures_light=measures_light,
    )


def _finish_picture(
    prepared: Prepared, request: Request, options: Options, result: Result, progress: Progress
) -> Report:
    repaired, picture, treatment = prepared.repaired, prepared.treated, prepared.treatment
    noise, relative, report = treatment.noise, options.rules.relative, Report()
    is_as_stored = not (treatment.step(OnCurve) or treatment.step(Floor))
    measures_light = noise.kind == "white" and is_as_stored and not picture.core
    output = _output_for(prepared, options, result, measures_light=measures_light)
    if repaired.pixels is not prepared.read.pixels:
        output.store_repairs(prepared.read)

    def receive(region: Region, estimate: Estimate, *, keeps_sums: bool = False) -> None:
        output.store(region, *prepared.undone(region, estimate), keeps_sums=keeps_sums)
        progress(estimate.mean.size / picture.pixels.size)

    keeps_sums = relative and treatment.is_dim and result.samples.dtype.kind != "f"
    is_flat = relative and repaired.clipping[0] == repaired.clipping[1]
    is_empty_block = output.keeps_flat_areas and picture.core and not np.ptp(repaired.pixels)
    if not (noise.sigma and options.share_removed) or is_flat or is_empty_block:
        progress(1)
    elif keeps_sums or treatment.step(KeptLight):
        receive(picture.everywhere, estimate_whole(picture, noise, request), keeps_sums=keeps_sums)
        report.hints += ["dim"] if keeps_sums else []
    else:
        is_8_bit_rgb = result.samples.dtype == np.uint8 and repaired.pixels.shape[2] == 3
        dithered = is_8_bit_rgb and is_as_stored and options.prior_name == "adaptive"
        estimate_picture(picture, noise, replace(request, dithered=dithered), receive)
    if request.uncertainty and (impulses := treatment.step(Impulses)):
        sigma = noise.sigma if is_as_stored else 0.0
        output.widen(interpolation_error(prepared.read, repaired, impulses, sigma))
    change = output.close()
    if measures_light:
        report.unclipped.append(change)
    return report
