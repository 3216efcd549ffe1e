"""Running planned jobs, and reporting on them."""

import json
import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain

import click

from wpdenoise.api.stages import Progress
from wpdenoise.cli.cluster import Workers, connected
from wpdenoise.cli.console import STREAM, blaming, complain, counted, progress_bar, say
from wpdenoise.cli.frames import Film
from wpdenoise.cli.job import Outcome, attempt, denoise_file
from wpdenoise.cli.noise_report import noise_line
from wpdenoise.cli.pages import Settings
from wpdenoise.cli.planning import Job
from wpdenoise.io.files import check_extra
from wpdenoise.scheduler import Scheduler, scheduling

_LARGE_FILE_BYTES = 1_500_000
_SUMMARY_WORDS = {
    "ok": "denoised",
    "planned": "to denoise",
    "skipped": "skipped",
    "failed": "failed",
}


def _is_large(job: Job) -> bool:
    with suppress(OSError):
        return job.is_store or os.path.getsize(job.source) > _LARGE_FILE_BYTES
    return False


def _report(outcome: Outcome, settings: Settings, *, as_json: bool, quiet: bool) -> None:
    job = outcome.job
    if as_json:
        click.echo(json.dumps(outcome.record()))
    if outcome.error:
        complain(outcome.error)
    elif not quiet and outcome.status == "ok":
        if outcome.report.noises:
            say(f"{job.source}: assumed {noise_line(outcome.report.noises)}")
        for notice in outcome.notices:
            say(f"{job.source}: note: {notice}")
    elif not quiet and (outcome.status == "planned" or not settings.is_batch):
        say(f"{job.source} -> {job.output}" + " (exists, skipped)" * (outcome.status == "skipped"))


def _denoise(
    job: Job, settings: Settings, scheduler: Scheduler, cluster: Workers | None, progress: Progress
) -> Outcome:
    if not job.is_store:
        outcome = denoise_file(job, settings, scheduler, progress)
        outcome.notices += ["denoised here: only OME-Zarr goes to --scheduler"] * bool(cluster)
        return outcome
    with blaming(job.source):
        check_extra("OME-Zarr", "zarr", "zarr")
    from wpdenoise.cli.store import denoise_store

    return denoise_store(job, settings, cluster or Workers(scheduler), progress)


def _as_films(
    jobs: list[Job], skipped: list[Job], settings: Settings, scheduler: Scheduler, by_folder: bool
) -> Iterator[Outcome]:
    sequences = defaultdict(list)
    for job in [*jobs, *skipped]:
        sequences[job.source.parent if by_folder else None].append(job)
    pending = set(jobs)
    unfinished = (each for each in sequences.values() if pending.intersection(each))
    for film in [Film(each, pending, settings, scheduler) for each in unfinished]:
        yield from film.outcomes(scheduler)


def run_batch(
    jobs: list[Job],
    skipped: list[Job],
    settings: Settings,
    threads: int | None,
    address: str | None,
    *,
    recursive: bool,
    dry_run: bool,
    as_json: bool,
    quiet: bool,
) -> int:
    """Return the exit status."""
    start, counts = time.perf_counter(), Counter[str]()
    unit = "{n:.0f}/{total} files " if settings.is_batch else ""
    bar_format = "{percentage:3.0f}%|{bar}| " + unit + "[{elapsed}<{remaining}]"
    total = len(jobs) + len(skipped)
    with (
        progress_bar(quiet=quiet or dry_run, total=total, bar_format=bar_format) as bar,
        scheduling(threads) as scheduler,
        ExitStack() as stack,
    ):
        is_remote = address and jobs and not dry_run
        cluster = stack.enter_context(connected(str(address), quiet=quiet)) if is_remote else None

        def show(share: float) -> None:
            bar.update(max(0, counts.total() + share - bar.n))

        def run(job: Job, scheduler: Scheduler) -> Outcome:
            work = partial(_denoise, job, settings, scheduler, cluster, show)
            return _planned(job) if dry_run else attempt(job, work)

        outcomes = scheduler.map(run, jobs, _is_large)
        if settings.along == "files" and not dry_run:
            outcomes = _as_films(jobs, skipped, settings, scheduler, recursive)
        for outcome in chain((Outcome(job, "skipped") for job in skipped), outcomes):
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
