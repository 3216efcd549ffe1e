"""Denoising one file."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from wpdenoise.api.report import Report
from wpdenoise.api.stages import Progress
from wpdenoise.atomic import atomic_write, buffered
from wpdenoise.cli.compare import comparison
from wpdenoise.cli.console import STREAM, FileFailure, blaming, read_input, write_stdout
from wpdenoise.cli.noise_report import noise_record
from wpdenoise.cli.pages import Denoised, Settings, denoise_document
from wpdenoise.cli.planning import Job, check_writable
from wpdenoise.errors import ImageError
from wpdenoise.io.conversion import check_fits, convert
from wpdenoise.io.document import Document
from wpdenoise.io.files import codec_of, write_stream
from wpdenoise.io.formats import TIFF, format_of_name
from wpdenoise.io.maps import map_document, residual
from wpdenoise.scheduler import Scheduler


@dataclass
class Outcome:
    job: Job
    status: str
    """"ok", "failed", "skipped" or "planned"."""
    report: Report = field(default_factory=Report)
    notices: list[str] = field(default_factory=list)
    error: str | None = None
    seconds: float = 0.0

    def record(self) -> dict[str, Any]:
        return {
            "input": str(self.job.source),
            "output": str(self.job.output),
            "status": self.status,
            "noise": [noise_record(noise) for noise in self.report.noises],
            "taken_for": self.report.taken_for,
            "hot_pixels": sum(self.report.hot_pixels) if self.report.hot_pixels else None,
            "notices": self.notices,
            "error": self.error,
            "seconds": round(self.seconds, 3),
        }


def _save(path: Path, write: Callable[[BinaryIO], object]) -> None:
    with blaming(path), buffered(write_stdout) if path == STREAM else atomic_write(path) as file:
        write(file)


def check_outputs(job: Job, settings: Settings) -> None:
    for path in job.outputs:
        check_writable(path, make_folders=settings.is_batch)
        if kind := job.format if path == job.output else format_of_name(path):
            with blaming(path):
                codec_of(kind)  # a missing extra is told before any work


def check_job(job: Job, source: Document, settings: Settings) -> None:
    """Raise if the results would not fit their formats."""
    target, dtype = job.format or source.format, settings.options.dtype
    check_fits(source, target)
    stays_float = "float" in target.holds and source.pages[0].pixels.dtype.kind == "f"
    if dtype and target.depths and not stays_float:
        raise ImageError(f"{target.label} cannot hold these values as {dtype}; use TIFF")
    for path in filter(None, (job.uncertainty, job.residual)):
        opaque = [page.opaque() for page in source.pages]
        check_fits(replace(source, pages=opaque), format_of_name(path) or TIFF)


def denoise_file(job: Job, settings: Settings, scheduler: Scheduler, progress: Progress) -> Outcome:
    check_outputs(job, settings)
    source = read_input(job.source, settings.max_megapixels, settings.is_table)
    with blaming(job.source, job.output):
        check_job(job, source, settings)
        result = denoise_document(
            source,
            settings,
            scheduler,
            progress,
            uncertainty=bool(job.uncertainty),
            folder=job.folder,
        )
    return save_results(job, result, settings)


def save_results(job: Job, result: Denoised, settings: Settings) -> Outcome:
    source, pages = result.source, result.pages
    target = job.format or source.format
    with blaming(job.source):
        document = convert(replace(source, pages=pages), target)
        notices = [*result.report.notes(), *result.notes, *document.notices]
        if any(page.pixels.dtype.kind == "b" for page in pages):
            notices.append("a bilevel image has no noise to remove, and is passed through")

        def save_map(path: Path, maps: list[Any], *, signed: bool) -> None:
            kind = format_of_name(path) or TIFF
            drawn = map_document(
                source, maps, kind, signed=signed, turned=target is not source.format
            )
            _save(path, lambda file: write_stream(drawn, file))
            notices.extend(f"in {path}, {notice}" for notice in drawn.notices)

        if job.uncertainty:
            save_map(job.uncertainty, result.spreads, signed=False)
        if job.residual:
            save_map(job.residual, list(map(residual, source.pages, pages)), signed=True)
        if job.compare:
            sheet = comparison(source.pages, pages)
            _save(job.compare, lambda file: sheet.save(file, "PNG", compress_level=3))

    def write_image(file: BinaryIO) -> None:
        if original := _reusable_source(source, document, settings.quality):
            file.write(original)
        else:
            write_stream(document, file, settings.quality)
        if source.source:  # on Windows, a file that is open cannot be replaced
            source.source.close()

    # The image comes last, so that make and --skip-existing can take it to mean "all done".
    _save(job.output, write_image)
    return Outcome(job, "ok", result.report, notices)


def _reusable_source(source: Document, result: Document, quality: int | None) -> bytes | None:
    """Return the lossy file itself if nothing changed: compressing it again would only harm it."""
    if source.lossy_source is None or result.format is not source.format or quality is not None:
        return None
    return (
        source.lossy_source
        if np.array_equal(source.pages[0].pixels, result.pages[0].pixels)
        else None
    )


def attempt(job: Job, work: Callable[[], Outcome], start: float | None = None) -> Outcome:
    start = start or time.perf_counter()
    try:
        outcome = work()
    except FileFailure as failure:
        outcome = Outcome(job, "failed", error=str(failure))
    outcome.seconds = time.perf_counter() - start
    return outcome
