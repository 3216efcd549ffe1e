"""Going over a picture's regions: once, or first for a draft and then with its companions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wpdenoise.companions import repeats
from wpdenoise.companions.base import Draft
from wpdenoise.core.colour import to_opponent
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.regions import plan_regions
from wpdenoise.engine.windows import Windows
from wpdenoise.pictures.picture import Region
from wpdenoise.priors.base import TilePrior
from wpdenoise.scheduler import Scheduler
from wpdenoise.spill import Allocator, in_memory

# Companions are held for one large region at a time, of this many samples and its margin.
_GUIDED_SAMPLES = 9_000_000
# A window's halo, the coarse estimate's margin, and the search's reach, on the search's grid.
_MARGIN = 88 + repeats.REACH
_GRID = repeats.BLOCK
_ROOM_BESIDE_DRAFT = 0.6


def _large_regions(area: Region, prior: TilePrior, channels: int) -> list[Region]:
    if prior.first_pass is None:
        return [area]
    geometry = replace(prior.geometry, halo=_MARGIN, region_area=_GUIDED_SAMPLES // channels)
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
    return windows.with_companions([draft.pilot, *companions], (down, across))


def sweep(
    windows: Windows,
    prior: TilePrior,
    area: Region,
    scheduler: Scheduler,
    work: Callable[[Windows, Region], None],
    room: float,
) -> None:
    """Work on each region of an area. `room` is the share of a full region that memory allows."""
    geometry = replace(prior.geometry, region_area=int(prior.geometry.region_area * room))

    def work_on(large: Region) -> None:
        ready = guided(windows, prior, large, scheduler)
        regions = plan_regions(large, geometry, scheduler.share, scheduler.threads)
        list(scheduler.map(lambda region, _: work(ready, region), regions))

    for large in _large_regions(area, prior, windows.picture.pixels.shape[2]):
        work_on(large)


def draft_of(
    windows: Windows,
    prior: TilePrior,
    area: Region,
    scheduler: Scheduler,
    allocate: Allocator = in_memory,
) -> Draft:
    pixels = np.moveaxis(windows.picture.pixels, 2, 0)
    noisy, pilot = (allocate(pixels[:, *area].shape) for _ in range(2))

    def work(windows: Windows, region: Region) -> None:
        within = [slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, area)]
        pilot[:, *within] = averaged(windows, prior, region, False, is_pilot=True)[0]
        noisy[:, *within] = to_opponent(windows.normalised(pixels[:, *region]))

    sweep(windows, prior, area, scheduler, work, _ROOM_BESIDE_DRAFT)
    return Draft(noisy, pilot, windows.unit_noise, allocate=allocate)
