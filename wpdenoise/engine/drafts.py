"""The first pass over each plane of a stack, and the companions that its neighbours then give."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from wpdenoise.companions.base import Draft
from wpdenoise.companions.neighbours import neighbours_of
from wpdenoise.engine.passes import draft_of
from wpdenoise.engine.windows import Windows
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.scales import halved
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


def with_neighbours(windows: Windows, drafts: Drafts, scheduler: Scheduler) -> Windows:
    planes = [drafts[0].pilot, *neighbours_of(drafts, scheduler)]
    return windows.with_companions(planes, windows.picture.everywhere)
