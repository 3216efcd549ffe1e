"""The first pass over each plane of a stack, and the companions that its neighbours then give."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.common.spill import Allocator, in_memory
from wpdenoise.companions.base import Companions, Draft
from wpdenoise.companions.neighbours import Neighbours
from wpdenoise.companions.sharing import sharing_of
from wpdenoise.companions.strips import within
from wpdenoise.engine.blending import Layers, averaged
from wpdenoise.engine.passes import draft_of
from wpdenoise.engine.room import room_beside
from wpdenoise.engine.windows import Windows
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.pictures.scales import halved
from wpdenoise.priors.adaptive import among_neighbours
from wpdenoise.priors.base import TilePrior

# Is given a picture, its noise, and whether a rough estimate will do.
Priors = Callable[[Picture, NoiseModel, bool], TilePrior]
# By their distance along the stack from a picture, whose own is among them.
Drafts = Mapping[int, Draft]


def draft_at_every_scale(
    picture: Picture,
    noise: NoiseModel,
    common: NoiseModel,
    prior_for: Priors,
    scheduler: Scheduler,
    allocate: Allocator = in_memory,
) -> Draft:
    """The planes of a stack must have the same `Picture.centre`. Their unit is the `common` σ."""
    prior = prior_for(picture, noise, False)
    windows = Windows(picture, noise, prior.needs, room_beside(picture, is_frame=True))
    draft = draft_of(windows, prior, picture.everywhere, scheduler, allocate, common.sigma)
    if noise.coarser is None:
        return draft
    half, common = halved(picture, scheduler), common.coarser or common
    coarser = draft_at_every_scale(half, noise.coarser, common, prior_for, scheduler, allocate)
    return replace(draft, coarser=coarser)


def coarser(drafts: Drafts | None) -> Drafts | None:
    halves = {at: each.coarser for at, each in (drafts or {}).items() if each.coarser}
    return halves if len(halves) > 1 else None


class SecondPass:
    """A plane among its neighbours. Where none has noise of its own, it is denoised alone."""

    def __init__(
        self, windows: Windows, first: TilePrior, drafts: Drafts, scheduler: Scheduler
    ) -> None:
        self._windows, self._first, self._sigma = windows, first, drafts[0].noise.sigma
        self._neighbours = Neighbours(drafts, scheduler, drafts[0].allocate)
        self.prior = among_neighbours(first, windows.picture.pixels.shape[2])

    def _companions(self, area: Region) -> Companions:
        """Return them in units of this plane's own noise."""
        companions = self._neighbours.companions(area)
        if not math.isclose(self._sigma, 1):
            companions.planes[:] = [planes / self._sigma for planes in companions.planes]
        return companions

    def layers(self, region: Region, variance: bool) -> Layers:
        alone = averaged(self._windows, self._first, region, variance)
        weights = self._neighbours.helped(region)
        if not weights.any():
            return alone
        guided = self._windows.with_companions(self._companions)
        helped = averaged(guided, self.prior, region, variance)

        def mixed(rows: slice) -> np.ndarray:
            layers = helped(rows)
            return layers + (1 - weights[within(rows, region[0])]) * (alone(rows) - layers)

        return mixed if (weights < 1).any() else helped


def typically_shared(drafts: Drafts) -> float:
    """Return the part of its noise that a plane has in common with an adjacent one."""
    shares = [np.median(sharing_of(drafts[0], drafts[at]).part) for at in (-1, 1) if at in drafts]
    return float(max(shares, default=0))
