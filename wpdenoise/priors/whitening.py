"""From a window's pixels to its tiles' coefficients, in which the noise has unit variance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.core.tiling import extract_tiles, under_tiles
from wpdenoise.priors.base import Band, Window
from wpdenoise.priors.conditions import SIDE, STRIDE, tile_conditions, tile_means

_ALL = slice(None)
_LEAST_LEVEL = 1e-3


class Tiles(NamedTuple):
    coefficients: np.ndarray
    first: np.ndarray
    """The first coefficient, which is set aside."""
    scale: np.ndarray | None
    """What the coefficients were divided by."""
    companions: Iterator[np.ndarray]
    """Their coefficients, one at a time so that each stays in the cache."""


def _coefficients(planes: np.ndarray, rows: range, columns: range) -> np.ndarray:
    blocks = extract_tiles(under_tiles(planes, rows, columns, SIDE, STRIDE), STRIDE, STRIDE)
    return walsh.forward_overlapping(blocks).reshape(SIDE * SIDE, -1)


def levels_of(band: Band, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise level of each tile of a band, and the network's conditions for it."""
    level, conditions = tile_conditions(band.planes, window.noise, window.clipping)
    if band.level is not None:
        variance = np.maximum(tile_means(np.square(band.level)), _LEAST_LEVEL**2)
        level = np.broadcast_to(np.sqrt(variance), level.shape)
    return level, np.vstack([conditions, *map(tile_means, band.companions.conditions)])


class Whitener:
    """Holds some rows of a window's tiles. A call takes a block, as ``(64, channels * tiles)``."""

    def __init__(self, window: Window, rows: range) -> None:
        band = window.band(slice(rows.start * STRIDE, rows[-1] * STRIDE + SIDE))
        self.level, self.conditions = levels_of(band, window)
        self.rows, self.columns = rows, range(self.level.shape[2])
        self._planes, self._companions = to_opponent(band.planes), band.companions.planes
        self._is_unit = window.noise.kind == "white" and band.level is None
        self._spectrum = window.noise.spectrum.T[:, :, None].astype(np.float32, order="C")

    def __call__(self, rows: range, columns: range, channels: slice = _ALL) -> Tiles:
        rows = range(rows.start - self.rows.start, rows.stop - self.rows.start)
        coefficients, scale = _coefficients(self._planes[channels], rows, columns), None
        first = coefficients[0].copy()
        coefficients[0] = 0
        if not self._is_unit:
            level = self.level[channels, rows.start : rows.stop, columns.start : columns.stop]
            scale = self._spectrum[:, channels] * level.reshape(len(level), -1)
            scale = scale.reshape(coefficients.shape)
            coefficients /= scale

        def companions() -> Iterator[np.ndarray]:
            for index, planes in enumerate(self._companions):
                found = _coefficients(planes[channels], rows, columns)
                if index == 0:  # the pilot; the others are differences from it
                    found[0] -= first
                yield found if scale is None else np.divide(found, scale, out=found)

        return Tiles(coefficients, first, scale, companions())
