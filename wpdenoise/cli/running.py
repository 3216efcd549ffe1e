"""Sharing a batch's files among the cores. Reports come in the order of the files."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from wpdenoise.api.files import denoise_file
from wpdenoise.errors import FileError, OptionError, blaming
from wpdenoise.files.frames import denoise_frames
from wpdenoise.files.job import KEEP, FileReport, Job, Settings, not_done
from wpdenoise.io.formats import Reading
from wpdenoise.options import options_from
from wpdenoise.scheduler import Scheduler, scheduling

_LARGE_FILE_BYTES = 1_500_000

# Those of `denoise_file` that all files share.
Keywords = dict[str, Any]


def _is_large(job: Job) -> bool:
    with suppress(OSError):
        return job.is_store or os.path.getsize(job.source) > _LARGE_FILE_BYTES
    return False


def _make_folders(job: Job) -> None:
    for path in job.outputs:
        with blaming(path):
            path.parent.mkdir(parents=True, exist_ok=True)


def attempt(job: Job, keywords: Keywords, is_batch: bool) -> FileReport:
    start = time.perf_counter()
    try:
        if is_batch:
            _make_folders(job)
        return denoise_file(
            job.source,
            job.output,
            format=job.format.suffixes[0][1:] if job.format else KEEP,
            uncertainty=job.uncertainty,
            residual=job.residual,
            compare=job.compare,
            **keywords,
        )
    except (FileError, OptionError) as error:
        return replace(not_done(job, "failed", error), seconds=time.perf_counter() - start)


def each_alone(
    jobs: list[Job], keywords: Keywords, is_batch: bool, progress: Callable[[float], object]
) -> Iterator[FileReport]:
    def run(job: Job, scheduler: Scheduler) -> FileReport:
        return attempt(job, keywords | {"jobs": scheduler.share, "progress": progress}, is_batch)

    with scheduling(keywords["jobs"]) as scheduler:
        yield from scheduler.map(run, jobs, _is_large)


def as_frames(
    jobs: list[Job], skipped: list[Job], keywords: Keywords, by_folder: bool
) -> Iterator[FileReport]:
    reading = Reading(keywords["max_pixels"] / 1e6, keywords["lut"])
    options = options_from(keywords)
    sigma_map = keywords["sigma"] if options.has_map else None
    settings = Settings(options, reading, quality=keywords["quality"], sigma_map=sigma_map)
    every_series, pending = defaultdict(list), set(jobs)
    for job in [*jobs, *skipped]:
        every_series[job.source.parent if by_folder else None].append(job)
        with suppress(FileError):  # it fails when it is checked
            _make_folders(job)
    with scheduling(keywords["jobs"]) as scheduler:
        unfinished = (each for each in every_series.values() if pending.intersection(each))
        checked = [denoise_frames(each, pending, settings, scheduler) for each in unfinished]
        yield from chain(*checked)
