"""Undoing the bias that clipping gives to the mean of white noise."""

import math
from functools import lru_cache

import numpy as np

_normal_cdf = np.vectorize(lambda z: (1 + math.erf(z / math.sqrt(2))) / 2)


def _mean_excess(z: np.ndarray) -> np.ndarray:
    """Return ``E[max(z + n, 0)]`` for standard normal ``n``."""
    return z * _normal_cdf(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


@lru_cache(maxsize=16)
def _bias_by_mean(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    near_end = np.linspace(0, min(5, (high - low) / 2), 40)
    values = np.concatenate([low + near_end, high - near_end[::-1]])
    bias = _mean_excess(low - values) - _mean_excess(values - high)
    return values + bias, bias


def declip(means: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the values whose mean, with unit noise clipped to the range, is `means`."""
    return means - np.interp(means, *_bias_by_mean(float(low), float(high))).astype(means.dtype)
