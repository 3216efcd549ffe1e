"""Recognising a picture that was enlarged by repeating its pixels."""

import numpy as np

from wpdenoise.pictures.raster import Raster

# Larger cells are more often drawn than enlarged.
_LARGEST_FACTOR = 4
_FEWEST_RUNS = 16
_LEAST_SHARE = 0.3
# Bar codes and other drawings have fewer.
_FEWEST_VALUES = 12


def _runs(lines: list[np.ndarray]) -> np.ndarray | None:
    """Return how often each line is repeated along the first axis, if many are."""
    for step in (1 + lines[0].shape[1] // 16, 1):  # a few columns settle nearly every picture
        same = np.logical_and.reduce(
            [(part[1:, ::step] == part[:-1, ::step]).all(axis=(1, 2)) for part in lines]
        )
        if same.sum() < _FEWEST_RUNS:
            return None
    runs = np.diff(np.flatnonzero(np.r_[True, ~same, True]))
    is_border = runs > _LARGEST_FACTOR
    repeated = runs[(runs > 1) & ~is_border]
    if len(repeated) < _FEWEST_RUNS or repeated.sum() < _LEAST_SHARE * runs[~is_border].sum():
        return None
    return np.where(is_border, 1, runs).repeat(np.where(is_border, runs, 1))


def find_runs(plane: Raster) -> tuple[np.ndarray, np.ndarray] | None:
    """Return how often each distinct row and column is repeated; None if they are not."""
    arrays = [plane.samples, *([] if plane.mask is None else [plane.mask[..., None]])]
    down, across = _runs(arrays), _runs([array.swapaxes(0, 1) for array in arrays])
    if (down is None and across is None) or np.unique(
        plane.samples[::5, ::5]
    ).size < _FEWEST_VALUES:
        return None
    height, width = plane.samples.shape[:2]
    return (
        np.ones(height, int) if down is None else down,
        np.ones(width, int) if across is None else across,
    )
