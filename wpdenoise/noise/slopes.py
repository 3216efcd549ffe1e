"""Patches whose large shapes dwarf their noise, as on terrain.

A steep slope leaks into every Walsh coefficient, and would hide the noise from the estimator.
"""

import numpy as np

_CHECKED_PATCHES = 48
# By a polynomial's degree, how many times larger it is than what it leaves of a steep patch.
# Photographs, and noise that was enlarged six times, stay below these.
_STEEP = {3: 5, 7: 16}
# What is left below this share of the range is the rounding of floats.
_PRECISION = 1e-6


def _trend(patches: np.ndarray, degree: int) -> np.ndarray:
    """Return the polynomial in rows and columns that best fits each of ``(side, side, ...)``."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, len(patches)), degree + 1))[0]
    for matrix in (basis.T, basis.T, basis, basis):
        patches = np.tensordot(matrix, patches, (1, 1))
    return patches


def are_steep(patches: np.ndarray) -> bool:
    values = patches[..., :: 1 + patches.shape[-1] // _CHECKED_PATCHES].astype(np.float64)
    grey = (values / (np.abs(values).max() or 1)).mean(axis=2)  # whose squares cannot overflow
    for degree, ratio in _STEEP.items():
        trend = _trend(grey, degree)
        if np.mean(trend.std(axis=(0, 1)) > ratio * (grey - trend).std(axis=(0, 1))) > 0.5:
            return True
    return False


def levelled(patches: np.ndarray) -> np.ndarray:
    """Return the patches with their means in place of their trends."""
    values = patches.astype(np.float64)
    rest = values - _trend(values, max(_STEEP))
    rest[np.abs(rest) < _PRECISION * np.ptp(values)] = 0
    return rest + values.mean(axis=(0, 1))
