"""The first pass over each plane of a stack, and the companions that its neighbours then give."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from wpdenoise.companions.base import Draft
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
from wpdenoise.scheduler import Scheduler
from wpdenoise.spill import Allocator, in_memory

Priors = Callable[[Picture, NoiseModel], TilePrior]
# By their distance along the stack from a picture, whose own is among them.
Drafts = Mapping[int, Draft]


def draft_at_every_scale(
    picture: Picture,
    noise: NoiseModel,
    prior_for: Priors,
    scheduler: Scheduler,
    allocate: Allocator = in_memory,
) -> Draft:
    """The planes of a stack must have the same noise, and the same `Picture.centre`."""
    prior = prior_for(picture, noise)
    windows = Windows(picture, noise, prior.needs, room_beside(picture, is_frame=True))
    draft = draft_of(windows, prior, picture.everywhere, scheduler, allocate)
    if noise.coarser is None:
        return draft
    half = draft_at_every_scale(
        halved(picture, scheduler), noise.coarser, prior_for, scheduler, allocate
    )
    return replace(draft, coarser=half)


def coarser(drafts: Drafts | None) -> Drafts | None:
    return drafts and {at: each.coarser for at, each in drafts.items() if each.coarser}


class SecondPass:
    """A plane among its neighbours. Where none has noise of its own, it is denoised alone."""

    def __init__(
        self, windows: Windows, first: TilePrior, drafts: Drafts, scheduler: Scheduler
    ) -> None:
        self._windows, self._first = windows, first
        self._neighbours = Neighbours(drafts, scheduler, drafts[0].allocate)
        self.prior = among_neighbours(first, windows.picture.pixels.shape[2])

    def layers(self, region: Region, variance: bool) -> Layers:
        alone = averaged(self._windows, self._first, region, variance)
        weights = self._neighbours.helped(region)
        if not weights.any():
            return alone
        guided = self._windows.with_companions(self._neighbours.companions)
        helped = averaged(guided, self.prior, region, variance)

        def mixed(rows: slice) -> np.ndarray:
            layers = helped(rows)
            return layers + (1 - weights[within(rows, region[0])]) * (alone(rows) - layers)

        return mixed if (weights < 1).any() else helped


def typically_shared(drafts: Drafts) -> float:
    """Return the part of its noise that a plane has in common with an adjacent one."""
    shares = [np.median(sharing_of(drafts[0], drafts[at]).part) for at in (-1, 1) if at in drafts]
    return float(max(shares, default=0))
