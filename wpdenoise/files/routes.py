"""Sending an input down its route: a store goes block by block, and a file as a document."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wpdenoise.common.errors import FileError, blaming
from wpdenoise.common.extras import check_extra
from wpdenoise.common.scheduler import Scheduler, scheduling
from wpdenoise.files.cluster import workers_at
from wpdenoise.files.documents import all_rasters, channels_of, denoise_document, frames_of
from wpdenoise.files.job import STREAM, FileReport, Job, Resources, Settings
from wpdenoise.files.reading import as_asked, read_input
from wpdenoise.files.safety import watching
from wpdenoise.files.saving import check_job, check_outputs, save_results
from wpdenoise.io.ome_zarr import is_store
from wpdenoise.pipeline.frames import Frame, Frames
from wpdenoise.pipeline.inspection import noise_report
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.survey import survey
from wpdenoise.pipeline.work import Progress

_DENOISED_HERE = "denoised here: only OME-Zarr goes to `scheduler`"


def _store_module(source: Path) -> Any:
    with blaming(source):
        check_extra("OME-Zarr", "zarr", "zarr")
    from wpdenoise.files import store

    return store


def _denoise_file(
    job: Job, settings: Settings, scheduler: Scheduler, progress: Progress
) -> FileReport:
    check_outputs(job, settings)
    check_source, reading = watching(job.source), settings.reading
    may_be_rgb = reading.may_be_rgb and not job.writes_bare_arrays
    source = read_input(job.source, replace(reading, may_be_rgb=may_be_rgb))
    with blaming(job.source, job.output):
        source = as_asked(source, job.source, settings)
        check_job(job, source, settings)
        progress(0)
        results = denoise_document(job, source, settings, scheduler, progress)
        progress(1)
    return save_results(job, results, settings, check_source)


def run_job(job: Job, settings: Settings, resources: Resources) -> FileReport:
    """Do a job of a plan that `safety.check_plan` has passed."""
    start, progress = time.perf_counter(), resources.progress or (lambda _: None)
    with scheduling(resources.threads) as scheduler:
        if job.is_store:
            with workers_at(resources.cluster, scheduler) as workers:
                report = _store_module(job.source).denoise_store(job, settings, workers, progress)
        else:
            report = _denoise_file(job, settings, scheduler, progress)
            report.notices.extend([_DENOISED_HERE] if resources.cluster else [])
    return replace(report, seconds=time.perf_counter() - start)


def _pooled(sources: list[Path], settings: Settings) -> Report:
    """Survey files that are alike but for their size, as if they were frames."""
    kinds, sizes = {}, []
    for source in sources:
        document = read_input(source, settings.reading)
        page = document.pages[0]
        kinds[len(document.places), page.channels, page.stored_type or page.pixels.dtype] = source
        sizes.append(page.pixels.shape[-3:-1])
        if len(kinds) > 1:
            raise FileError(f"{source}: has other planes, channels or depth than {sources[0]}")

    def load(number: int) -> Frame:
        with blaming(sources[number]):
            return all_rasters(read_input(sources[number], settings.reading))

    frames = Frames(np.arange(len(sources)), tuple(map(min, zip(*sizes))), load)
    return survey(frames, settings.options, is_one=True).report


def noise_in(sources: list[Path], settings: Settings) -> Report:
    """Report what `run_job` would assume of one file; or what several show together."""
    source = sources[0]
    with blaming(source):
        if len(sources) > 1:
            return _pooled(sources, settings)
        if source != STREAM and is_store(source):
            return _store_module(source).noise_in_store(source, settings)
        document = read_input(source, settings.reading)
        channels = (frames_of(document, grid) for grid, _ in channels_of(document))
        return Report.total(noise_report(frames, settings.options) for frames in channels)
