"""Values that wrap round, as a phase does. A mean across the seam would be far from both sides."""

import numpy as np

from wpdenoise.pictures.picture import Picture

_GLANCE = 512
# The values within this share of the range from either end lie at the seam.
_SEAM = 0.04
_FEWEST_AT_SEAM, _LEAST_ACROSS = 30, 0.25
# On a circle the values go on evenly past the seam: they neither thin out there nor pile up.
_EVEN = 2


def wraps(picture: Picture) -> bool:
    (low, high), (height, width, channels) = picture.clipping, picture.pixels.shape
    if channels > 1 or not 0 < high - low < np.inf:
        return False
    top, left = (max(0, side - _GLANCE) // 2 for side in (height, width))
    part = picture.part((slice(top, top + _GLANCE), slice(left, left + _GLANCE)))
    turns = (part.pixels[..., 0] - np.float64(low)) / (high - low)
    turns = turns if part.valid is None else np.where(part.valid, turns, np.nan)
    counts = np.histogram(turns[np.isfinite(turns)], round(2 / _SEAM), (0, 1))[0]
    at_seam = np.r_[counts[:3], counts[-3:]]
    if at_seam.min() < _FEWEST_AT_SEAM / 4 or at_seam.max() > _EVEN * at_seam.min():
        return False
    pairs = ((turns[1:], turns[:-1]), (turns[:, 1:], turns[:, :-1]))
    steps = np.concatenate([np.abs(a - b)[np.abs(a - 0.5) > 0.5 - _SEAM] for a, b in pairs])
    across, halfway = np.sum(steps > 0.8), np.sum(np.abs(steps - 0.5) < 0.1)
    own_side = np.sum(steps < 0.2)
    return bool(across > max(_FEWEST_AT_SEAM, _LEAST_ACROSS * own_side, 1.5 * halfway))
