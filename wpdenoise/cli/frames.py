"""``--along files``: a batch's files as the frames of one burst, time-lapse or video."""

import re
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from wpdenoise.api.report import Report
from wpdenoise.api.series import Plane, Series
from wpdenoise.api.stages import Result
from wpdenoise.api.survey import Frame, survey_frames
from wpdenoise.cli.console import FileFailure, blaming, read_input
from wpdenoise.cli.job import Outcome, attempt, check_job, check_outputs, save_results
from wpdenoise.cli.pages import Denoised, Settings, check_neighbours_fit, described, rasters_of
from wpdenoise.cli.planning import Job
from wpdenoise.io.document import Document, Page
from wpdenoise.scheduler import Scheduler


def natural_order(path: Path) -> tuple[list[str | int], Path]:
    """Put frame2 before frame10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def _planes(source: Document) -> list[Page]:
    return [source.pages[page].plane(number) for page, number in source.planes()]


def _likeness(source: Document) -> str:
    """Describe what all frames must share. Alpha and previews may differ."""
    pages = [page.opaque() for page in source.pages if not page.is_preview] or source.pages
    count = sum(not source.pages[page].is_preview for page, _ in source.planes())
    first = described(pages[0].pixels.shape, pages[0].pixels.dtype.name)
    return first + f" in {count} planes" * (count > 1)


class Film:
    """One sequence of files. Each is read beforehand, so that a misfit is told before any work."""

    def __init__(
        self, jobs: list[Job], pending: set[Job], settings: Settings, scheduler: Scheduler
    ) -> None:
        self._settings, self._length = settings, len(jobs)
        self._sizes: dict[Job, tuple[str, tuple[int, ...]]] = {}
        jobs = sorted(jobs, key=lambda job: natural_order(job.source))
        checked = scheduler.map(lambda job, _: attempt(job, partial(self._check, job)), jobs)
        self._failed = [each for each in checked if each.error and each.job in pending]
        self._frames = [job for job in jobs if job in self._sizes]
        pending = pending - {each.job for each in self._failed}
        self._wanted = [number for number, job in enumerate(self._frames) if job in pending]
        self._sources: dict[int, tuple[Document, list[Page]]] = {}
        for job in self._frames:
            own, first = (self._sizes[each][0] for each in (job, self._frames[0]))
            if own != first:
                raise FileFailure(
                    f"{job.source}: is {own}, but {self._frames[0].source} is {first}; "
                    "--along files needs frames that are alike"
                )

    def _read(self, job: Job) -> Document:
        return read_input(job.source, self._settings.max_megapixels, self._settings.is_table)

    def _check(self, job: Job) -> Outcome:
        source = self._read(job)
        with blaming(job.source):
            pixels = sum(page.pixels.size // page.pixels.shape[-1] for page in source.pages)
            check_neighbours_fit(pixels, 1, self._length, self._settings)
            self._sizes[job] = _likeness(source), _planes(source)[0].pixels.shape[:2]
            check_outputs(job, self._settings)
            check_job(job, source, self._settings)
        return Outcome(job, "planned")

    def _frame(self, number: int, *, keep: bool = False) -> Frame:
        job = self._frames[number]
        with blaming(job.source):
            source = self._read(job)
            planes = _planes(source)
        if keep and number in self._wanted:
            self._sources[number] = source, planes
        return [raster for plane in planes for raster in rasters_of(plane)]

    def _save(self, number: int, results: list[Result], shared: Report) -> Outcome:
        job, (source, planes) = self._frames[number], self._sources.pop(number)
        with blaming(job.source):
            dtype, rest = self._settings.options.dtype, iter(results)
            result = Denoised(source, dtype, uncertainty=bool(job.uncertainty), folder=job.folder)
            result.report += shared
            for index, plane in enumerate(planes):
                result.report += result.put(
                    index, plane, [next(rest) for _ in plane.sample_groups()]
                )
        result.notes += ["it is the only frame, so it has no neighbours"] * (len(self._frames) == 1)
        return save_results(job, result, self._settings)

    def outcomes(self, scheduler: Scheduler) -> Iterator[Outcome]:
        yield from self._failed
        if not self._wanted:
            return
        options, first = self._settings.options, self._frames[self._wanted[0]]
        height, width = self._sizes[first][1]
        with blaming(first.source):
            found = survey_frames(self._frame, (len(self._frames), height, width), options)
            series = Series(
                len(self._frames),
                lambda number: list(map(Plane, self._frame(number, keep=True))),
                *(found, options),
            )
            results = series.denoise(
                self._wanted, scheduler, bool(first.uncertainty), lambda _: None
            )
            start = time.perf_counter()
            for number, parts in zip(self._wanted, results):
                save = partial(self._save, number, parts, found.report)
                yield attempt(self._frames[number], save, start)
                start = time.perf_counter()
