"""A logarithm and an exponential that are straight between powers of two.

They only read a float32's bits as an integer, or the reverse, which is several times faster than
NumPy's own without AVX-512. They serve for a network's inputs and for the prior's variances, where
an error of 4% does not show, and never in the recursion. Training uses the exact functions.
"""

import math

import numpy as np

STEP = math.log(2) / 2**23
# The bits of 1, less what makes the mean error zero. The logarithm is then within 0.04.
ORIGIN = 2**23 * (127 - (1.5 - 1 / math.log(2)))


def rough_log(values: np.ndarray) -> np.ndarray:
    """Work in place, on contiguous, positive float32."""
    flat = values.reshape(-1)  # with more axes, NumPy would copy for fear of the overlap
    flat[:] = flat.view(np.int32)
    flat -= np.float32(ORIGIN)
    flat *= np.float32(STEP)
    return values


def rough_exp(values: np.ndarray) -> np.ndarray:
    """Invert `rough_log` in place, on contiguous float32 within ±80."""
    flat = values.reshape(-1)
    flat *= np.float32(1 / STEP)
    flat += np.float32(ORIGIN)
    flat.view(np.int32)[:] = flat
    return values
