"""Recognising a colour sensor's raw frame, stored as grey."""

import numpy as np

from wpdenoise.pictures.units import sample_blocks

SITES = [(slice(row, None, 2), slice(column, None, 2)) for row in (0, 1) for column in (0, 1)]

_BLOCK = 16
_FEWEST_BLOCKS = 4
_SIGNIFICANT = 6
# In units of the finest detail. A weaker pattern does no harm when it is smoothed away.
_WEAKEST = 0.2


def _patterns() -> np.ndarray:
    """Return filters for the three patterns of period 2, and for two frequencies beside each.

    The window makes them blind to smooth light, and to edges.
    """
    position = np.arange(_BLOCK) + 0.5
    window = np.sin(np.pi * position / _BLOCK) ** 2
    signs = (-1.0) ** np.arange(_BLOCK)
    fast, beside = window * signs, window * signs * np.cos(4 * np.pi * position / _BLOCK)
    bands = [
        [(window, fast), (window, beside), (window, beside)],
        [(fast, window), (beside, window), (beside, window)],
        [(fast, fast), (fast, beside), (beside, fast)],
    ]
    filters = np.array([[np.outer(*pair).ravel() for pair in band] for band in bands])
    return filters / np.linalg.norm(filters, axis=2, keepdims=True)


_PATTERNS = _patterns()


def is_mosaic(plane: np.ndarray, mask: np.ndarray | None) -> bool:
    """Return whether the four sites of a 2×2 cell differ all over the plane.

    Odd and even lines alone are no mosaic: scanners and interlaced video have those.
    """
    blocks = sample_blocks(plane, mask, _BLOCK, 512)
    if len(blocks) < _FEWEST_BLOCKS:
        return False
    responses = _PATTERNS @ blocks.reshape(len(blocks), -1).T
    own, others = responses[:, 0], np.median(np.abs(responses[:, 1:]), axis=(1, 2)) / 0.6745
    # Interpolated colours leave a faint pattern too, beside detail that lacks the diagonal band.
    detail = others[2] = max(others[2], others[:2].min())
    # Colours make the pattern strong; a nearly grey scene makes it weak, but the same everywhere.
    is_strong = np.median(np.abs(own), axis=1) / 0.6745 > (2 + 12 / len(blocks) ** 0.5) * others
    level = np.abs(np.median(own, axis=1))
    is_steady = level > _SIGNIFICANT * 1.25 * others / len(blocks) ** 0.5
    across, down, diagonal = is_strong | (is_steady & (level > _WEAKEST * 10 * detail))
    return bool(detail > 0 and (diagonal or (across and down)))
