"""One job of a batch, whose failure is a report like any other."""

import time
from dataclasses import replace

from wpdenoise.common.atomic import real
from wpdenoise.common.errors import FileError, OptionError, blaming
from wpdenoise.files.job import FileReport, Job, Resources, Settings, failed_in_batch, not_done
from wpdenoise.files.routes import run_job


def make_folders(job: Job) -> None:
    for path in job.outputs:
        with blaming(path):
            real(path.parent).mkdir(parents=True, exist_ok=True)


def attempt(job: Job, settings: Settings, resources: Resources, is_batch: bool) -> FileReport:
    start = time.perf_counter()
    try:
        if is_batch:
            make_folders(job)
        return run_job(job, settings, resources)
    except (FileError, OptionError) as error:
        report = failed_in_batch(job, error) if is_batch else not_done(job, "failed", error)
        return replace(report, seconds=time.perf_counter() - start)
