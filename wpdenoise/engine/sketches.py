"""The first pass over each plane of a stack, and the companions that its neighbours then give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from wpdenoise.companions.neighbours import Neighbour, neighbours_of
from wpdenoise.engine.passes import draft_of
from wpdenoise.engine.windows import Windows
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.scales import halved
from wpdenoise.priors.base import TilePrior
from wpdenoise.scheduler import Scheduler

Priors = Callable[[Picture, float], TilePrior]


@dataclass(frozen=True)
class Sketch:
    """A picture's draft, at each of the noise's scales."""

    offer: Neighbour
    coarser: "Sketch | None"


# By their distance along the stack from a picture, whose own is among them.
Sketches = Mapping[int, Sketch]


def sketch_of(
    picture: Picture, noise: NoiseModel, prior_for: Priors, scheduler: Scheduler
) -> Sketch:
    """The planes of a stack must have the same noise, and the same `Picture.centre`."""
    prior = prior_for(picture, noise.sigma)
    draft = draft_of(Windows(picture, noise, prior.needs), prior, picture.everywhere, scheduler)
    half = (
        sketch_of(halved(picture), noise.coarser, prior_for, scheduler) if noise.coarser else None
    )
    return Sketch(Neighbour.of(draft), half)


def coarser(sketches: Sketches | None) -> Sketches | None:
    return sketches and {at: each.coarser for at, each in sketches.items() if each.coarser}


def with_neighbours(windows: Windows, sketches: Sketches, scheduler: Scheduler) -> Windows:
    offers = {at: each.offer for at, each in sketches.items()}
    planes = [offers[0].draft.pilot, *neighbours_of(offers, scheduler)]
    return windows.with_companions(planes, windows.picture.everywhere)
