"""Going over a picture's regions: once, or first for a draft and then with its companions."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.common.spill import Allocator, in_memory
from wpdenoise.companions import repeats
from wpdenoise.companions.base import Companions, Draft
from wpdenoise.companions.strips import within
from wpdenoise.core.colour import to_opponent
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.regions import plan_regions
from wpdenoise.engine.windows import Windows
from wpdenoise.noise.model import scaled
from wpdenoise.pictures.picture import Region
from wpdenoise.priors.base import TilePrior

# Companions are held for one large region at a time, of this many samples and its margin.
_GUIDED_SAMPLES = 16_000_000
# A window's halo, the coarse estimate's margin, and the search's reach, on the search's grid.
_MARGIN = 88 + repeats.REACH
_GRID = repeats.BLOCK
_PART_PIXELS, _FEWEST_ROWS = 100_000, 100


def _large_regions(area: Region, prior: TilePrior, channels: int) -> list[Region]:
    if prior.first_pass is None:
        return [area]
    largest = _GUIDED_SAMPLES // channels
    geometry = replace(prior.geometry, halo=_MARGIN, region_area=largest, widest=largest)
    return plan_regions(area, geometry, 1, 1)


def guided(windows: Windows, prior: TilePrior, large: Region, scheduler: Scheduler) -> Windows:
    """Return windows with the companions, if any, that the prior needs for this part."""
    if prior.first_pass is None:
        return windows
    down, across = (
        slice(max(0, axis.start - _MARGIN) // _GRID * _GRID, min(size, axis.stop + _MARGIN))
        for axis, size in zip(large, windows.picture.pixels.shape)
    )
    draft = draft_of(windows, prior.first_pass.prior, (down, across), scheduler)
    companions = prior.first_pass.companions_of(draft, scheduler)

    def companions_of(area: Region) -> Companions:
        place = within(area[0], down), within(area[1], across)
        return Companions([planes[:, *place] for planes in (draft.pilot, *companions)], [])

    return windows.with_companions(companions_of)


def parts_of(region: Region, scheduler: Scheduler) -> Iterator[Region]:
    """Yield a region a few rows at a time, for as long as the work is wanted."""
    down, across = region
    step = max(_FEWEST_ROWS, _PART_PIXELS // (across.stop - across.start))
    for top in range(down.start, down.stop, step):
        scheduler.check()
        yield slice(top, min(top + step, down.stop)), across


def sweep(
    windows: Windows,
    prior: TilePrior,
    area: Region,
    scheduler: Scheduler,
    work: Callable[[Windows, Region], None],
) -> None:
    """Work on each region of an area."""
    room = windows.room
    geometry = replace(prior.geometry, widest=int(prior.geometry.widest * room.width))

    def work_on(large: Region) -> None:
        ready = guided(windows, prior, large, scheduler)
        regions = plan_regions(large, geometry, scheduler.share, scheduler.threads)
        room.tidy()
        list(scheduler.map(lambda region, _: work(ready, region), regions))
        room.tidy()

    for large in _large_regions(area, prior, windows.picture.pixels.shape[2]):
        work_on(large)


def draft_of(
    windows: Windows,
    prior: TilePrior,
    area: Region,
    scheduler: Scheduler,
    allocate: Allocator = in_memory,
    unit: float | None = None,
) -> Draft:
    """The draft is in units of its own noise, unless it must share another `unit`."""
    factor = windows.noise.sigma / unit if unit else 1.0
    pixels = np.moveaxis(windows.picture.pixels, 2, 0)
    noisy, pilot = (allocate(pixels[:, *area].shape) for _ in range(2))

    def work(windows: Windows, region: Region) -> None:
        layers = averaged(windows, prior, region, False, is_pilot=True)
        for part in parts_of(region, scheduler):
            place = list(map(within, part, area))
            pilot[:, *place] = layers(part[0])[0] * factor
            noisy[:, *place] = to_opponent(windows.normalised(pixels[:, *part])) * factor

    sweep(windows, prior, area, scheduler, work)
    noise = scaled(windows.unit_noise, factor)
    noise = replace(noise, brightness=noise.brightness * factor)
    return Draft(noisy, pilot, noise, allocate=allocate)
