"""A camera's black and white. Neither depends on the scene, or a series would flicker."""

from typing import Any

import numpy as np

# Where these saturate, by darktable's measurement. Their files do not say, and nor does LibRaw.
_UNSTATED_WHITES = {"Canon EOS 30D": 3398}
_FEWEST_SATURATED, _LEAST_CEILING = 16, 0.75
# The masked columns nearest to the picture catch some of its light.
_STRAY_COLUMNS, _FEWEST_COLUMNS = 6, 16


def _stated_limit(raw: Any) -> int:
    limit = min([raw.white_level, *filter(None, raw.camera_white_level_per_channel or ())])
    # Some cameras state it for other bits than they store.
    return int(limit if limit >= _LEAST_CEILING * raw.white_level else raw.white_level)


def white_of(raw: Any, model: str) -> int:
    """Canon's sensors saturate at the limit that they state. Those of other makers go beyond it."""
    if model in _UNSTATED_WHITES:
        return _UNSTATED_WHITES[model]
    return _stated_limit(raw) if model.startswith("Canon") else int(raw.white_level)


def trusted_up_to(raw: Any, white: int, visible: np.ndarray) -> int:
    """Return the value from which pixels are saturated, and so are left as they are."""
    limit, highest = min(white, _stated_limit(raw)), int(visible.max())
    is_a_ceiling = np.count_nonzero(visible == highest) >= _FEWEST_SATURATED
    return highest if is_a_ceiling and _LEAST_CEILING * white < highest < limit else limit


def refined_blacks(blacks: np.ndarray, samples: np.ndarray, top: int, left: int) -> np.ndarray:
    """Return a 2×2 cell's blacks as the masked columns measure them, if LibRaw's are those, cut.

    It drops their fractions, and a step between the two greens shows as a maze in the shadows.
    """
    if blacks.shape != (2, 2) or left < _FEWEST_COLUMNS:
        return blacks
    masked = samples[top:, _STRAY_COLUMNS + left % 2 : left - _STRAY_COLUMNS, 0]
    measured = np.array([[masked[i::2, j::2].mean() for j in (0, 1)] for i in (0, 1)])
    if np.abs(measured - blacks).max() > 1.25:
        return blacks
    # Some developers drop fractions too, so a black that is all but whole is written as that.
    return np.where(
        np.abs(measured - np.rint(measured)) < 0.15, np.rint(measured), measured.round(2)
    )
