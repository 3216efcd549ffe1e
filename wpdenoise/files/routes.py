"""Sending an input down its route: a store goes block by block, and a file as a document."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from wpdenoise.errors import blaming
from wpdenoise.files.cluster import workers_at
from wpdenoise.files.documents import denoise_document
from wpdenoise.files.job import STREAM, FileReport, Job, Settings
from wpdenoise.files.reading import each_raster, read_input
from wpdenoise.files.saving import check_job, check_outputs, save_results
from wpdenoise.files.sigma_maps import with_sigma_map
from wpdenoise.io.files import check_extra
from wpdenoise.io.ome_zarr import is_store
from wpdenoise.pipeline.inspection import noise_report
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.stages import Progress
from wpdenoise.scheduler import Scheduler


def _store_module(source: Path) -> Any:
    with blaming(source):
        check_extra("OME-Zarr", "zarr", "zarr")
    from wpdenoise.files import store

    return store


def run_job(
    job: Job, settings: Settings, scheduler: Scheduler, cluster: Any, progress: Progress
) -> FileReport:
    if job.is_store:
        with workers_at(cluster, scheduler) as workers:
            return _store_module(job.source).denoise_store(job, settings, workers, progress)
    check_outputs(job)
    source = read_input(job.source, settings.reading)
    with blaming(job.source, job.output):
        source = with_sigma_map(source, job.source, settings)
        check_job(job, source, settings)
        progress(0)
        results = denoise_document(job, source, settings, scheduler, progress)
        progress(1)
    report = save_results(job, results, settings)
    if cluster:
        note = "denoised here: only OME-Zarr goes to `scheduler`"
        return replace(report, notices=[*report.notices, note])
    return report


def noise_in(source: Path, settings: Settings) -> Report:
    """Report what `run_job` would assume."""
    with blaming(source):
        if source != STREAM and is_store(source):
            return _store_module(source).noise_in_store(source, settings)
        rasters = each_raster(read_input(source, settings.reading))
        return Report.total(noise_report(raster, settings.options) for raster in rasters)
