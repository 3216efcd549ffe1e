"""How the noise's variance depends on brightness: a broken line through a few knots."""

import numpy as np

_KNOTS = 9
# A knot needs about this many samples to be worth more than the scatter it adds.
_SAMPLES_PER_KNOT = 24


def fit_curve(
    brightness: np.ndarray, variance: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth samples of variance ``(channels, N)`` into knots ``(K,)`` and ``(channels, K)``.

    Knots are spaced half by rank and half by value, so that both a crowded dark background and a
    few bright objects get some. Each is a weighted mean of its neighbourhood, which is exact where
    variance is linear in brightness, as it is for photon noise.
    """
    count = min(_KNOTS, len(brightness) // _SAMPLES_PER_KNOT)
    ordered = np.sort(brightness)
    if count < 2 or ordered[0] == ordered[-1]:
        mean = np.average(variance, axis=1, weights=weight)
        return np.array([brightness.mean()], np.float64), mean[:, None].astype(np.float64)
    rank = np.searchsorted(ordered, brightness) / (len(ordered) - 1)
    position = (rank + (brightness - ordered[0]) / (ordered[-1] - ordered[0])) / 2
    hats = np.maximum(0, 1 - np.abs(position * (count - 1) - np.arange(count)[:, None]))
    hats = hats[hats.sum(axis=1) > 2]
    shared = hats * weight.mean(axis=0)
    knots, first = np.unique(shared @ brightness / shared.sum(axis=1), return_index=True)
    return knots, (((weight * variance) @ hats.T) / (weight @ hats.T))[:, first]


def evaluate_curve(knots: np.ndarray, variances: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Return the variance ``(channels, *brightness.shape)``.

    Above the last knot the overall trend goes on if it rises: stars are brighter than any patch.
    """
    inside = np.stack([np.interp(brightness, knots, row) for row in variances])
    if len(knots) > 1:
        trend = np.maximum(variances[:, -1] - variances[:, 0], 0) / (knots[-1] - knots[0])
        span = knots[-1] - knots[0]
        inside += np.multiply.outer(trend, np.clip(brightness - knots[-1], 0, 4 * span))
    return inside
