"""From a prepared plane to its result: through the engine, back through the steps, and out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.engine.drafts import Drafts
from wpdenoise.engine.estimate import Request, estimate_picture, estimate_whole
from wpdenoise.options import Options
from wpdenoise.pictures.output import Output
from wpdenoise.pictures.picture import Region
from wpdenoise.pictures.step import Estimate
from wpdenoise.pipeline.preparation import PreparedPlane
from wpdenoise.pipeline.report import Fact, Report
from wpdenoise.pipeline.treatment import Prepared
from wpdenoise.pipeline.work import Progress, Result, Work, is_large


def finish_plane(
    plane: PreparedPlane,
    work: Work,
    scheduler: Scheduler,
    drafts_for: Callable[[Prepared], Drafts | None] = lambda _: None,
) -> Result:
    samples, table = plane.raster.samples, plane.layout.table
    if table:
        grey = replace(
            plane, raster=table.undone(plane.raster), layout=replace(plane.layout, table=None)
        )
        found, result = (
            finish_plane(grey, work, scheduler, drafts_for),
            Result.untouched(samples, work),
        )
        table.paint(found.layers, result.layers)
        if work.progress:
            work.progress(samples.size - grey.raster.samples.size)
        return replace(result, report=found.report)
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


def _finish_picture(
    prepared: Prepared, request: Request, options: Options, result: Result, progress: Progress
) -> Report:
    repaired, picture, treatment = prepared.repaired, prepared.treated, prepared.treatment
    noise, relative, report = treatment.noise, options.rules.relative, Report()
    writing = treatment.writing(repaired.clipping)
    measures_light = noise.kind == "white" and writing.is_as_stored and not picture.core
    output = Output(
        replace(repaired, clipping=writing.range),
        result.samples,
        result.uncertainty,
        keeps_range=relative,
        keeps_flat_areas=relative and writing.keeps_flat_areas,
        measures_light=measures_light,
    )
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
    elif keeps_sums or writing.needs_whole:
        receive(picture.everywhere, estimate_whole(picture, noise, request), keeps_sums=keeps_sums)
        if keeps_sums:
            report.add(Fact.DIM)
    else:
        is_8_bit_rgb = result.samples.dtype == np.uint8 and repaired.pixels.shape[2] == 3
        dithered = is_8_bit_rgb and writing.is_as_stored and options.prior_name == "adaptive"
        estimate_picture(picture, noise, replace(request, dithered=dithered), receive)
    for repair in treatment.repairs if request.uncertainty else ():
        error = repair.error(prepared.read, repaired, noise.sigma * writing.is_as_stored)
        if error is not None:
            output.widen(error)
    change = output.close()
    if measures_light:
        report.add(Fact.UNCLIPPED, change)
    return report
