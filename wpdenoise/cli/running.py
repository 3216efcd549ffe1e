"""Sharing a batch's files among the cores. Reports come in the order of the files."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import chain, groupby
from threading import Lock, Semaphore

from wpdenoise.cli.attempt import Keywords, attempt, make_folders
from wpdenoise.cli.helpers import Helpers
from wpdenoise.common.errors import FileError
from wpdenoise.common.scheduler import Scheduler, scheduling
from wpdenoise.files.frames import denoise_frames, natural_order
from wpdenoise.files.job import FileReport, Job
from wpdenoise.files.scans import series_among
from wpdenoise.files.settings import settings_from
from wpdenoise.options import options_from

# Memory holds two large files at once, but only one that is huge.
_LARGE_FILE_BYTES, _HUGE_FILE_BYTES = 1_500_000, 200_000_000
# Fewer do not repay the start of a process.
_FILES_PER_HELPER = 16
_LANES_TO_DEVICE = 3


def _size_of(job: Job) -> int:
    with suppress(OSError):
        return os.path.getsize(job.source)
    return 0


def _side_by_side(jobs: list[Job], keywords: Keywords, is_batch: bool) -> Iterator[FileReport]:
    """Give each small file a thread, which hands it to a helper process if one is free."""
    with scheduling(keywords["jobs"]) as scheduler:
        count = min(scheduler.threads - 1, len(jobs) // _FILES_PER_HELPER)
        if keywords["scheduler"] or keywords["device"] != "cpu":  # one process holds either
            count = 0
        with Helpers(count, keywords | {"jobs": 1, "progress": None}) as helpers:

            def run(job: Job, scheduler: Scheduler) -> FileReport:
                own = keywords | {"jobs": scheduler.share}
                return helpers.attempt(job) or attempt(job, own, is_batch)

            yield from scheduler.map(run, jobs)


def _overlapping(jobs: list[Job], keywords: Keywords, is_batch: bool) -> Iterator[FileReport]:
    """Denoise one large file at a time, while the last is written and the next is read."""
    turn = Semaphore()

    def run(job: Job) -> FileReport:
        has_turn, waited, lock = False, 0.0, Lock()

        def progress(share: float) -> None:
            nonlocal has_turn, waited
            with lock:
                if share == 0 and not (has_turn or waited):
                    start, has_turn = time.perf_counter(), turn.acquire()
                    waited = time.perf_counter() - start
                elif share == 1 and has_turn:
                    has_turn = False
                    turn.release()
            keywords["progress"](share)

        try:
            report = attempt(job, keywords | {"progress": progress}, is_batch)
        finally:
            if has_turn:
                turn.release()
        return replace(report, seconds=report.seconds - waited)

    with ThreadPoolExecutor(2) as lanes:
        yield from lanes.map(run, jobs)


def _around_device(jobs: list[Job], keywords: Keywords, is_batch: bool) -> Iterator[FileReport]:
    """A GPU is the quick part, so several large files are on their way to it and back."""
    with ThreadPoolExecutor(_LANES_TO_DEVICE) as lanes:
        yield from lanes.map(lambda job: attempt(job, keywords, is_batch), jobs)


def _one_by_one(jobs: list[Job], keywords: Keywords, is_batch: bool) -> Iterator[FileReport]:
    return (attempt(job, keywords, is_batch) for job in jobs)


def each_alone(
    jobs: list[Job], keywords: Keywords, is_batch: bool, progress: Callable[[float], object]
) -> Iterator[FileReport]:
    def way_for(job: Job) -> Callable[[list[Job], Keywords, bool], Iterator[FileReport]]:
        size = _size_of(job)
        if len(jobs) == 1 or keywords["jobs"] == 1 or job.is_store or size > _HUGE_FILE_BYTES:
            return _one_by_one
        if size <= _LARGE_FILE_BYTES:
            return _side_by_side
        return _overlapping if keywords["device"] == "cpu" else _around_device

    for way, run in groupby(jobs, way_for):
        yield from way(list(run), keywords | {"progress": progress}, is_batch)


def series_in(jobs: list[Job], along: str | None, by_folder: bool) -> list[list[Job]]:
    """Return those jobs that are frames, series by series and in order."""
    if along != "files":
        return series_among(jobs, along) if along else []
    every_series = defaultdict(list)
    for job in sorted(jobs, key=lambda job: natural_order(job.source)):
        every_series[job.source.parent if by_folder else None].append(job)
    return list(every_series.values())


def as_frames(
    every_series: list[list[Job]], pending: set[Job], keywords: Keywords
) -> Iterator[FileReport]:
    settings = settings_from(keywords, options_from(keywords), may_be_rgb=not keywords["across"])
    for job in chain(*every_series):
        with suppress(FileError):  # it fails when it is checked
            make_folders(job)
    with scheduling(keywords["jobs"]) as scheduler:
        unfinished = (each for each in every_series if pending.intersection(each))
        checked = [denoise_frames(each, pending, settings, scheduler) for each in unfinished]
        yield from chain(*checked)
