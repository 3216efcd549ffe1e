"""Odd lines that do not match the even ones: scanned the other way, or taken at another time."""

from typing import NamedTuple

import numpy as np

from wpdenoise.pictures.lines import aligned

_FARTHEST = 12
_GLANCE, _SMALLEST = 384, 48
# Lines are compared in tiles, after a mean over a few pixels has taken off much of the noise.
_TILE, _SMOOTHED = 16, 4
# The shift must do better than none in so many standard errors, and in nearly all tiles that tell.
_LEAST_SCORE, _LEAST_AGREEMENT = 5.0, 0.9
# In a comb, adjacent lines differ so many times more than the lines of one field, in squares.
_COMB, _LEAST_COMBED, _LEAST_OF_EACH_SIGN = 3.0, 0.03, 0.25
_MOST_COMBED, _FEWEST_VALUES = 0.8, 12


class Fields(NamedTuple):
    shift: int
    """How far the odd lines lie to the right. With 0, the two fields are denoised apart."""


def _tiles(values: np.ndarray, rows: int = _TILE) -> np.ndarray:
    down, across = len(values) // rows, values.shape[1] // _TILE
    cut = values[: down * rows, : across * _TILE]
    return cut.reshape(down, rows, across, _TILE).mean(axis=(1, 3)).ravel()


def _shift(lines: np.ndarray) -> tuple[int, bool]:
    """Return the likeliest shift, and whether it is all but certain."""
    odd, width = lines[1:-1:2], lines.shape[1] - 2 * _FARTHEST
    between = (lines[:-2:2] + lines[2::2])[:, _FARTHEST:][:, :width] / 2
    errors = np.array(
        [
            _tiles((odd[:, at:][:, :width] - between) ** 2, _TILE // 2)
            for at in range(2 * _FARTHEST + 1)
        ]
    )
    best = int(errors.sum(axis=1).argmin())
    if best == _FARTHEST:
        return 0, False
    # A pattern that repeats, such as a mosaic, fits the opposite shift as well.
    none, opposite = errors[_FARTHEST], errors[-1 - best]
    for other in (none, opposite):
        better = (other - errors[best]) / (other + errors[best] + 1e-300)
        gained, lost = (np.sum(np.maximum(sign * better, 0) ** 2) for sign in (1, -1))
        score = better.sum() / (np.sqrt(np.sum(better**2)) + 1e-300)
        if score < _LEAST_SCORE or gained <= _LEAST_AGREEMENT * (gained + lost):
            return best - _FARTHEST, False
    return best - _FARTHEST, bool(opposite.sum() > none.sum())


def _has_combs(lines: np.ndarray) -> bool:
    """Motion makes the odd lines brighter in some places and darker in others, but not in all."""
    adjacent, apart = (_tiles((lines[2:] - other) ** 2) for other in (lines[1:-1], lines[:-2]))
    is_comb = adjacent > _COMB * apart + 1e-300
    signs = np.resize([1, -1], len(lines) - 2)[:, None]
    is_brighter = _tiles(signs * (lines[2:] - lines[1:-1]))[is_comb] > 0
    if is_comb.sum() < 4 or not _LEAST_COMBED < is_comb.mean() < _MOST_COMBED:
        return False
    return bool(_LEAST_OF_EACH_SIGN <= is_brighter.mean() <= 1 - _LEAST_OF_EACH_SIGN)


def find_fields(samples: np.ndarray, *, forced: bool) -> Fields | None:
    height, width, _ = samples.shape
    if min(height, width) < _SMALLEST:
        return Fields(0) if forced and height > 1 else None
    top, left = (max(0, side - _GLANCE) // 4 * 2 for side in (height, width))
    middle = samples[top : top + _GLANCE, left : left + _GLANCE]
    with np.errstate(all="ignore"):
        grey = np.nan_to_num(middle.mean(axis=2, dtype=np.float64), posinf=0, neginf=0)
        sums = np.cumsum((grey - grey.mean()) / (np.ptp(grey) or 1), axis=1)
        lines = sums[:, _SMOOTHED:] - sums[:, :-_SMOOTHED]
        shift, is_certain = _shift(lines)
        has_combs = _has_combs(aligned(lines, shift) if is_certain or forced else lines)
    if (is_certain or forced) and not has_combs:
        return Fields(shift)
    is_drawn = has_combs and np.unique(grey).size < _FEWEST_VALUES
    return Fields(0) if forced or is_certain or (has_combs and not is_drawn) else None
