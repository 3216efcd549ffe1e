"""Denoising the planes of one file: each by itself, or in series."""

from collections.abc import Iterator
from itertools import chain
from threading import Lock

from wpdenoise.common.errors import ImageError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.files.job import Job, Settings
from wpdenoise.files.reading import rasters_of
from wpdenoise.files.results import Results
from wpdenoise.io.axes import Stack, axes_along, choices
from wpdenoise.io.document import Document, Page, check_size
from wpdenoise.pipeline.frames import Frame, Frames
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.series import denoise_alike, denoise_apart, denoise_series, frames_held
from wpdenoise.pipeline.survey import survey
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

    def __init__(self, source: Document) -> None:
        self._pages, self._places = source.pages, source.planes()
        self.held: dict[int, Page] = {}
        """Those that have been loaded to be denoised, until their results are put away."""

    def page_of(self, number: int) -> Page:
        return self._pages[self._places[number][0]]

    def descriptions(self, numbers: list[int]) -> list[str]:
        return list(dict.fromkeys(self.page_of(number).description for number in numbers))

    def _load(self, number: int) -> Page:
        return self.page_of(number).plane(self._places[number][1])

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
        single = set(range(len(self._places))).difference(done, *groups)
        return sorted([*groups, *([number] for number in single)])


def denoise_document(
    job: Job, source: Document, settings: Settings, scheduler: Scheduler, progress: Progress
) -> Results:
    """`progress` is told the share that is done."""
    options, planes, stacks = settings.options, _Planes(source), source.stacks()
    work = Work(options, bool(job.uncertainty), _in_shares(progress, source), job.folder)
    # For each channel its series, and for each series the numbers of its planes.
    channels = [
        [row[row >= 0].tolist() for row in channel if row.max() >= 0]
        for stack, axis in (axes_along(stacks, settings.along) if settings.along else ())
        for channel in stack.series_by_channel(axis)
    ]
    results, reports = Results(job, source, options.dtype), dict[int, Report]()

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
    rest = planes.channels(stacks, {n for each in chain(*channels) for n in each})
    list(scheduler.map(as_one if source.has_one_noise else apart, rest, has_large_planes))
    results.report += Report.total(reports[number] for number in sorted(reports))
    if options.takes_neighbours and not settings.along:
        results.report.unused_axes += choices(stacks)
    return results
