"""Denoising an array block by block, with the result that the whole would have had."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.common.grids import Block, blocks_from
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.companions.neighbours import DEPTH
from wpdenoise.engine.reach import reach_of
from wpdenoise.options import Options
from wpdenoise.pictures.picture import valid_pixels, valid_range
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.frames import Frame, FrameRegion, Frames
from wpdenoise.pipeline.preparation import Channel, Part
from wpdenoise.pipeline.recording import Recording
from wpdenoise.pipeline.report import Finding, Report
from wpdenoise.pipeline.sampling import SIDE
from wpdenoise.pipeline.series import Series
from wpdenoise.pipeline.survey import Survey, survey
from wpdenoise.pipeline.work import Result, Work, is_large
from wpdenoise.recordings.expectation import STEP
from wpdenoise.recordings.windows import Windows

# Smaller blocks would be mostly halo.
_LEAST_SIDE, _LEAST_HALOS, _LEAST_FRAMES = 1024, 4, 16
_MOST_SITES, _MOST_SURVEYS = 4, 16

Take = Callable[[list[tuple[int | slice, ...]]], list[Raster]]


def _frames_in(take: Take, shape: tuple[int, ...], group: dict[int, int]) -> Frames:
    """Return the planes that have the group's index on each of its axes."""
    free = [1 if axis in group else size for axis, size in enumerate(shape[:-2])] or [1]

    def cut(regions: list[FrameRegion]) -> list[Frame]:
        found = (
            (np.unravel_index(number, free)[: len(shape) - 2], part) for number, part in regions
        )
        indices: list[tuple] = [
            (*(group.get(axis, int(at)) for axis, at in enumerate(index)), *part)
            for index, part in found
        ]
        return [[raster] for raster in take(indices)]

    def load(number: int) -> Frame:
        return cut([(number, (slice(None), slice(None)))])[0]

    return Frames(np.arange(math.prod(free)).reshape(free), shape[-2:], load, cut)


def _channel_of(found: Survey) -> Channel | None:
    """A plan's rasters have no parts, so a survey has at most one."""
    return next(iter(found.channels.values()), None)


def _can_cut(channel: Channel | None, options: Options) -> bool:
    """Return whether a plane's result depends on no more than nearby pixels, and its range."""
    if not channel or options.prior_name != "adaptive" or options.hot_pixels or options.stripes:
        return False
    layout, places = channel.layout, channel.layout.places
    return not (
        layout.mixture or layout.table or any(each.is_moved or each.is_field for each in places)
    )


def _reach(channels: list[Channel], options: Options, frames: int) -> tuple[int, int]:
    """Return the halo that every block needs, and the grid on which it must start.

    `frames` is the length of the axis to go along, or 0.
    """
    halo, grid, searches = 0, 1, options.effort == "best" or options.means is not None
    for layout, commons in channels:
        step = 2 if any(place.rows.step for place in layout.places) else 1
        for treatment, *_ in commons.values():
            needs_whole = treatment.writing((0, 0)).needs_whole
            reach, unit = reach_of(treatment.noise, needs_whole, searches, bool(frames))
            if treatment.steady_from <= frames:  # the still picture, a block, and its patterns
                reach += 2 * reach_of(treatment.noise, False, searches, False)[0] + 6 * STEP
            halo, grid = max(halo, step * reach), math.lcm(grid, step * unit)
    return halo, grid


@dataclass(frozen=True)
class Plan:
    """All that the blocks of one raster must agree on. It is small, and can be pickled."""

    shape: tuple[int, ...]
    """The raster's, without its channels."""
    work: Work
    along: int | None
    apart: tuple[int, ...]
    """The leading axes on which each index has its own survey."""
    surveys: dict[tuple[int, ...], Survey]
    sides: tuple[int, ...]
    """Of a block, on each axis."""
    halo: int = 0
    grid: int = 1
    """A block, with its halo, starts at a multiple of this."""
    windows: Windows | None = None
    """Those on the axis to go along, if a frame depends on more than its neighbours."""
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(
        cls,
        take: Take,
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        work: Work,
        *,
        along: int | None,
        apart: tuple[int, ...],
        least_side: int = _LEAST_SIDE,
        is_one: bool = False,
    ) -> "Plan":
        """Survey a raster that is stored in these `chunks`. Blocks are made of whole ones."""
        options = work.options
        side = int(np.clip(min(chunks[-2:]) // 32 * 32, SIDE // 2, SIDE))
        count = math.prod(shape[:-2])

        def surveyed(apart: tuple[int, ...], is_one: bool) -> dict[tuple[int, ...], Survey]:
            indices = list(np.ndindex(*(shape[axis] for axis in apart)))
            is_one = is_one or len(indices) == count
            groups = {at: _frames_in(take, shape, dict(zip(apart, at))) for at in indices}
            return {
                at: survey(each, options, is_one=is_one, side=side) for at, each in groups.items()
            }

        surveys = surveyed(apart, is_one or along is not None or options.across)
        if max(shape[-2:]) > least_side and not all(each.channels for each in surveys.values()):
            # Unlike planes stand alone, but the blocks of one must agree.
            apart = tuple(range(len(shape) - 2)) if count <= _MOST_SURVEYS else apart
            surveys = surveyed(apart, True)
        channels, windows = list(map(_channel_of, surveys.values())), None
        if along is not None and any(each.is_steady(shape[along]) for each in surveys.values()):
            windows = Windows.of(shape[along], shape[-2:])
        frames = max(_LEAST_FRAMES, windows.length if windows else 0)
        least = [frames if axis == along else 1 for axis in range(len(shape) - 2)]
        halo, grid, sides = 0, 1, shape[-2:]
        if all(_can_cut(each, options) for each in channels):
            halo, grid = _reach(
                list(filter(None, channels)), options, 0 if along is None else shape[along]
            )
            sides = (max(least_side, _LEAST_HALOS * halo),) * 2
        whole_chunks = tuple(
            min(size, math.ceil(wanted / chunk) * chunk)
            for size, chunk, wanted in zip(shape, chunks, [*least, *sides])
        )
        return cls(
            shape,
            work,
            along,
            apart,
            surveys,
            whole_chunks,
            halo,
            grid,
            windows if windows and windows.length else None,
        )

    @property
    def report(self) -> Report:
        surveyed = (each.report for each in self.surveys.values())
        return Report.total([*surveyed, Report(findings=list(self.findings))])

    @property
    def options(self) -> Options:
        """As the user gave them."""
        return self.work.options

    @property
    def cuts_planes(self) -> bool:
        return any(len(starts) > 1 for starts in self._starts()[-2:])

    def _starts(self) -> list[range]:
        """A narrow rest joins the last block."""
        return [
            range(0, max(1, size - depth), step)
            for size, step, depth in zip(self.shape, self.sides, self.depths())
        ]

    def edges(self) -> list[list[int]]:
        """Return where the blocks meet on each axis."""
        return [[*starts, size] for starts, size in zip(self._starts(), self.shape)]

    def blocks(self) -> Iterator[Block]:
        return blocks_from(self._starts(), self.shape)

    def across_planes(self, block: Block) -> Iterator[Block]:
        """Yield blocks that cover all the planes that this one needs."""
        planes = self.with_halo(block)[:-2]
        return (planes + part for part in blocks_from(self._starts()[-2:], self.shape[-2:]))

    def depths(self) -> list[int]:
        """Return the most that `with_halo` adds at one end of each axis."""
        depth = self.windows.length if self.windows else DEPTH
        leading = [depth * (axis == self.along) for axis in range(len(self.shape) - 2)]
        return leading + [self.halo + self.grid - 1] * 2

    def with_halo(self, block: Block) -> Block:
        wide = list(block)
        for axis in (-2, -1):
            start = max(0, block[axis].start - self.halo) // self.grid * self.grid
            wide[axis] = slice(start, min(self.shape[axis], block[axis].stop + self.halo))
        if self.along is not None:
            own, length = block[self.along], self.shape[self.along]
            frames = range(max(0, own.start - DEPTH), min(length, own.stop + DEPTH))
            frames = self.windows.around(frames) if self.windows else frames
            wide[self.along] = slice(frames.start, frames.stop)
        return tuple(wide)

    def core_of(self, block: Block) -> Block:
        """Return where a block lies within itself `with_halo`."""
        pairs = zip(block, self.with_halo(block))
        return tuple(slice(axis.start - wide.start, axis.stop - wide.start) for axis, wide in pairs)

    def _survey_at(self, block: Block, index: tuple[int, ...]) -> Survey:
        return self.surveys[tuple(block[axis].start + index[axis] for axis in self.apart)]

    def range_count(self, channels: int) -> int:
        """Return how many values `ranges` gives for each plane."""
        return 2 * _MOST_SITES * channels

    def ranges(self, raster: Raster, block: Block) -> np.ndarray:
        """Return ``(..., places, 2)``: the lowest valid value of a block, and minus the highest.

        The minimum over a plane's blocks is what `denoise` needs, if the plan `cuts_planes`.
        """
        *leading, _, _, channels = raster.samples.shape
        found = np.full((*leading, _MOST_SITES * channels, 2), np.inf)
        for index in raster.planes():
            channel = _channel_of(self._survey_at(block, index))
            for number, place in enumerate(channel.layout.places if channel else ()):
                rows, columns = (
                    slice((site.start - axis.start) % 2, None, 2) if site.step else site
                    for site, axis in zip((place.rows, place.columns), block[-2:])
                )
                own = replace(place, rows=rows, columns=columns)
                low, high = valid_range(*valid_pixels(raster.plane(index), own))
                found[index][number] = low, -high
        return found

    def denoise(
        self, raster: Raster, block: Block, ranges: np.ndarray | None, scheduler: Scheduler
    ) -> Result:
        """Return a block's result. `raster` and `ranges` cover it `with_halo`."""
        outer, along = self.with_halo(block), self.along
        *leading, down, across = self.core_of(block)
        result = Result.untouched(raster.samples[*leading, down, across], self.work)

        def denoise_from(first: tuple[int, ...], scheduler: Scheduler) -> Report:
            found, report, recording = self._survey_at(outer, first), Report(), None

            def index_of(number: int) -> tuple[int, ...]:
                return tuple(number if axis == along else at for axis, at in enumerate(first))

            def part_of(number: int) -> Part | None:
                return (
                    None
                    if ranges is None
                    else Part(ranges[index_of(number)] * [1, -1], (down, across))
                )

            numbers = np.arange(1 if along is None else raster.samples.shape[along])
            size = raster.samples.shape[-3:-1]
            frames = Frames(numbers, size, lambda n: [raster.plane(index_of(n))], part_of=part_of)
            if along is not None and len(numbers) > 1:
                windows = self.windows or Windows(self.shape[along], 0)
                recording = Recording(frames, found, windows, self.work, outer[along].start)
            wanted = range(len(numbers))[slice(None) if along is None else leading[along]]
            for number, (each,) in Series(frames, found, self.work, recording).denoise(
                wanted, scheduler
            ):
                place = tuple(at - axis.start for at, axis in zip(index_of(number), leading))
                for whole, layer in zip(result.layers, each.layers):
                    whole[place] = layer[down, across]
                report += each.report
            return report

        sizes = [
            1 if axis == along else size for axis, size in enumerate(raster.samples.shape[:-3])
        ]
        large = along is not None or is_large(*raster.samples.shape[-3:-1])
        reports = scheduler.map(denoise_from, np.ndindex(*sizes), lambda _: large)
        return replace(result, report=Report.total(reports))
