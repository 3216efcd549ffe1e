"""What the values of a scanner's volume stand for, where its file does not say."""

import numpy as np

from wpdenoise.io.planes import Pixels, plane_at, plane_count

_SAMPLED_PLANES = 9
# Of the pairs of neighbours that lie outside the background, so many are equal among labels.
_LEAST_EQUAL = 0.7
# The sides at which zeros touch other values, for each zero and for each of those values. Noise
# scatters zeros among values, and few photons scatter values among zeros.
_MOST_CONTACT = (0.5, 1.0)


def sample_of(pixels: Pixels) -> np.ndarray:
    """Return ``(planes, H, W)``. The steps are irregular, as a series repeats its volume."""
    count = plane_count(pixels)
    numbers = np.random.default_rng(0).choice(count, min(count, _SAMPLED_PLANES), replace=False)
    return np.array([plane_at(pixels, number)[..., 0] for number in sorted({*numbers, count // 2})])


def holds_labels(sample: np.ndarray) -> bool:
    values, counts = np.unique(sample, return_counts=True)
    if not np.array_equal(values, np.rint(values)):
        return False
    is_inside = sample != values[counts.argmax()]
    pairs = is_inside[..., 1:] & is_inside[..., :-1]
    equal = pairs & (sample[..., 1:] == sample[..., :-1])
    return bool(equal.sum() > _LEAST_EQUAL * pairs.sum())


def is_masked(sample: np.ndarray, zero: float) -> bool:
    """Return whether the zeros lie together, as outside a mask of the brain."""
    is_zero = sample == zero
    contacts = sum(np.count_nonzero(np.diff(is_zero, axis=axis)) for axis in (1, 2))
    return bool((contacts < np.multiply(_MOST_CONTACT, (is_zero.sum(), (~is_zero).sum()))).all())
