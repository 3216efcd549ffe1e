"""Giving invalid pixels values that do no harm to the valid ones beside them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# A fill draws on nothing farther than this many cells of 2**_LEVELS pixels, so that a block of a
# picture, with its halo, is filled as the whole is.
_LEVELS, _RINGS = 4, 4


def filled(pixels: np.ndarray, valid: np.ndarray, far: float, levels: int = _LEVELS) -> np.ndarray:
    """Replace invalid pixels by the mean of the smallest square around them that has valid ones.

    Those that are far from any get the value `far`.
    """
    result = np.where(valid[..., None], pixels, 0).astype(pixels.dtype, copy=False)
    if valid.all():
        return result
    if not levels:
        return _spread(result, valid, far)
    height, width, channels = pixels.shape
    sums = np.zeros(
        ((height + 1) // 2, (width + 1) // 2, channels), np.result_type(pixels, np.float32)
    )
    counts = np.zeros(sums.shape[:2], np.uint8)
    cells = [np.s_[top::2, left::2] for top, left in np.ndindex(2, 2)]
    for cell in cells:
        rows, columns = valid[cell].shape
        sums[:rows, :columns] += result[cell] / np.float32(4)
        counts[:rows, :columns] += valid[cell]
    means = sums / (np.maximum(counts, 1)[..., None] / np.float32(4))
    coarse = filled(means, counts > 0, far, levels - 1)
    for cell in cells:
        rows, columns = valid[cell].shape
        np.copyto(result[cell], coarse[:rows, :columns], "unsafe", ~valid[cell][..., None])
    return result


def _spread(values: np.ndarray, valid: np.ndarray, far: float) -> np.ndarray:
    """Give each ring of invalid cells, which are 0, the mean of its valid neighbours."""

    def around(array: np.ndarray) -> np.ndarray:
        padded = np.pad(array / np.float32(16), [(1, 1), (1, 1), (0, 0)])
        return sliding_window_view(padded, (3, 3), (0, 1)).sum(axis=(3, 4))

    known = valid[..., None]
    for _ in range(_RINGS):
        shares = around(known)
        values, known = np.where(known, values, around(values) / shares.clip(1 / 16)), shares > 0
    return np.where(known, values, far)
