"""Pictures whose large shapes dwarf their noise, such as terrain and raw frames of 16 bits.

A steep slope leaks into every Walsh band, and hides the noise or passes for coarse noise itself.
And the estimator has seen a range of hundreds of σ only in clean pictures.
"""

from dataclasses import replace

import numpy as np

from wpdenoise.noise.patches import PatchStatistics, centres, patch_statistics

_CHECKED_PATCHES = 48
# By a polynomial's degree, how many times larger it is than what it leaves of a steep patch.
# Photographs, and noise that was enlarged six times, stay below these.
_STEEP = {3: 5, 7: 16}
# The range of brightness that is kept, in deviations of what a polynomial leaves.
_WIDEST_RANGE = 40
# How many times more a polynomial leaves of a patch with a cliff than of a quiet one.
_CLIFF = 10


def _trend(patches: np.ndarray, degree: int) -> np.ndarray:
    """Return the polynomial in rows and columns that best fits each of ``(side, side, ...)``."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, len(patches)), degree + 1))[0]
    for matrix in (basis.T, basis.T, basis, basis):
        patches = np.tensordot(matrix, patches, (1, 1))
    return patches


def _scaled(patches: np.ndarray) -> tuple[np.ndarray, float]:
    """Return float64 whose squares cannot overflow, and its unit."""
    values = patches.astype(np.float64)
    unit = float(np.abs(values).max()) or 1.0
    return values / unit, unit


def are_steep(patches: np.ndarray) -> bool:
    grey = _scaled(patches[..., :: 1 + patches.shape[-1] // _CHECKED_PATCHES])[0].mean(axis=2)
    for degree, ratio in _STEEP.items():
        trend = _trend(grey, degree)
        if np.mean(trend.std(axis=(0, 1)) > ratio * (grey - trend).std(axis=(0, 1))) > 0.5:
            return True
    return False


def step_of(patches: np.ndarray) -> float:
    """Return the least difference between values. Their rounding alone is not taken for noise."""
    values = np.unique(patches[:, :, 0, :: 1 + patches.shape[-1] // _CHECKED_PATCHES])
    return float(np.diff(values.astype(np.float64)).min(initial=np.inf))


def levelled_statistics(patches: np.ndarray) -> PatchStatistics:
    """Describe the patches without their trends, and leave out those that hold a cliff."""
    values, unit = _scaled(patches)
    means, rest = centres(values).mean(axis=(0, 1)), values - _trend(values, max(_STEEP))
    deviations = rest.std(axis=(0, 1)).mean(axis=0)
    is_smooth = deviations <= _CLIFF * np.quantile(deviations, 0.25)
    means, rest = means[:, is_smooth], rest[..., is_smooth]
    widest = _WIDEST_RANGE * np.median(deviations[is_smooth])
    rest += (means - means.min()) * min(1, widest / (np.ptp(means) or 1))
    found = patch_statistics(rest, (rest.min(), rest.max()))
    return replace(found, brightness=means.mean(axis=0) * unit, unit=found.unit * unit)
