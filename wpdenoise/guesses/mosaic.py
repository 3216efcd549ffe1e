"""Recognising a colour sensor's raw frame, stored as grey."""

from dataclasses import dataclass

import numpy as np

from wpdenoise.common.sensor import Pattern
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.step import Repair
from wpdenoise.pictures.units import robust_sigma, sample_blocks

SITES = [(slice(row, None, 2), slice(column, None, 2)) for row in (0, 1) for column in (0, 1)]

_BLOCK = 16
_FEWEST_BLOCKS = 4
_SIGNIFICANT = 6
# In units of the finest detail. A weaker pattern does no harm when it is smoothed away.
_WEAKEST = 0.2
# Greens differ by under this share of what colours do, or by no more than noise makes them.
_GREENS_AGREE, _BY_CHANCE = 0.3, 0.35
_MOST_REPEATED = 0.25
_FEWEST_SATURATED = 16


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


def _repeats_lines(blocks: np.ndarray) -> bool:
    """Cells of three pixels, as a code has, leave a gap in the spectrum beside the patterns."""
    is_repeat = (blocks[:, 1:] == blocks[:, :-1]).all(axis=2) & (np.ptp(blocks[:, 1:], axis=2) > 0)
    return bool(is_repeat.mean() > _MOST_REPEATED)


def is_mosaic(plane: np.ndarray, mask: np.ndarray | None) -> bool:
    """Return whether the four sites of a 2×2 cell differ all over the plane.

    Odd and even lines alone are no mosaic: scanners and interlaced video have those.
    """
    blocks = sample_blocks(plane, mask, _BLOCK, 512)
    if len(blocks) < _FEWEST_BLOCKS or _repeats_lines(blocks):
        return False
    responses = _PATTERNS @ blocks.reshape(len(blocks), -1).T
    own, others = responses[:, 0], robust_sigma(responses[:, 1:], axis=(1, 2))
    # Interpolated colours leave a faint pattern too, beside detail that lacks the diagonal band.
    detail = others[2] = max(others[2], others[:2].min())
    # Colours make the pattern strong; a nearly grey scene makes it weak, but the same everywhere.
    is_strong = robust_sigma(own, axis=1) > (2 + 12 / len(blocks) ** 0.5) * others
    level = np.abs(np.median(own, axis=1))
    is_steady = level > _SIGNIFICANT * 1.25 * others / len(blocks) ** 0.5
    across, down, diagonal = is_strong | (is_steady & (level > _WEAKEST * 10 * detail))
    return bool(detail > 0 and (diagonal or (across and down)))


def bayer_pattern(plane: np.ndarray, mask: np.ndarray | None) -> Pattern | None:
    """Return the pattern whose greens agree; None if no two pixels of the cell do.

    Which of the others is red makes no difference.
    """
    blocks = sample_blocks(plane, mask, _BLOCK, 512)
    if not len(blocks):
        return None
    # Each site's mean, weighted so that all four are centred on the same point.
    window = np.sin(np.pi * (np.arange(_BLOCK) + 0.5) / _BLOCK) ** 2
    weighted = blocks * np.outer(window, window) * (4 / _BLOCK) ** 2
    a, b, c, d = (weighted[:, *site].sum(axis=(1, 2)) for site in SITES)
    falling, rising = np.median(np.abs(a - d)), np.median(np.abs(b - c))
    detail = np.median(np.abs(np.diff(blocks[:, ::2, ::2], axis=2)))
    colours = max(falling, rising, np.median(np.abs(a + d - b - c)) / 2)
    if min(falling, rising) > max(_GREENS_AGREE * colours, _BY_CHANCE * detail):
        return None
    return ((1, 0), (2, 1)) if falling < rising else ((0, 1), (1, 2))


def saturation_of(picture: Picture) -> float | None:
    """Return the value from which a mosaic's pixels are saturated, if any are."""
    highest, white = picture.clipping[1], picture.sensor.white if picture.sensor else np.inf
    is_a_ceiling = np.count_nonzero(picture.pixels == highest) >= _FEWEST_SATURATED
    ceiling = min(white, highest if is_a_ceiling else np.inf)
    return float(ceiling) if np.isfinite(ceiling) else None


@dataclass(frozen=True)
class Saturation(Repair):
    """Keeps the pixels that have reached this value as they are."""

    value: float

    def applied(self, picture: Picture) -> Picture:
        return picture.keeping(picture.pixels.max(axis=2) >= self.value)
