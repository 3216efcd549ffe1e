"""Running planned jobs, and reporting on them."""

import json
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from itertools import groupby
from threading import Event

import click

from wpdenoise.cli.console import STREAM, complain, counted, progress_bar, say
from wpdenoise.cli.job import Outcome, Settings, run_job
from wpdenoise.cli.noise_report import noise_line
from wpdenoise.cli.planning import Job
from wpdenoise.pipeline.threads import in_threads

# Smaller files get a thread each, which overlaps their coding too. Larger ones go one at a time,
# with all threads, so that memory holds only one.
_SMALL_FILE_BYTES = 1_500_000
_SUMMARY_WORDS = {
    "ok": "denoised",
    "planned": "to denoise",
    "skipped": "skipped",
    "failed": "failed",
}


def _is_small(job: Job) -> bool:
    with suppress(OSError):
        return os.path.getsize(job.source) <= _SMALL_FILE_BYTES
    return True


def _run_all(
    jobs: list[Job],
    settings: Settings,
    threads: int,
    show: Callable[[float], object],
    stopping: Event,
) -> Iterator[Outcome]:
    def check_stop(_: float) -> None:
        if stopping.is_set():
            raise CancelledError

    for small, run in groupby(jobs, _is_small):
        group = list(run)
        if small and len(group) >= threads > 1:
            yield from in_threads(
                lambda job: run_job(job, settings, 1, check_stop), group, threads, stopping
            )
        else:
            yield from (run_job(job, settings, threads, show) for job in group)


def _report(outcome: Outcome, settings: Settings, *, as_json: bool, quiet: bool) -> None:
    job = outcome.job
    if as_json:
        click.echo(json.dumps(outcome.record()))
    if outcome.error:
        complain(outcome.error)
    elif not quiet and outcome.status == "ok":
        if outcome.noises:
            say(f"{job.source}: assumed {noise_line(outcome.noises)}")
        for notice in outcome.notices:
            say(f"{job.source}: note: {notice}")
    elif not quiet and (outcome.status == "planned" or not settings.is_batch):
        say(f"{job.source} -> {job.output}" + " (exists, skipped)" * (outcome.status == "skipped"))


def run_batch(
    jobs: list[Job],
    skipped: list[Job],
    settings: Settings,
    threads: int,
    *,
    dry_run: bool,
    as_json: bool,
    quiet: bool,
) -> int:
    """Return the exit status."""
    start, counts = time.perf_counter(), Counter[str]()
    unit = "{n:.0f}/{total} files " if settings.is_batch else ""
    bar_format = "{percentage:3.0f}%|{bar}| " + unit + "[{elapsed}<{remaining}]"
    with progress_bar(
        quiet=quiet or dry_run, total=len(jobs) + len(skipped), bar_format=bar_format
    ) as bar:

        def show(share: float) -> None:
            bar.update(max(0, counts.total() + share - bar.n))

        def outcomes() -> Iterator[Outcome]:
            yield from (Outcome(job, "skipped") for job in skipped)
            yield from (
                map(_planned, jobs) if dry_run else _run_all(jobs, settings, threads, show, Event())
            )

        with closing(outcomes()) as running:  # type: ignore[type-var]
            for outcome in running:
                counts[outcome.status] += 1
                _report(outcome, settings, as_json=as_json, quiet=quiet)
                show(0)
    if settings.is_batch and not quiet:
        parts = [
            f"{counts[status]} {word}"
            for status, word in _SUMMARY_WORDS.items()
            if counts[status] or status == "failed"
        ]
        seconds = time.perf_counter() - start
        say(f"{counted(counts.total(), 'image')}: {', '.join(parts)}, in {seconds:.1f} s")
    return 1 if counts["failed"] else 0


def _planned(job: Job) -> Outcome:
    if os.path.exists(job.source) or job.source == STREAM:
        return Outcome(job, "planned")
    return Outcome(job, "failed", error=f"{job.source}: No such file or directory")
