"""Speckle: noise whose level is in proportion to the light, as in radar and ultrasound."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.pictures.filling import filled
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.step import Repair
from wpdenoise.pictures.units import sample_blocks

_FEWEST_BLOCKS, _FEWEST_VALUES, _MOST_ZEROS = 40, 64, 0.02
# Over this ratio of light, photon noise would fall to 0.7 of its share, and speckle keeps it.
_LEAST_RANGE, _EVEN = 2, 1.22
# Photon noise falls by more than this factor from the shadows on, before texture makes up for it.
_MOST_FALL = 1.08
# Texture in linear light follows the light too, but differs from block to block.
_MOST_SCATTER = 1.55
# The logarithm of speckle has its longer tail below. Crowded stars have theirs above.
_MOST_SKEWNESS = 0.08
# In the logarithm: noise below the first is better left linear; above the second it is no other.
_FAINT, _STRONG = 0.04, 0.45
# A point target is this many deviations above the speckle, and at least so many times its mean.
_TARGET_DEVIATIONS, _LEAST_TARGET = 5.0, 8.0
_ARM = 8
# With few looks, the logarithm has a long tail below. It is cut at this share of the neighbours.
_FEW_LOOKS, _DEEPEST = 0.6, 0.2


@dataclass(frozen=True)
class Logarithm:
    """The curve that makes speckle additive."""

    floor: float
    bias: float
    """How far the logarithm of the mean lies above the mean of the logarithms."""
    contrast: float
    """The speckle's standard deviation, as a share of the mean."""

    def apply(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values, self.floor, dtype=np.float64))

    def undo(self, logs: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        return np.exp(np.minimum(logs + self.bias, 700, dtype=np.float64))

    def slope(self, logs: np.ndarray) -> np.ndarray:
        return self.undo(logs)


def _falls(spreads: np.ndarray) -> bool:
    """`spreads` are in order of brightness. The median of a few scatters by chance."""
    darkest, *others = map(np.median, np.array_split(spreads, 6))
    return bool(darkest > (_MOST_FALL + (len(spreads) / 6) ** -0.5) * min(others))


def find_logarithm(pixels: np.ndarray, valid: np.ndarray | None) -> Logarithm | None:
    blocks = sample_blocks(pixels[..., pixels.shape[2] // 2], valid, 8, 2048)
    if len(blocks) < _FEWEST_BLOCKS or blocks.min() < 0 or np.mean(blocks == 0) > _MOST_ZEROS:
        return None
    least = 0.5 if pixels.dtype.kind != "f" else 0.0
    floor = max(least, float(np.quantile(blocks.mean(axis=(1, 2)), 0.01)) * 1e-4)
    logs = np.log(np.maximum(blocks, floor))
    # Pixels two apart, as speckle is often a little wider than one.
    details = logs[:, 2:] - logs[:, :-2]
    spreads = np.abs(details[:, :, 2:] - details[:, :, :-2]).mean(axis=(1, 2)) / 2 / 0.8
    # The mean of speckle says nothing of its spread (Lukacs), but the mean of its logarithm does.
    order, typical = np.argsort(blocks.mean(axis=(1, 2))), float(np.median(spreads))
    dark, bright = order[: len(order) // 6], order[-len(order) // 6 :]
    lower, upper = np.quantile(spreads, [0.2, 0.75])
    ends = [np.median(spreads[dark]), np.median(spreads[bright]), typical]
    has_range = np.median(logs[bright]) - np.median(logs[dark]) > np.log(_LEAST_RANGE)
    is_even = max(ends) < _EVEN * min(ends) and upper < _MOST_SCATTER * lower
    if not is_even or _falls(spreads[order]) or typical < (_FAINT if has_range else _STRONG):
        return None
    about = logs - logs.mean(axis=(1, 2), keepdims=True)
    skewness = np.mean(about**3, axis=(1, 2)) / (about.std(axis=(1, 2)) ** 3 + 1e-300)
    if np.median(skewness) > _MOST_SKEWNESS or np.unique(blocks).size < _FEWEST_VALUES:
        return None
    biases = np.log(np.exp(logs).mean(axis=(1, 2))) - logs.mean(axis=(1, 2))
    contrast = np.median(blocks.std(axis=(1, 2)) / blocks.mean(axis=(1, 2)))
    return Logarithm(floor, float(np.median(biases)), float(contrast))


def _point_targets(pixels: np.ndarray, speckle: Logarithm) -> np.ndarray:
    """Return the pixels that outshine the speckle on every side: steady reflectors."""
    # Wilson and Hilferty's quantile of a gamma variable.
    cube_root = 1 - speckle.contrast**2 / 9 + _TARGET_DEVIATIONS * speckle.contrast / 3
    limit, light = max(cube_root**3, _LEAST_TARGET), pixels.mean(axis=2, dtype=np.float64)
    ground = np.zeros(light.shape)
    for plane, brightest in ((light, ground), (light.T, ground.T)):
        padded, (height, width) = (
            np.pad(plane, [(2, 2), (_ARM + 2, _ARM + 2)], "reflect"),
            plane.shape,
        )
        band = reduce(np.add, (padded[at : at + height] for at in range(5)))
        arms = reduce(np.add, (band[:, at : at + width + _ARM + 5] for at in range(_ARM)))
        arms /= 5 * _ARM
        np.maximum(brightest, np.maximum(arms[:, :width], arms[:, -width:]), out=brightest)
    return light > limit * ground


def _without_pits(pixels: np.ndarray, speckle: Logarithm) -> np.ndarray:
    if speckle.contrast < _FEW_LOOKS:
        return pixels
    result = pixels.copy()
    for plane in np.moveaxis(result, 2, 0):
        around = sliding_window_view(np.pad(plane, 1, "reflect"), (3, 3))
        for top in range(0, len(plane), 256):
            least = _DEEPEST * np.median(around[top : top + 256], axis=(2, 3))
            np.maximum(
                plane[top : top + 256], least.astype(plane.dtype), out=plane[top : top + 256]
            )
    return result


@dataclass(frozen=True)
class Reflectors(Repair):
    """Keeps point targets as they are, and lifts the deepest pits of the speckle."""

    speckle: Logarithm

    def applied(self, picture: Picture) -> Picture:
        targets = _point_targets(picture.pixels, self.speckle)
        pixels = filled(picture.pixels, ~targets, picture.clipping[0])
        return replace(picture.keeping(targets), pixels=_without_pits(pixels, self.speckle))
