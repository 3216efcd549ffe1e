"""One job of a batch, whose failure is a report like any other."""

import time
from dataclasses import replace
from typing import Any

from wpdenoise.api.files import denoise_file
from wpdenoise.common.atomic import real
from wpdenoise.common.errors import FileError, NoImageError, OptionError, blaming
from wpdenoise.files.job import KEEP, FileReport, Job, not_done

# Those of `denoise_file` that all files share.
Keywords = dict[str, Any]


def make_folders(job: Job) -> None:
    for path in job.outputs:
        with blaming(path):
            real(path.parent).mkdir(parents=True, exist_ok=True)


def attempt(job: Job, keywords: Keywords, is_batch: bool) -> FileReport:
    start = time.perf_counter()
    try:
        if is_batch:
            make_folders(job)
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
        if is_batch and isinstance(error.__cause__, NoImageError):
            return replace(not_done(job, "skipped"), notices=[f"skipped: it {error.__cause__}"])
        return replace(not_done(job, "failed", error), seconds=time.perf_counter() - start)
