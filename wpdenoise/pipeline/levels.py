"""A plane whose noise is not its stack's, as under automatic gain."""

from dataclasses import replace

import numpy as np

from wpdenoise.noise.assumed import assumed_noise, level_ratio
from wpdenoise.noise.model import NoiseModel, scaled
from wpdenoise.options import Options
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.units import sample_blocks

_QUIET_SHARE, _FEWEST_CELLS, _MOST_CELLS = 0.3, 8, 2048
# Levels within this factor are the same. That of a few cells also scatters by chance.
_SAME, _SCATTER = 1.12, 1.2
_FAR = 2


def fine_ratios(treated: Picture, noise: NoiseModel) -> np.ndarray:
    """Return how much neighbouring pixels differ in some cells, in units of this noise."""
    cells = sample_blocks(
        treated.pixels[..., treated.pixels.shape[2] // 2], treated.valid, 8, _MOST_CELLS
    )
    if not len(cells):
        return np.zeros(0)
    details = np.diff(np.diff(cells, axis=1), axis=2)
    level = noise.level_at(cells.mean(axis=(1, 2)))[0] if noise.sigma else 1
    return np.asarray(np.abs(details).mean(axis=(1, 2)) / level)


def quiet(ratios: np.ndarray) -> float:
    return float(np.quantile(ratios, _QUIET_SHARE)) if len(ratios) >= _FEWEST_CELLS else 0.0


def stands_out(ratios: np.ndarray, usual: float) -> float | None:
    """Return the factor on the usual level that a plane's own differences show, if they do."""
    if not (usual and quiet(ratios)):
        return None
    factor = quiet(ratios) / usual
    return factor if max(factor, 1 / factor) > _SAME + _SCATTER / len(ratios) ** 0.5 else None


def is_far(ratios: np.ndarray, usual: float) -> bool:
    return not 1 / _FAR < (stands_out(ratios, usual) or 1) < _FAR


def own_noise(
    treated: Picture, common: NoiseModel, usual: float, options: Options
) -> NoiseModel | None:
    """Return None unless the plane's differences and its own estimate both show another level.

    The verdict stays the stack's.
    """
    factor = stands_out(fine_ratios(treated, common), usual)
    if factor is None or not (common.sigma or factor > _FAR):
        return None

    def estimated(kind: str) -> NoiseModel:
        white = options.rules.only_white
        return assumed_noise(treated, kind, None, options.factor_on, white=white)[0]

    own = estimated(options.noise_kind if common.sigma else "auto")
    is_sure = own.sigma and own.belief == 1
    if not common.sigma:
        return own if is_sure else None
    if not own.sigma and factor * _FAR < 1:
        return own
    own = own if is_sure else estimated(common.kind)
    ratio = level_ratio(own, common, treated)
    if own.sigma and (ratio > _SAME if factor > 1 else ratio * _SAME < 1):
        return replace(own, belief=common.belief)
    return scaled(common, factor) if factor * _FAR < 1 else None
