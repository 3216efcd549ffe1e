"""What the values of a scanner's volume stand for, where its file does not say."""

from collections.abc import Iterable

import numpy as np

from wpdenoise.io.planes import Pixels, plane_at

_SAMPLED_VOLUMES, _SAMPLED_PLANES = 5, 9
# Of the pairs of neighbours that are not both background, the share that are equal. Under noise
# that is worth removing it stays below the first; among the smallest regions, above it.
_LEAST_EQUAL = 0.42
# A picture that was enlarged by repeating its pixels reaches up to this share. It gives itself
# away by the few equal pairs in every second or third column.
_MOST_OF_ENLARGED, _LEAST_IN_COLUMNS = 0.7, 0.2
# So many pairs, of which so few are equal, settle that a volume is a picture.
_TELLING_PAIRS, _PLAINLY_UNEQUAL = 200, 0.15
# The sides at which zeros touch other values, for each zero and for each of those values. Noise
# scatters zeros among values, and few photons scatter values among zeros.
_MOST_CONTACT = (0.5, 1.0)


def sample_of(pixels: Pixels, starts: list[int], depth: int) -> np.ndarray:
    """Return ``(volumes, planes, H, W)``, from the volumes that begin at these planes."""

    def spread(count: int, most: int) -> list[int]:
        return sorted({int((n + 0.5) * count / most) for n in range(most)})

    volumes, planes = spread(len(starts), _SAMPLED_VOLUMES), spread(depth, _SAMPLED_PLANES)
    return np.array([[plane_at(pixels, starts[v] + p)[..., 0] for p in planes] for v in volumes])


def holds_labels(planes: Iterable[np.ndarray]) -> bool:
    """Labels may fill only a few planes, so all are read unless one is plainly a picture."""
    pairs, equal = np.zeros(6), np.zeros(6)
    for plane in planes:
        plane = np.nan_to_num(plane)
        if not np.array_equal(plane, np.rint(plane)):
            return False
        values, counts = np.unique(plane, return_counts=True)
        is_inside = plane != (0 if 0 in values else values[counts.argmax()])
        counted = is_inside[:, 1:] | is_inside[:, :-1]
        phases = np.arange(counted.shape[1]) % len(pairs)
        pairs += np.bincount(phases, counted.sum(axis=0), len(pairs))
        same = counted & (plane[:, 1:] == plane[:, :-1])
        equal += np.bincount(phases, same.sum(axis=0), len(pairs))
        if pairs.sum() > _TELLING_PAIRS and equal.sum() < _PLAINLY_UNEQUAL * pairs.sum():
            return False
    share = equal.sum() / max(pairs.sum(), 1)
    is_enlarged = share < _MOST_OF_ENLARGED and (equal < _LEAST_IN_COLUMNS * pairs).any()
    return bool(share > _LEAST_EQUAL and not is_enlarged)


def is_masked(sample: np.ndarray, zero: float) -> bool:
    """Return whether the zeros lie together, as outside a mask of the brain.

    `sample` is ``(volumes, planes, H, W)``. A mask is the same in every volume.
    """
    is_zero = (sample == zero).all(axis=0)
    contacts = sum(np.count_nonzero(np.diff(is_zero, axis=axis)) for axis in (1, 2))
    return bool((contacts < np.multiply(_MOST_CONTACT, (is_zero.sum(), (~is_zero).sum()))).all())
