"""The first pass over each plane of a stack, and the companions that its neighbours then give."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from wpdenoise.companions.base import Draft
from wpdenoise.companions.neighbours import neighbours_of
from wpdenoise.companions.sharing import counts_of, per_pixel, shared_part
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.passes import draft_of
from wpdenoise.engine.windows import Windows
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.pictures.scales import halved
from wpdenoise.priors.adaptive import among_neighbours
from wpdenoise.priors.base import TilePrior
from wpdenoise.scheduler import Scheduler

Priors = Callable[[Picture, NoiseModel], TilePrior]
# By their distance along the stack from a picture, whose own is among them.
Drafts = Mapping[int, Draft]


def draft_at_every_scale(
    picture: Picture, noise: NoiseModel, prior_for: Priors, scheduler: Scheduler
) -> Draft:
    """The planes of a stack must have the same noise, and the same `Picture.centre`."""
    prior = prior_for(picture, noise)
    draft = draft_of(Windows(picture, noise, prior.needs), prior, picture.everywhere, scheduler)
    if noise.coarser is None:
        return draft
    half = draft_at_every_scale(halved(picture), noise.coarser, prior_for, scheduler)
    return replace(draft, coarser=half)


def coarser(drafts: Drafts | None) -> Drafts | None:
    return drafts and {at: each.coarser for at, each in drafts.items() if each.coarser}


class SecondPass:
    """A plane among its neighbours. Where none has noise of its own, the plane is left alone."""

    def __init__(
        self, windows: Windows, first: TilePrior, drafts: Drafts, scheduler: Scheduler
    ) -> None:
        counts, picture = counts_of(drafts), windows.picture
        self._alone = windows, first
        self._helped = per_pixel(np.max([*counts.values()], axis=0), picture.pixels.shape[:2])
        self.prior, self.windows = among_neighbours(first, picture.pixels.shape[2]), windows
        if self._helped.any():
            planes = [drafts[0].pilot, *neighbours_of(drafts, scheduler, counts)]
            self.windows = windows.with_companions(planes, picture.everywhere)

    def layers(self, region: Region, variance: bool) -> np.ndarray:
        """Return what `averaged` does."""
        weight = self._helped[region]
        if not weight.any():
            return averaged(*self._alone, region, variance)
        layers = averaged(self.windows, self.prior, region, variance)
        if (weight < 1).any():
            layers += (1 - weight) * (averaged(*self._alone, region, variance) - layers)
        return layers


def typically_shared(drafts: Drafts) -> float:
    """Return the part of its noise that a plane has in common with an adjacent one."""
    shares = [np.median(shared_part(drafts[0], drafts[at])) for at in (-1, 1) if at in drafts]
    return float(max(shares, default=0))
