"""Denoising an array block by block, with the result that the whole would have had."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from wpdenoise.api.report import Report
from wpdenoise.api.series import DEPTH, Plane, Series
from wpdenoise.api.stages import Result, has_large_planes
from wpdenoise.api.survey import SIDE, Frame, Spot, Survey, survey
from wpdenoise.engine.reach import reach_of
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pictures.layout import Layout
from wpdenoise.pictures.picture import valid_pixels, valid_range
from wpdenoise.pictures.raster import Raster
from wpdenoise.scheduler import Scheduler

# Smaller blocks would be mostly halo.
_LEAST_SIDE, _LEAST_HALOS, _LEAST_FRAMES = 1024, 4, 16
_MOST_SITES = 4

# A slice for each axis of a raster but its channels.
Box = tuple[slice, ...]
Take = Callable[[list[tuple[int | slice, ...]]], list[Raster]]


def _survey_group(
    take: Take, shape: tuple[int, ...], group: dict[int, int], options: Options, side: int
) -> Survey:
    """Survey the planes that have the group's index on each of its axes."""
    free = [1 if axis in group else size for axis, size in enumerate(shape[:-2])]

    def frames(spots: list[Spot]) -> list[Frame]:
        found = ((np.unravel_index(number, free) if free else (), part) for number, part in spots)
        indices: list[tuple] = [
            (*(group.get(axis, int(at)) for axis, at in enumerate(index)), *part)
            for index, part in found
        ]
        return [[piece] for piece in take(indices)]

    return survey(frames, (math.prod(free), *shape[-2:]), options, side)


def _can_cut(layout: Layout | None, options: Options) -> bool:
    """Return whether a plane's result depends on no more than nearby pixels, and its range."""
    if options.prior_name != "adaptive" or options.hot_pixels or options.stripes:
        return False
    return layout is None or not (layout.mixture or layout.places[0].runs)


@dataclass(frozen=True)
class Plan:
    """All that the blocks of one raster must agree on. It is small, and can be pickled."""

    shape: tuple[int, ...]
    """The raster's, without its channels."""
    options: Options
    along: int | None
    apart: tuple[int, ...]
    """The leading axes on which each index has its own survey."""
    surveys: dict[tuple[int, ...], Survey]
    uncertainty: bool
    block: tuple[int, ...]
    halo: int = 0
    grid: int = 1
    """A block, with its halo, starts at a multiple of this."""

    @classmethod
    def of(
        cls,
        take: Take,
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        options: Options,
        along: int | None,
        apart: tuple[int, ...],
        *,
        uncertainty: bool,
        least_side: int = _LEAST_SIDE,
    ) -> "Plan":
        """Survey a raster that is stored in these `chunks`. Blocks are made of whole ones."""
        side = int(np.clip(min(chunks[-2:]) // 32 * 32, SIDE // 2, SIDE))
        surveys = {
            index: _survey_group(take, shape, dict(zip(apart, index)), options, side)
            for index in np.ndindex(*(shape[axis] for axis in apart))
        }
        least = [_LEAST_FRAMES if axis == along else 1 for axis in range(len(shape) - 2)]
        halo, grid, sides = 0, 1, shape[-2:]
        if all(_can_cut(each.layout, options) for each in surveys.values()):
            for each in surveys.values():
                step = (each.layout and each.layout.places[0].rows.step) or 1
                for treatment in each.treatments.values():
                    reach, unit = reach_of(
                        treatment.noise,
                        treatment.few_photons,
                        searches=options.effort == "best" or options.means is not None,
                        follows_motion=along is not None,
                    )
                    halo, grid = max(halo, step * reach), math.lcm(grid, step * unit)
            sides = (max(least_side, _LEAST_HALOS * halo),) * 2
        block = tuple(
            min(size, math.ceil(wanted / chunk) * chunk)
            for size, chunk, wanted in zip(shape, chunks, [*least, *sides])
        )
        return cls(shape, options, along, apart, surveys, uncertainty, block, halo, grid)

    @property
    def report(self) -> Report:
        return Report.total(each.report for each in self.surveys.values())

    @property
    def cuts_planes(self) -> bool:
        return any(len(edges) > 2 for edges in self.edges()[-2:])

    def edges(self) -> list[list[int]]:
        """Return where the blocks meet on each axis. A narrow rest joins the last block."""
        return [
            [0, *range(step, size - depth, step), size]
            for size, step, depth in zip(self.shape, self.block, self.depths())
        ]

    def boxes(self) -> list[Box]:
        return list(product(*(map(slice, edges, edges[1:]) for edges in self.edges())))

    def depths(self) -> list[int]:
        """Return the most that `with_halo` adds at one end of each axis."""
        leading = [DEPTH * (axis == self.along) for axis in range(len(self.shape) - 2)]
        return leading + [self.halo + self.grid - 1] * 2

    def with_halo(self, box: Box) -> Box:
        halos, grids = self.depths()[:-2] + [self.halo] * 2, [1] * (len(box) - 2) + [self.grid] * 2
        return tuple(
            slice(max(0, axis.start - halo) // grid * grid, min(size, axis.stop + halo))
            for axis, halo, grid, size in zip(box, halos, grids, self.shape)
        )

    def core_of(self, box: Box) -> Box:
        """Return where a box lies within itself `with_halo`."""
        pairs = zip(box, self.with_halo(box))
        return tuple(slice(axis.start - wide.start, axis.stop - wide.start) for axis, wide in pairs)

    def _survey_at(self, box: Box, index: tuple[int, ...]) -> Survey:
        return self.surveys[tuple(box[axis].start + index[axis] for axis in self.apart)]

    def range_count(self, channels: int) -> int:
        """Return how many values `ranges` gives for each plane."""
        return 2 * _MOST_SITES * channels

    def ranges(self, block: Raster, box: Box) -> np.ndarray:
        """Return ``(..., places, 2)``: the lowest valid value of a box, and minus the highest.

        The minimum over a plane's boxes is what `denoise` needs, if the plan `cuts_planes`.
        """
        *leading, _, _, channels = block.samples.shape
        found = np.full((*leading, _MOST_SITES * channels, 2), np.inf)
        for index in block.planes():
            layout = self._survey_at(box, index).layout
            for number, place in enumerate(layout.places if layout else ()):
                rows, columns = (
                    slice((site.start - axis.start) % 2, None, 2) if site.step else site
                    for site, axis in zip((place.rows, place.columns), box[-2:])
                )
                own = replace(place, plane=index, rows=rows, columns=columns)
                low, high = valid_range(*valid_pixels(block, own))
                found[index][number] = low, -high
        return found

    def denoise(
        self, block: Raster, box: Box, ranges: np.ndarray | None, scheduler: Scheduler
    ) -> Result:
        """Return a box's result. `block` and `ranges` cover it `with_halo`."""
        outer, along = self.with_halo(box), self.along
        *leading, down, across = self.core_of(box)
        result = Result.untouched(
            block.samples[*leading, down, across], self.options, self.uncertainty
        )
        # Where the noise is given, a whole plane needs nothing from the others.
        is_given = isinstance(self.options.noise, NoiseModel) or self.options.states_white_noise
        is_alone = is_given and along is None and ranges is None

        def denoise_series(first: tuple[int, ...], scheduler: Scheduler) -> Report:
            found, report = Survey() if is_alone else self._survey_at(outer, first), Report()

            def index_of(number: int) -> tuple[int, ...]:
                return tuple(number if axis == along else at for axis, at in enumerate(first))

            def load(number: int) -> list[Plane]:
                plane = block.plane(index_of(number))
                if ranges is None:
                    return [Plane(plane)]
                return [
                    Plane(plane, found.layout, ranges[index_of(number)] * [1, -1], (down, across))
                ]

            length = 1 if along is None else block.samples.shape[along]
            wanted = range(length)[slice(None) if along is None else leading[along]]
            series = Series(length, load, found, self.options)
            results = series.denoise(wanted, scheduler, self.uncertainty, lambda _: None)
            for number, (each,) in zip(wanted, results):
                place = tuple(at - axis.start for at, axis in zip(index_of(number), leading))
                for whole, layer in zip(result.layers, each.layers):
                    whole[place] = layer[down, across]
                report += each.report
            return report

        sizes = [1 if axis == along else size for axis, size in enumerate(block.samples.shape[:-3])]
        large = along is not None or has_large_planes(block.samples)
        reports = scheduler.map(denoise_series, np.ndindex(*sizes), lambda _: large)
        return replace(result, report=Report.total(reports))


def denoise_along(
    raster: Raster, options: Options, scheduler: Scheduler, *, uncertainty: bool = False
) -> Result:
    """Denoise an array in memory along its first axis. Any other leading axis may be channels."""
    shape = raster.samples.shape[:-1]
    plan = Plan.of(
        lambda indices: [raster.plane(index) for index in indices],
        *(shape, shape, options, 0, tuple(range(1, len(shape) - 2))),
        uncertainty=uncertainty,
    )
    result = plan.denoise(raster, plan.boxes()[0], None, scheduler)
    return replace(result, report=Report.total([plan.report, result.report]))
