"""Denoising the planes of one file: each by itself, or in series."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from threading import Lock

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.files.across import denoise_across
from wpdenoise.files.job import Job, Settings
from wpdenoise.files.reading import rasters_of
from wpdenoise.files.results import Results
from wpdenoise.io.axes import Stack, axes_along, choices
from wpdenoise.io.document import Document, Page, check_size
from wpdenoise.pipeline.frames import Frame, Frames
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.series import denoise_alike, denoise_apart, denoise_series, frames_held
from wpdenoise.pipeline.survey import survey
from wpdenoise.pipeline.turn import are_of_low_rank
from wpdenoise.pipeline.work import Progress, Result, Work, is_large


def _in_shares(progress: Progress, source: Document) -> Progress:
    """Turn numbers of samples into the share of the document that is done."""
    total = sum(page.pixels.size // page.pixels.shape[-1] * page.channels for page in source.pages)
    done, lock = 0.0, Lock()

    def advance(samples: float) -> None:
        nonlocal done
        with lock:
            done += samples
            progress(min(done / total, 1))

    return advance


class _Planes:
    """A document's planes, by their numbers."""

    def __init__(self, results: Results) -> None:
        self.page_of, self._load = results.page_of, results.source_plane
        self._count = len(results.source.planes())
        self.held: dict[int, Page] = {}
        """Those that have been loaded to be denoised, until their results are put away."""

    def descriptions(self, numbers: list[int]) -> list[str]:
        return list(dict.fromkeys(self.page_of(number).description for number in numbers))

    def frames(self, numbers: list[int]) -> Frames:
        def load(at: int) -> Frame:
            self.held[numbers[at]] = self._load(numbers[at])
            return rasters_of(self.held[numbers[at]], numbers[at])

        shape = len(numbers), *self.page_of(numbers[0]).pixels.shape[-3:-1]
        return Frames(
            shape, load, Frames(shape, lambda at: rasters_of(self._load(numbers[at]))).take
        )

    def check_series(self, numbers: list[int], max_megapixels: float) -> None:
        first, *others = self.descriptions(numbers)
        if others:
            raise ImageError(f"`along` needs pages that are alike, but has {first} and {others[0]}")
        height, width, samples = self.page_of(numbers[0]).pixels.shape[-3:]
        check_size(height * width * frames_held(len(numbers)), samples, max_megapixels)

    def channels(self, stacks: list[Stack], done: set[int]) -> list[list[int]]:
        """Return the other planes: those of a stack's channel together, if they are alike."""
        found = (numbers for stack in stacks for numbers in stack.channels())
        groups = [
            each for each in found if len(self.descriptions(each)) == 1 and done.isdisjoint(each)
        ]
        single = set(range(self._count)).difference(done, *groups)
        return sorted([*groups, *([number] for number in single)])

    def low_rank_axes(self, stack: Stack) -> list[str]:
        """Return the values of `across` that would pay. One line of planes is looked at."""
        found: list[tuple[int, str]] = []
        for name in ("c", "z", "t", "pages"):
            axis = stack.axis_across(name)
            if axis is None or axis in dict(found):
                continue
            lines = np.moveaxis(stack.planes, axis, -1).reshape(-1, stack.planes.shape[axis])
            line = lines[len(lines) // 2].tolist()
            is_alike = min(line) >= 0 and len(self.descriptions(line)) == 1
            load = partial(self._pixels_in, line)
            if is_alike and are_of_low_rank(len(line), load):
                found.append((axis, name if stack.axes[axis] else "pages"))
        return [name for _, name in found]

    def _pixels_in(self, line: list[int], at: int) -> np.ndarray:
        return self._load(line[at]).pixels


def denoise_document(
    job: Job, source: Document, settings: Settings, scheduler: Scheduler, progress: Progress
) -> Results:
    """`progress` is told the share that is done."""
    results = Results(job, source, settings.options.dtype)
    work = Work(settings.options, bool(job.uncertainty), _in_shares(progress, source), job.folder)
    done = denoise_across([results], settings, work, scheduler) if settings.across else set()
    denoise_planes(results, done, settings, work, scheduler)
    return results


def denoise_planes(
    results: Results, done: set[int], settings: Settings, work: Work, scheduler: Scheduler
) -> None:
    """Denoise the planes that are not `done`."""
    source, options, planes = results.source, settings.options, _Planes(results)
    stacks, along = source.stacks(), None if done else settings.along
    # For each channel its series, and for each series the numbers of its planes.
    channels = [
        [row[row >= 0].tolist() for row in channel if row.max() >= 0]
        for stack, axis in (axes_along(stacks, along) if along else ())
        for channel in stack.series_by_channel(axis)
    ]
    reports = dict[int, Report]()

    def put(numbers: list[int], found: Iterator[list[Result]]) -> None:
        for number, parts in zip(numbers, found):
            # A long series would hold a report for each of its many planes.
            report = reports.setdefault(numbers[0] if source.has_one_noise else number, Report())
            report += results.put(number, planes.held.pop(number), parts)

    def apart(numbers: list[int], scheduler: Scheduler) -> None:
        put(numbers, denoise_apart(planes.frames(numbers), work, scheduler))

    def as_one(numbers: list[int], scheduler: Scheduler) -> None:
        if len(numbers) == 1 or options.profile:
            apart(numbers, scheduler)
            return
        found = survey(planes.frames(numbers), options)
        put(numbers, denoise_alike(planes.frames(numbers), found, work, scheduler))
        reports[numbers[0]] = Report.total([found.report, reports[numbers[0]]])

    def has_large_planes(numbers: list[int]) -> bool:
        return is_large(*planes.frames(numbers).shape[1:])

    for numbers in chain(*channels):
        planes.check_series(numbers, settings.reading.max_megapixels)
    for channel in filter(None, channels):
        found = survey(planes.frames(list(chain(*channel))), options)
        results.report += found.report
        for numbers in channel:
            frames = planes.frames(numbers)
            put(numbers, denoise_series(frames, found, range(len(frames)), work, scheduler))
    rest = planes.channels(stacks, done.union(*chain(*channels)))
    list(scheduler.map(as_one if source.has_one_noise else apart, rest, has_large_planes))
    results.report += Report.total(reports[number] for number in sorted(reports))
    if options.takes_neighbours and not (settings.along or done):
        results.report.unused_axes += choices(stacks)
        if any(noise.sigma for noise in results.report.noises):
            results.report.low_rank += planes.low_rank_axes(stacks[0])
