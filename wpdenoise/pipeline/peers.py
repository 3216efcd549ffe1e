"""What a plane of a stack takes from the other planes of its channel, and what it keeps its own."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache
from threading import Lock

import numpy as np

from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.model import NoiseModel, scaled, white_noise
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.units import pixel_sample

# Two estimates within this factor are of the same noise, though one may doubt that it is noise.
_SAME_NOISE = 2
# One noise's estimates differ from frame to frame by less than this factor.
_SAME_LEVEL = 1.2

# By a place's key, the noise that the planes of a channel show together, if they show any.
Peers = Callable[[Hashable], NoiseModel | None]


def asked_once(find: Callable[[], dict[Hashable, NoiseModel]]) -> Peers:
    """The others are looked at only when a plane is in doubt, which most never are."""
    lock, found = Lock(), cache(find)

    def peers(key: Hashable) -> NoiseModel | None:
        with lock:
            return found().get(key)

    return peers


def _ratio(own: NoiseModel, other: NoiseModel, picture: Picture) -> float:
    """Return by what factor, of at least 1, two models differ on a picture."""
    values = pixel_sample(picture.pixels)[::16]
    levels = [np.sqrt(np.mean(noise.level_at(values) ** 2)) for noise in (own, other)]
    return float(max(levels) / min(levels)) if min(levels) else np.inf


def shared_belief(own: NoiseModel, picture: Picture, peers: Peers) -> float:
    """Return the belief of a doubted estimate, which is in the picture's own units."""
    together = peers(picture.place.key)
    is_same = together is not None and _ratio(own, together, picture) < _SAME_NOISE
    return max(own.belief, together.belief) if together and is_same else own.belief


def frames_noise(treated: Picture, shared: NoiseModel, strength: float) -> NoiseModel:
    """Return a frame's own noise if that is not its series', as when the gain follows the light."""
    own = scaled(estimate(treated, "auto"), strength)
    ratio = _ratio(own, shared, treated)
    if ratio < _SAME_LEVEL and (own.is_uneven or not shared.is_uneven):
        return shared
    own = replace(own, belief=max(own.belief, shared.belief)) if ratio < _SAME_NOISE else own
    return own if own.belief else white_noise(0, len(own.levels))
