"""A document as a source of frames, and its results as their sink."""

import math
from collections.abc import Iterable
from threading import Lock

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.grids import split_apart
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.files.across import denoise_across
from wpdenoise.files.job import Job, Settings
from wpdenoise.files.reading import rasters_of
from wpdenoise.files.results import Results
from wpdenoise.io.axes import axes_along, choices
from wpdenoise.io.document import Document, check_size
from wpdenoise.pipeline.frames import Frame, Frames
from wpdenoise.pipeline.report import Fact, Finding, Report
from wpdenoise.pipeline.series import denoise_stack, frames_held
from wpdenoise.pipeline.turn import are_of_low_rank
from wpdenoise.pipeline.work import Progress, Work, is_large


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


# The numbers of a channel's planes, laid out on its axes; and the axis to go along.
Grid = tuple[np.ndarray, int | None]


def _descriptions(source: Document, numbers: Iterable[int]) -> list[str]:
    pages = dict.fromkeys(source.places[number][0] for number in numbers if number >= 0)
    return list(dict.fromkeys(source.pages[page].description for page in pages))


def channels_of(source: Document, along: str | None = None) -> list[Grid]:
    """Return all the planes: those of a stack's channel together, if they are alike."""
    stacks, grids = source.stacks(), list[Grid]()
    axes = {id(stack): axis for stack, axis in axes_along(stacks, along)} if along else {}
    for stack in stacks:
        for grid, axis in split_apart(
            stack.planes, stack.apart(axes.get(id(stack))), axes.get(id(stack))
        ):
            kinds = _descriptions(source, grid.flat)
            if axis is not None and len(kinds) > 1:
                raise ImageError(
                    f"`along` needs pages that are alike, but has {kinds[0]} and {kinds[1]}"
                )
            grids += [(grid, axis)] if len(kinds) == 1 else []
    single = set(range(len(source.places))).difference(*(grid.flat for grid, _ in grids))
    grids += [(np.array([number]), None) for number in single]
    return sorted(grids, key=lambda each: _first(each[0]))


def _first(grid: np.ndarray) -> int:
    return int(grid[grid >= 0].min())


def frames_of(source: Document, grid: np.ndarray) -> Frames:
    first = _first(grid)
    size = source.page_of(first).pixels.shape[-3:-1]
    return Frames(grid, size, lambda number: rasters_of(source.plane(number), number, first))


def all_rasters(source: Document) -> Frame:
    """Return a whole file as one frame."""
    channels = {int(n): _first(grid) for grid, _ in channels_of(source) for n in grid.flat}
    numbers = range(len(source.places))
    return [each for n in numbers for each in rasters_of(source.plane(n), n, channels[n])]


def _has_mixed_channels(source: Document) -> bool:
    """Return whether `across` would pay. One line of planes is looked at."""
    stack = source.stacks()[0]
    if (axis := stack.axis_across("c")) is None:
        return False
    lines = np.moveaxis(stack.planes, axis, -1).reshape(-1, stack.planes.shape[axis])
    line = lines[len(lines) // 2].tolist()
    is_alike = min(line) >= 0 and len(_descriptions(source, line)) == 1
    return is_alike and are_of_low_rank(line, lambda number: source.plane(number).pixels)


def denoise_document(
    job: Job, source: Document, settings: Settings, scheduler: Scheduler, progress: Progress
) -> Results:
    """`progress` is told the share that is done."""
    results = Results(job, source, settings.options.dtype)
    work = Work(settings.options, bool(job.uncertainty), _in_shares(progress, source), job.folder)
    done = denoise_across([results], settings, work, scheduler) if settings.across else set()
    denoise_planes(results, done, settings, work, scheduler)
    is_plain = settings.options.takes_neighbours and not (settings.along or done)
    if is_plain and results.report.has_noise:
        if axes := choices(source.stacks()):
            results.report.findings += [Finding(Fact.UNUSED_AXIS, name) for name in axes]
        elif _has_mixed_channels(source):
            results.report.add(Fact.LOW_RANK, "c")
    return results


def denoise_planes(
    results: Results, done: set[int], settings: Settings, work: Work, scheduler: Scheduler
) -> None:
    """Denoise the planes that are not `done`."""
    source = results.source
    grids = channels_of(source, None if done else settings.along)
    grids = [(np.where(np.isin(grid, list(done)), -1, grid), axis) for grid, axis in grids]
    channels = [(frames_of(source, grid), axis) for grid, axis in grids if grid.max() >= 0]
    for frames, axis in channels:
        if axis is not None:
            held = math.prod(frames.size) * frames_held(frames.numbers.shape[axis])
            samples = source.page_of(frames.present[0]).pixels.shape[-1]
            check_size(held, samples, settings.reading.max_megapixels)

    def denoise(channel: tuple[Frames, int | None], scheduler: Scheduler) -> Report:
        report, finished = denoise_stack(*channel, work, scheduler)
        for number, parts in finished:
            report += results.put(number, parts)
        return report

    def is_heavy(channel: tuple[Frames, int | None]) -> bool:
        return channel[1] is not None or is_large(*channel[0].size)

    results.report += Report.total(scheduler.map(denoise, channels, is_heavy))
