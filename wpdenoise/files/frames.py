"""Files as the frames of one series: a burst, a time-lapse or a video."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wpdenoise.common.errors import FileError, blaming
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.files.across import denoise_across
from wpdenoise.files.documents import denoise_planes
from wpdenoise.files.job import FileReport, Job, Settings, not_done
from wpdenoise.files.reading import as_asked, rasters_of, read_input
from wpdenoise.files.results import Results
from wpdenoise.files.safety import watching
from wpdenoise.files.saving import check_job, check_outputs, save_results
from wpdenoise.io.document import Document, Page, check_size
from wpdenoise.io.formats import DICOM
from wpdenoise.pipeline.frames import Frame, Frames
from wpdenoise.pipeline.series import denoise_series, frames_held
from wpdenoise.pipeline.survey import survey
from wpdenoise.pipeline.work import Result, Work


class _Checked(NamedTuple):
    job: Job
    check_source: Callable[[], None]
    likeness: str = ""
    """What all frames must share. Alpha and previews may differ. Empty if it is no frame."""
    shape: tuple[int, ...] = ()
    error: FileError | None = None


def natural_order(path: Path) -> tuple[list[str | int], Path]:
    """Put frame2 before frame10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def _check(job: Job, length: int, settings: Settings) -> _Checked:
    """A file whose outputs cannot be written is still a neighbour."""
    checked = _Checked(job, watching(job.source))
    try:
        source = read_input(job.source, settings.reading)
        with blaming(job.source):
            pixels = sum(page.pixels.size // page.pixels.shape[-1] for page in source.pages)
            check_size(pixels * frames_held(length), 1, settings.reading.max_megapixels)
            pages = source.main_pages
            count = sum(not source.pages[page].is_preview for page, _ in source.planes())
            likeness = pages[0].opaque().description + (f" in {count} planes" if count > 1 else "")
            if source.format is DICOM:  # a slice has floats only if it has padding or a slope
                likeness = likeness.replace(pages[0].pixels.dtype.name, "DICOM")
            as_asked(source, job.source, settings)
            checked = checked._replace(likeness=likeness, shape=source.pages[0].pixels.shape[-3:-1])
            check_outputs(job, settings)
            check_job(job, source, settings)
    except FileError as error:
        return checked._replace(error=error)
    return checked


def denoise_frames(
    jobs: list[Job], pending: set[Job], settings: Settings, scheduler: Scheduler
) -> Iterator[FileReport]:
    """Read every file now, so that a misfit is told before any work. The rest is lazy.

    The jobs are in the order of their frames.
    """
    checked = list(scheduler.map(lambda job, _: _check(job, len(jobs), settings), jobs))
    frames = [each for each in checked if each.likeness]
    for frame in frames:
        if frame.likeness != frames[0].likeness:
            raise FileError(
                f"{frame.job.source}: is {frame.likeness}, but {frames[0].job.source} is "
                f"{frames[0].likeness}; `{'across' if settings.across else 'along'}='files'` "
                "needs frames that are alike"
            )

    def reports() -> Iterator[FileReport]:
        for each in checked:
            if each.error and each.job in pending:
                yield not_done(each.job, "failed", each.error)
        wanted = [at for at, each in enumerate(frames) if each.job in pending and not each.error]
        if wanted:
            with blaming(frames[wanted[0]].job.source):
                yield from (_across if settings.across else _denoise)(
                    frames, wanted, settings, scheduler
                )

    return reports()


def _across(
    frames: list[_Checked], wanted: list[int], settings: Settings, scheduler: Scheduler
) -> Iterator[FileReport]:
    start, files = time.perf_counter(), []
    for job in (frame.job for frame in frames):
        with blaming(job.source):
            source = as_asked(read_input(job.source, settings.reading), job.source, settings)
            files.append(Results(job, source, settings.options.dtype))
            check_size(int(np.prod(frames[0].shape)), len(frames), settings.reading.max_megapixels)
    first = frames[wanted[0]].job
    work = Work(settings.options, bool(first.uncertainty), folder=first.folder)
    done = denoise_across(files, settings, work, scheduler)
    for frame, results in ((frames[number], files[number]) for number in wanted):
        try:
            with blaming(frame.job.source):
                denoise_planes(results, done, replace(settings, along=None), work, scheduler)
            report = save_results(frame.job, results, settings, frame.check_source)
        except FileError as error:
            report = not_done(frame.job, "failed", error)
        yield replace(report, seconds=time.perf_counter() - start)
        start = time.perf_counter()


def _denoise(
    frames: list[_Checked], wanted: list[int], settings: Settings, scheduler: Scheduler
) -> Iterator[FileReport]:
    held: dict[int, tuple[Document, list[Page]]] = {}

    def load(number: int, *, keep: bool = False) -> Frame:
        path = frames[number].job.source
        with blaming(path):
            source = as_asked(read_input(path, settings.reading), path, settings)
            planes = [source.pages[page].plane(index) for page, index in source.planes()]
        if keep and number in wanted:
            held[number] = source, planes
        return [raster for plane in planes for raster in rasters_of(plane)]

    def save(
        frame: _Checked, source: Document, planes: list[Page], parts: list[Result]
    ) -> FileReport:
        job = frame.job
        with blaming(job.source):
            results, rest = Results(job, source, settings.options.dtype), iter(parts)
            results.report += found.report
            for index, plane in enumerate(planes):
                own = [next(rest) for _ in plane.sample_groups()]
                results.report += results.put(index, plane, own)
        if len(frames) == 1:
            results.report.hints.append("only_frame")
        return save_results(job, results, settings, frame.check_source)

    shape = len(frames), *frames[0].shape
    found = survey(Frames(shape, load), settings.options)
    series = Frames(shape, lambda number: load(number, keep=True))
    first, start = frames[wanted[0]].job, time.perf_counter()
    work = Work(settings.options, bool(first.uncertainty), folder=first.folder)
    results = denoise_series(series, found, wanted, work, scheduler)
    for number in wanted:
        parts = next(results)
        try:
            report = save(frames[number], *held.pop(number), parts)
        except FileError as error:
            report = not_done(frames[number].job, "failed", error)
        del parts  # before the next frame's are made
        yield replace(report, seconds=time.perf_counter() - start)
        start = time.perf_counter()
