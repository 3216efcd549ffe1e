"""How much of a plane's noise a neighbour has too: a fixed pattern, a repeat, or resampling.

What the first pass removed from the two planes is compared, place by place. Shared noise would
pass for the picture, so such a neighbour must not count.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from wpdenoise.companions.base import CELL_HALVINGS, Draft
from wpdenoise.companions.motion import smoothed
from wpdenoise.companions.strips import shrunk

# In busy places both passes also remove the same fine detail. So those places have less say, and
# are allowed this much of the pilot's detail, up to a share of the noise.
_DISTRUST, _ALLOWANCE, _MOST_ALLOWED = 30, 3, 0.15
# The shares between which a neighbour fades out, and between which it becomes a repeat.
_HARMFUL, _REPEATED = (0.035, 0.075), (0.7, 0.9)

# How far each neighbour counts in each cell, by its distance along the stack.
Counts = dict[int, np.ndarray]


def _removed_from(first: Draft, second: Draft) -> np.ndarray:
    """Return, cell by cell, the covariance of what was removed, and its mean variance."""

    def products(rows: slice) -> np.ndarray:
        one, other = (each.noisy[:, rows] - each.pilot[:, rows] for each in (first, second))
        product = partial(np.einsum, "cyx,cyx->yx")
        return np.array([product(one, other), (product(one, one) + product(other, other)) / 2])

    if second not in first.compared:
        means = shrunk(products, first.pilot.shape, CELL_HALVINGS) / len(first.pilot)
        first.compared[second] = second.compared[first] = means
    return first.compared[second]


def shared_part(first: Draft, second: Draft) -> np.ndarray:
    """Return the correlation of two planes' noise, cell by cell."""
    common, power = _removed_from(first, second)
    means = np.array([common, power, first.detail])
    common, power, busy = smoothed(smoothed(means / (power + _DISTRUST * first.detail + 1e-6)))
    allowed = np.minimum(_ALLOWANCE * busy, _MOST_ALLOWED * power)
    return (common - allowed) / (power - allowed + 1e-6)


def _falling(share: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return np.clip((ends[1] - share) / (ends[1] - ends[0]), 0, 1)


def _outwards(places: Iterable[int], side: int) -> list[int]:
    return sorted((at for at in places if at * side > 0), key=abs)


def counts_of(planes: Mapping[int, Draft]) -> Counts:
    """A neighbour counts if its noise is not that of plane 0, and it repeats none that counts."""
    counts = {}
    for side in (-1, 1):
        for last, at in pairwise([0, *_outwards(planes, side)]):
            counts[at] = _falling(shared_part(planes[0], planes[at]), _HARMFUL)
            if last and counts[last].any():
                is_new = _falling(shared_part(planes[last], planes[at]), _REPEATED)
                counts[at] *= 1 - counts[last] * (1 - is_new)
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
