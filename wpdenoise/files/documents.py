"""Denoising the planes of one file: each by itself, or in series."""

from threading import Lock

from wpdenoise.errors import ImageError
from wpdenoise.files.job import Job, Settings
from wpdenoise.files.reading import rasters_of
from wpdenoise.files.results import Results
from wpdenoise.io.axes import axes_along, choices
from wpdenoise.io.document import Document, Page, check_size
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.series import Series, denoise_series, frames_held
from wpdenoise.pipeline.stages import Progress, Work, denoise_raster, has_large_planes
from wpdenoise.pipeline.survey import Frame, Survey, survey_frames
from wpdenoise.scheduler import Scheduler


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


def denoise_document(
    job: Job, source: Document, settings: Settings, scheduler: Scheduler, progress: Progress
) -> Results:
    """`progress` is told the share that is done."""
    options, places, stacks = settings.options, source.planes(), source.stacks()
    work = Work(options, bool(job.uncertainty), _in_shares(progress, source), job.folder)
    # For each channel its series, and for each series the numbers of its planes.
    channels = [
        [row[row >= 0].tolist() for row in channel if row.max() >= 0]
        for stack, axis in (axes_along(stacks, settings.along) if settings.along else ())
        for channel in stack.series_by_channel(axis)
    ]
    results = Results(job, source, options.dtype)

    def page_of(number: int) -> Page:
        return source.pages[places[number][0]]

    def plane(number: int) -> Page:
        return page_of(number).plane(places[number][1])

    def check(numbers: list[int]) -> None:
        first, *others = dict.fromkeys(page_of(number).description for number in numbers)
        if others:
            raise ImageError(f"`along` needs pages that are alike, but has {first} and {others[0]}")
        height, width, samples = page_of(numbers[0]).pixels.shape[-3:]
        held = height * width * frames_held(len(numbers))
        check_size(held, samples, settings.reading.max_megapixels)

    def survey_of(numbers: list[int]) -> Survey:
        shape = len(numbers), *page_of(numbers[0]).pixels.shape[-3:-1]
        return survey_frames(lambda at: rasters_of(plane(numbers[at])), shape, options)

    def together(numbers: list[int], survey: Survey) -> None:
        held: dict[int, Page] = {}

        def load(at: int) -> Frame:
            held[at] = plane(numbers[at])
            return rasters_of(held[at])

        series = Series(len(numbers), load, survey)
        for at, parts in enumerate(denoise_series(series, range(len(numbers)), work, scheduler)):
            results.report += results.put(numbers[at], held.pop(at), parts)

    def alone(number: int, scheduler: Scheduler) -> Report:
        page = plane(number)
        parts = [denoise_raster(raster, work, scheduler) for raster in rasters_of(page)]
        return results.put(number, page, parts)

    every_series = [numbers for channel in channels for numbers in channel]
    for numbers in every_series:
        check(numbers)
    for channel in filter(None, channels):
        survey = survey_of([number for numbers in channel for number in numbers])
        results.report += survey.report
        for numbers in channel:
            together(numbers, survey)
    rest = sorted(set(range(len(places))).difference(*every_series))
    reports = scheduler.map(alone, rest, lambda number: has_large_planes(page_of(number).pixels))
    results.report += Report.total(reports)
    if options.takes_neighbours and not settings.along:
        results.report.unused_axes += choices(stacks)
    return results
