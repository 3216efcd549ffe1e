"""Files as a source of frames, and as their sink: a burst, a time-lapse or a scanner's series."""

import math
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
from wpdenoise.files.documents import all_rasters, denoise_planes
from wpdenoise.files.job import FileReport, Job, Settings, failed_in_batch
from wpdenoise.files.reading import as_asked, read_input
from wpdenoise.files.results import Results
from wpdenoise.files.safety import watching
from wpdenoise.files.saving import check_job, check_outputs, save_results
from wpdenoise.io.document import Document, check_size
from wpdenoise.pipeline.frames import Frame, Frames
from wpdenoise.pipeline.report import Fact
from wpdenoise.pipeline.series import denoise_stack, frames_held
from wpdenoise.pipeline.work import Work


class Group(NamedTuple):
    """The files of a batch that are one stack."""

    jobs: list[Job]
    grid: np.ndarray
    """Their indices, laid out on the stack's axes. A missing one is -1."""
    along: int | None


class _Checked(NamedTuple):
    job: Job
    check_source: Callable[[], None]
    likeness: str = ""
    """What all frames must share. Alpha and previews may differ. Empty if it is no frame."""
    size: tuple[int, ...] = ()
    error: FileError | None = None


def natural_order(path: Path) -> tuple[list[str | int], Path]:
    """Put frame2 before frame10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def likeness_of(source: Document) -> str:
    page, count = source.main_pages[0], len(source.without_previews().places)
    words = page.opaque().description.replace(
        page.pixels.dtype.name, page.stored_type or page.pixels.dtype.name
    )
    return words + (f" in {count} planes" if count > 1 else "")


def _read(job: Job, settings: Settings) -> Document:
    with blaming(job.source):
        return as_asked(read_input(job.source, settings.reading), job.source, settings)


def _check(job: Job, held: int, settings: Settings) -> _Checked:
    """A file whose outputs cannot be written is still a neighbour."""
    checked = _Checked(job, watching(job.source))
    try:
        source = _read(job, settings)
        with blaming(job.source):
            pixels = sum(page.pixels.size // page.pixels.shape[-1] for page in source.pages)
            check_size(pixels * held, 1, settings.reading.max_megapixels)
            size = source.pages[0].pixels.shape[-3:-1]
            checked = checked._replace(likeness=likeness_of(source), size=size)
            check_outputs(job, settings)
            check_job(job, source, settings)
    except FileError as error:
        return checked._replace(error=error)
    return checked


def denoise_group(
    group: Group, pending: set[Job], settings: Settings, scheduler: Scheduler
) -> Iterator[FileReport]:
    """Read every file now, so that a misfit is told before any work. The rest is lazy."""
    held = 1 if group.along is None else frames_held(group.grid.shape[group.along])
    files = list(scheduler.map(lambda job, _: _check(job, held, settings), group.jobs))
    frames = [each for each in files if each.likeness]
    if misfit := next((each for each in frames if each.likeness != frames[0].likeness), None):
        raise FileError(
            f"{misfit.job.source}: is {misfit.likeness}, but {frames[0].job.source} is "
            f"{frames[0].likeness}; `{'across' if settings.across else 'along'}='files'` "
            "needs frames that are alike"
        )

    def reports() -> Iterator[FileReport]:
        for each in files:
            if each.error and each.job in pending:
                yield failed_in_batch(each.job, each.error)
        wanted = {at for at, each in enumerate(files) if each.job in pending and not each.error}
        if not wanted:
            return
        is_frame = np.array([*(bool(each.likeness) for each in files), False])
        grid, job = np.where(is_frame[group.grid], group.grid, -1), files[min(wanted)].job
        work = Work(settings.options, bool(job.uncertainty), folder=job.folder)
        denoise, start = _across if settings.across else _as_frames, time.perf_counter()
        with blaming(job.source):
            for at, results in denoise(
                group._replace(grid=grid), frames[0].size, wanted, settings, work, scheduler
            ):
                try:
                    report = save_results(files[at].job, results, settings, files[at].check_source)
                except FileError as error:
                    report = failed_in_batch(files[at].job, error)
                del results  # before the next frame's are made
                yield replace(report, seconds=time.perf_counter() - start)
                start = time.perf_counter()

    return reports()


def _across(
    group: Group,
    size: tuple[int, ...],
    wanted: set[int],
    settings: Settings,
    work: Work,
    scheduler: Scheduler,
) -> Iterator[tuple[int, Results]]:
    files, numbers = {}, group.grid[group.grid >= 0].tolist()
    check_size(math.prod(size), len(numbers), settings.reading.max_megapixels)
    for at in numbers:
        source = _read(group.jobs[at], settings).in_memory()
        files[at] = Results(group.jobs[at], source, settings.options.dtype)
    done = denoise_across(list(files.values()), settings, work, scheduler)
    for at in sorted(wanted):
        denoise_planes(files[at], done, replace(settings, along=None), work, scheduler)
        yield at, files[at]


def _as_frames(
    group: Group,
    size: tuple[int, ...],
    wanted: set[int],
    settings: Settings,
    work: Work,
    scheduler: Scheduler,
) -> Iterator[tuple[int, Results]]:
    def load(at: int) -> Frame:
        with blaming(group.jobs[at].source):
            return all_rasters(_read(group.jobs[at], settings))

    frames = Frames(group.grid, size, load)
    common, finished = denoise_stack(frames, group.along, work, scheduler, wanted)
    if group.along is not None and len(frames.present) == 1:
        common.add(Fact.ONLY_FRAME)
    for at, parts in finished:
        job = group.jobs[at]
        with blaming(job.source):
            results = Results(job, _read(job, settings), settings.options.dtype)
            results.report += common
            for number in range(len(results.source.places)):
                count = len(results.source.page_of(number).sample_groups())
                results.report += results.put(number, [parts.pop(0) for _ in range(count)])
        yield at, results
        del results
