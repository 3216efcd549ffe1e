"""Denoising an array block by block, with the result that the whole would have had."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from wpdenoise.common.grids import Block, blocks_from
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.companions.neighbours import DEPTH
from wpdenoise.engine.reach import reach_of
from wpdenoise.options import Options
from wpdenoise.pictures.layout import Layout
from wpdenoise.pictures.picture import valid_pixels, valid_range
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.frames import Frame, FrameRegion, Frames
from wpdenoise.pipeline.preparation import Part
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.series import denoise_apart, denoise_series
from wpdenoise.pipeline.steps import KeptLight
from wpdenoise.pipeline.survey import SIDE, Survey, survey
from wpdenoise.pipeline.work import Result, Work, is_large

# Smaller blocks would be mostly halo.
_LEAST_SIDE, _LEAST_HALOS, _LEAST_FRAMES = 1024, 4, 16
_MOST_SITES = 4

Take = Callable[[list[tuple[int | slice, ...]]], list[Raster]]


def _survey_group(
    take: Take, shape: tuple[int, ...], group: dict[int, int], options: Options, side: int
) -> Survey:
    """Survey the planes that have the group's index on each of its axes."""
    free = [1 if axis in group else size for axis, size in enumerate(shape[:-2])]

    def cut(regions: list[FrameRegion]) -> list[Frame]:
        found = ((np.unravel_index(number, free) if free else (), part) for number, part in regions)
        indices: list[tuple] = [
            (*(group.get(axis, int(at)) for axis, at in enumerate(index)), *part)
            for index, part in found
        ]
        return [[raster] for raster in take(indices)]

    def load(number: int) -> Frame:
        return cut([(number, (slice(None), slice(None)))])[0]

    return survey(Frames((math.prod(free), *shape[-2:]), load, cut), options, side)


def _can_cut(layout: Layout | None, options: Options) -> bool:
    """Return whether a plane's result depends on no more than nearby pixels, and its range."""
    if options.prior_name != "adaptive" or options.hot_pixels or options.stripes:
        return False
    return layout is None or not (
        layout.mixture or any(place.is_moved or place.is_field for place in layout.places)
    )


def _reach(surveys: list[Survey], options: Options, *, follows_motion: bool) -> tuple[int, int]:
    """Return the halo that every block needs, and the grid on which it must start."""
    halo, grid, searches = 0, 1, options.effort == "best" or options.means is not None
    for each in surveys:
        step = 2 if each.layout and any(place.rows.step for place in each.layout.places) else 1
        for treatment in each.treatments.get(0, {}).values():
            reach, unit = reach_of(
                treatment.noise, bool(treatment.step(KeptLight)), searches, follows_motion
            )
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
    hints: tuple[str, ...] = ()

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
    ) -> "Plan":
        """Survey a raster that is stored in these `chunks`. Blocks are made of whole ones."""
        options = work.options
        side = int(np.clip(min(chunks[-2:]) // 32 * 32, SIDE // 2, SIDE))
        surveys = {
            index: _survey_group(take, shape, dict(zip(apart, index)), options, side)
            for index in np.ndindex(*(shape[axis] for axis in apart))
        }
        least = [_LEAST_FRAMES if axis == along else 1 for axis in range(len(shape) - 2)]
        halo, grid, sides = 0, 1, shape[-2:]
        if all(_can_cut(each.layout, options) for each in surveys.values()):
            halo, grid = _reach(list(surveys.values()), options, follows_motion=along is not None)
            sides = (max(least_side, _LEAST_HALOS * halo),) * 2
        whole_chunks = tuple(
            min(size, math.ceil(wanted / chunk) * chunk)
            for size, chunk, wanted in zip(shape, chunks, [*least, *sides])
        )
        return cls(shape, work, along, apart, surveys, whole_chunks, halo, grid)

    @property
    def report(self) -> Report:
        surveyed = (each.report for each in self.surveys.values())
        return Report.total([*surveyed, Report(hints=list(self.hints))])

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
        leading = [DEPTH * (axis == self.along) for axis in range(len(self.shape) - 2)]
        return leading + [self.halo + self.grid - 1] * 2

    def with_halo(self, block: Block) -> Block:
        halos, grids = (
            self.depths()[:-2] + [self.halo] * 2,
            [1] * (len(block) - 2) + [self.grid] * 2,
        )
        return tuple(
            slice(max(0, axis.start - halo) // grid * grid, min(size, axis.stop + halo))
            for axis, halo, grid, size in zip(block, halos, grids, self.shape)
        )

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
            layout = self._survey_at(block, index).layout
            for number, place in enumerate(layout.places if layout else ()):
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
        # Where the noise is given, a whole plane needs nothing from the others.
        options = self.work.options
        is_given = options.noise_is_given or options.states_white_noise
        is_alone = is_given and along is None and ranges is None

        def denoise_from(first: tuple[int, ...], scheduler: Scheduler) -> Report:
            found, report = Survey() if is_alone else self._survey_at(outer, first), Report()

            def index_of(number: int) -> tuple[int, ...]:
                return tuple(number if axis == along else at for axis, at in enumerate(first))

            def load(number: int) -> Frame:
                return [raster.plane(index_of(number))]

            def part_of(number: int) -> Part | None:
                if ranges is None:
                    return None
                return Part(found.layout, ranges[index_of(number)] * [1, -1], (down, across))

            length = 1 if along is None else raster.samples.shape[along]
            wanted = range(length)[slice(None) if along is None else leading[along]]
            frames = Frames((length, *raster.samples.shape[-3:-1]), load, part_of=part_of)
            results = denoise_series(frames, found, wanted, self.work, scheduler)
            for number, (each,) in zip(wanted, results):
                place = tuple(at - axis.start for at, axis in zip(index_of(number), leading))
                for whole, layer in zip(result.layers, each.layers):
                    whole[place] = layer[down, across]
                report += replace(each.report, noises=[]) if is_alone else each.report
            return report

        sizes = [
            1 if axis == along else size for axis, size in enumerate(raster.samples.shape[:-3])
        ]
        large = along is not None or is_large(*raster.samples.shape[-3:-1])
        reports = scheduler.map(denoise_from, np.ndindex(*sizes), lambda _: large)
        return replace(result, report=Report.total(reports))


def denoise_planes(raster: Raster, work: Work, scheduler: Scheduler) -> Result:
    """Denoise an array in memory plane by plane. Any leading axis but the first may be channels."""
    *leading, height, width, _ = raster.samples.shape
    if not leading:
        frames = Frames((1, height, width), lambda _: [raster])
        return next(denoise_apart(frames, work, scheduler))[0]
    whole = Result.untouched(raster.samples, work)

    def channel(rest: tuple[int, ...], scheduler: Scheduler) -> list[Report]:
        frames = Frames((leading[0], height, width), lambda at: [raster.plane((at, *rest))])
        reports = []
        for at, (result,) in enumerate(denoise_apart(frames, work, scheduler)):
            for layer, plane in zip(whole.layers, result.layers):
                layer[at, *rest] = plane
            reports.append(result.report)
        return reports

    by_channel = scheduler.map(channel, np.ndindex(*leading[1:]), lambda _: is_large(height, width))
    return replace(whole, report=Report.total(chain(*zip(*by_channel))))


def denoise_along(raster: Raster, work: Work, scheduler: Scheduler) -> Result:
    """Denoise an array in memory along its first axis. Any other leading axis may be channels."""

    def take(indices: list[tuple[int | slice, ...]]) -> list[Raster]:
        return [raster.plane(index) for index in indices]

    shape = raster.samples.shape[:-1]
    plan = Plan.of(take, shape, shape, work, along=0, apart=tuple(range(1, len(shape) - 2)))
    result = plan.denoise(raster, next(plan.blocks()), None, scheduler)
    return replace(result, report=Report.total([plan.report, result.report]))
