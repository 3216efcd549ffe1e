"""Running planned jobs, and reporting on them."""

import json
import stat
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import click

from wpdenoise.cli.console import as_flags, complain, progress_bar, say
from wpdenoise.cli.running import Runner, groups_in
from wpdenoise.common.errors import FileError, blaming
from wpdenoise.common.wording import counted
from wpdenoise.files.cluster import connected
from wpdenoise.files.job import STREAM, FileReport, Job, Resources, Settings, not_done
from wpdenoise.files.safety import check_originals_survive
from wpdenoise.files.sidecars import copy_sidecars
from wpdenoise.io.files import check_recognised
from wpdenoise.pipeline.wording import noise_line, noise_record

_SUMMARY_WORDS = {
    "ok": "denoised",
    "unchanged": "with nothing removed",
    "planned": "to denoise",
    "skipped": "skipped",
    "failed": "failed",
}


@dataclass(frozen=True)
class Manner:
    """The flags that are the command's own."""

    out_dir: Path | None
    recursive: bool
    dry_run: bool
    as_json: bool
    quiet: bool

    @property
    def is_batch(self) -> bool:
        return self.out_dir is not None


def _tell(report: FileReport, manner: Manner) -> None:
    notices, error = list(map(as_flags, report.notices)), report.error and as_flags(report.error)
    if manner.as_json:
        record = vars(report) | {"notices": notices, "error": error}
        record["noise"] = list(map(noise_record, report.noise))
        click.echo(json.dumps(record | {"seconds": round(report.seconds, 3)}))
    if error:
        complain(error)
    elif manner.quiet:
        return
    elif report.status == "planned":
        say(f"{report.input} -> {report.output}")
    elif report.status == "skipped" and not manner.is_batch:
        say(f"{report.input} -> {report.output} (exists, skipped)")
    if report.noise:
        say(f"{report.input}: assumed {noise_line(report.noise)}")
    for notice in notices:
        say(f"{report.input}: note: {notice}")


def _planned(job: Job, settings: Settings) -> FileReport:
    """Only the start of a file is read, and never that of a pipe."""
    try:
        with blaming(job.source):
            if job.source != STREAM and stat.S_ISREG(job.source.stat().st_mode):
                check_recognised(job.source)
            if not settings.overwrite:
                check_originals_survive(job)
    except FileError as error:
        return not_done(job, "failed", error)
    return not_done(job, "planned")


def _outcome(report: FileReport) -> str:
    is_repaired = report.stripes or report.hot_pixels or "impulses" in report.taken_for
    is_changed = is_repaired or any(noise.sigma for noise in report.noise)
    return "unchanged" if report.status == "ok" and not is_changed else report.status


def _reports(
    jobs: list[Job], skipped: list[Job], runner: Runner, manner: Manner
) -> Iterator[FileReport]:
    settings = runner.settings
    groups = groups_in([*jobs, *skipped], settings, manner.recursive) if manner.is_batch else []
    frames = {job for group in groups for job in group.jobs}
    by_output = {str(job.output): job for job in jobs}
    others = [job for job in jobs if job not in frames]
    for report in chain(runner.as_stacks(groups, set(jobs)), runner.each_alone(others)):
        if manner.out_dir and report.status == "ok" and not settings.crop:
            job = by_output[report.output]
            try:
                notes = copy_sidecars(job, manner.out_dir, overwrite=settings.overwrite)
                report.notices.extend(notes)
            except FileError as error:
                report = not_done(job, "failed", error)
        yield report


def run_batch(
    jobs: list[Job], skipped: list[Job], settings: Settings, resources: Resources, manner: Manner
) -> int:
    """Return the exit status."""
    start, counts, total = time.perf_counter(), Counter[str](), len(jobs) + len(skipped)
    unit = "{n:.0f}/{total} files " if manner.is_batch else ""
    style = "{percentage:3.0f}%|{bar}| " + unit + "[{elapsed}<{remaining}]"
    is_silent = manner.quiet or manner.dry_run
    with progress_bar(quiet=is_silent, total=total, bar_format=style) as move, ExitStack() as stack:

        def show(share: float) -> None:
            move(counts.total() + share)

        if (address := resources.cluster) and jobs and not manner.dry_run:
            client = stack.enter_context(connected(address))
            resources = replace(resources, cluster=client)
            if not client.nthreads() and not manner.quiet:
                say(f"{address}: note: it has no workers yet, so the work waits for some")
        runner = Runner(settings, replace(resources, progress=show), manner.is_batch)
        planned = (_planned(job, settings) for job in jobs)
        reports = planned if manner.dry_run else _reports(jobs, skipped, runner, manner)
        for report in chain((not_done(job, "skipped") for job in skipped), reports):
            counts[_outcome(report)] += 1
            _tell(report, manner)
            show(0)
    if manner.is_batch and not manner.quiet:
        told = (status for status in _SUMMARY_WORDS if counts[status] or status == "failed")
        parts = ", ".join(f"{counts[status]} {_SUMMARY_WORDS[status]}" for status in told)
        say(f"{counted(counts.total(), 'image')}: {parts}, in {time.perf_counter() - start:.1f} s")
    return 1 if counts["failed"] else 0
