"""Sharing a batch's files among the cores. Reports come in the order of the files."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby
from threading import Lock, Semaphore
from typing import Any

import numpy as np

from wpdenoise.cli.attempt import attempt, make_folders
from wpdenoise.cli.helpers import Helpers
from wpdenoise.common.errors import FileError
from wpdenoise.common.scheduler import Scheduler, scheduling
from wpdenoise.files.frames import Group, denoise_group, natural_order
from wpdenoise.files.job import FileReport, Job, Resources, Settings
from wpdenoise.files.scans import series_among

# Memory holds two large files at once, but only one that is huge.
_LARGE_FILE_BYTES, _HUGE_FILE_BYTES = 1_500_000, 200_000_000
# Fewer do not repay the start of a process.
_FILES_PER_HELPER = 16
_LANES_TO_DEVICE = 3


def _size_of(job: Job) -> int:
    with suppress(OSError):
        return os.path.getsize(job.source)
    return 0


@dataclass(frozen=True)
class Runner:
    settings: Settings
    resources: Resources
    is_batch: bool

    def _attempt(self, job: Job, **changes: Any) -> FileReport:
        return attempt(job, self.settings, replace(self.resources, **changes), self.is_batch)

    def _side_by_side(self, jobs: list[Job]) -> Iterator[FileReport]:
        """Give each small file a thread, which hands it to a helper process if one is free."""
        with scheduling(self.resources.threads) as scheduler:
            count = min(scheduler.threads - 1, len(jobs) // _FILES_PER_HELPER)
            if self.resources.cluster or self.settings.options.device:  # one process holds either
                count = 0
            with Helpers(count, self.settings) as helpers:

                def run(job: Job, scheduler: Scheduler) -> FileReport:
                    return helpers.attempt(job) or self._attempt(job, threads=scheduler.share)

                yield from scheduler.map(run, jobs)

    def _in_turn(self, job: Job, turn: Semaphore) -> FileReport:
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
            if self.resources.progress:
                self.resources.progress(share)

        try:
            report = self._attempt(job, progress=progress)
        finally:
            if has_turn:
                turn.release()
        return replace(report, seconds=report.seconds - waited)

    def _overlapping(self, jobs: list[Job]) -> Iterator[FileReport]:
        """Denoise one large file at a time, while the last is written and the next is read."""
        with ThreadPoolExecutor(2) as lanes:
            yield from lanes.map(partial(self._in_turn, turn=Semaphore()), jobs)

    def _around_device(self, jobs: list[Job]) -> Iterator[FileReport]:
        """A GPU is the quick part, so several large files are on their way to it and back."""
        with ThreadPoolExecutor(_LANES_TO_DEVICE) as lanes:
            yield from lanes.map(self._attempt, jobs)

    def _one_by_one(self, jobs: list[Job]) -> Iterator[FileReport]:
        return map(self._attempt, jobs)

    def each_alone(self, jobs: list[Job]) -> Iterator[FileReport]:
        def way_for(job: Job) -> Callable[[list[Job]], Iterator[FileReport]]:
            size, is_serial = _size_of(job), len(jobs) == 1 or self.resources.threads == 1
            if is_serial or job.is_store or size > _HUGE_FILE_BYTES:
                return self._one_by_one
            if size <= _LARGE_FILE_BYTES:
                return self._side_by_side
            return self._around_device if self.settings.options.device else self._overlapping

        for way, run in groupby(jobs, way_for):
            yield from way(list(run))

    def as_stacks(self, groups: list[Group], pending: set[Job]) -> Iterator[FileReport]:
        for job in (job for group in groups for job in group.jobs):
            with suppress(FileError):  # it fails when it is checked
                make_folders(job)
        with scheduling(self.resources.threads) as scheduler:
            unfinished = (each for each in groups if pending.intersection(each.jobs))
            checked = [
                denoise_group(each, pending, self.settings, scheduler) for each in unfinished
            ]
            yield from chain(*checked)


def groups_in(jobs: list[Job], settings: Settings, by_folder: bool) -> list[Group]:
    """Return the stacks among a batch's files. All other files are independent."""
    if "files" not in (settings.along, settings.across):
        is_scanned = not settings.across and settings.along in (None, "z", "t")
        return series_among(jobs, settings.along) if is_scanned else []
    folders = defaultdict(list)
    for job in sorted(jobs, key=lambda job: natural_order(job.source)):
        folders[job.source.parent if by_folder else None].append(job)
    return [Group(each, np.arange(len(each)), 0) for each in folders.values()]
