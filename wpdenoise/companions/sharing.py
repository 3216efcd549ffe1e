"""How much of a plane's noise a neighbour has too: a fixed pattern, a repeat, or resampling.

What the first pass removed from the two planes is compared, place by place. Shared noise would
pass for the picture, so the second pass is told of it, and a mere repeat does not count.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wpdenoise.companions.base import CELL_HALVINGS, Draft
from wpdenoise.companions.motion import smoothed
from wpdenoise.companions.strips import shrunk

# Busy places have less say, as there the first pass removes some of the picture too.
_DISTRUST = 30
# The shares between which a neighbour becomes a repeat.
_REPEATED = (0.7, 0.9)

# How far each neighbour counts in each cell, by its distance along the stack.
Counts = dict[int, np.ndarray]


class Sharing(NamedTuple):
    """Three signs of the noise that two planes share, cell by cell."""

    at_most: np.ndarray
    """The correlation of what was removed. Fine texture that stands still raises it."""
    at_least: np.ndarray
    """What the planes' difference lacks of that. Fine texture that moves lowers it."""
    difference: np.ndarray
    """Half their squared difference, in the noise's variance. It needs a right level."""

    @property
    def part(self) -> np.ndarray:
        return np.minimum(self.at_most, self.at_least)

    def conditions(self) -> np.ndarray:
        """Return what the network is told. A share of a few per cent already matters."""
        shares = np.arcsinh(10 * np.clip([self.at_most, self.at_least], -0.5, 1)) / 2
        return np.array([*shares, np.log(np.clip(self.difference, 0.1, 8))], np.float32)


def _moments(first: Draft, second: Draft) -> np.ndarray:
    def products(rows: slice) -> np.ndarray:
        one, other = first.noisy[:, rows], second.noisy[:, rows]
        change = one - other
        one, other = one - first.pilot[:, rows], other - second.pilot[:, rows]
        product = partial(np.einsum, "cyx,cyx->yx")
        power = product(one, one) + product(other, other)
        unshared = product(change, one - other)
        return np.array([2 * product(one, other), unshared, power, np.square(change[0])])

    if second not in first.compared:
        means = shrunk(products, first.pilot.shape, CELL_HALVINGS) / 2
        means[:3] /= len(first.pilot)
        first.compared[second] = second.compared[first] = means
    return first.compared[second]


def sharing_of(first: Draft, second: Draft) -> Sharing:
    moments = _moments(first, second)
    say = 1 / (moments[2] + _DISTRUST * first.detail + 1e-6)
    sums = smoothed(smoothed(np.array([*moments, first.variance]) * say))
    common, unshared, power, difference, variance = sums
    power += 1e-6
    return Sharing(common / power, 1 - unshared / power, difference / (variance + 1e-6))


def _is_new(first: Draft, second: Draft) -> np.ndarray:
    low, high = _REPEATED
    return np.clip((high - sharing_of(first, second).part) / (high - low), 0, 1)


def _outwards(places: Iterable[int], side: int) -> list[int]:
    return sorted((at for at in places if at * side > 0), key=abs)


def counts_of(planes: Mapping[int, Draft]) -> Counts:
    """A neighbour counts if it repeats neither plane 0 nor one that counts."""
    counts = {}
    for side in (-1, 1):
        for last, at in pairwise([0, *_outwards(planes, side)]):
            counts[at] = _is_new(planes[0], planes[at])
            if last and counts[last].any():
                counts[at] *= 1 - counts[last] * (1 - _is_new(planes[last], planes[at]))
    return counts


def roles(counts: Counts) -> dict[bool, Counts]:
    """Return each neighbour's weight as an adjacent plane, under True, and as a further one.

    On each side, the nearest plane that counts stands for the adjacent one.
    """
    weights: dict[bool, Counts] = {True: {}, False: {}}
    for side in (-1, 1):
        vacant = np.array(side in counts, np.float32)
        for at in _outwards(counts, side):
            weights[True][at], weights[False][at] = counts[at] * vacant, counts[at] * (1 - vacant)
            vacant = vacant * (1 - counts[at])
    return {
        near: {at: weight for at, weight in sorted(each.items()) if weight.any()}
        for near, each in weights.items()
    }


def mean_conditions(planes: Mapping[int, Draft], weights: Counts) -> np.ndarray:
    """Return what the network is told of the noise that some neighbours share with plane 0."""
    total = np.zeros((len(Sharing._fields), *planes[0].detail.shape), np.float32)
    for at, weight in weights.items():
        total += weight * sharing_of(planes[0], planes[at]).conditions()
    return total / (sum(weights.values()) + np.float32(0.01))
