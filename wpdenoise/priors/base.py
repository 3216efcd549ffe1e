"""What every prior takes and gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.posterior import Posterior
from wpdenoise.noise.model import NoiseModel


@dataclass(frozen=True)
class Geometry:
    """How a prior's tiles lie on an image. All but `tile_multiple` are in pixels."""

    side: int
    stride: int
    lead: int
    """How far the first tile starts before the image."""
    halo: int
    """How far away a pixel can change the result."""
    alignment: int
    """Windows start at multiples of this."""
    tile_multiple: int
    """Windows hold a multiple of this many tiles along each axis."""
    region_area: int
    """The largest region worth working on at once."""


@dataclass(frozen=True)
class Window:
    """A region with its halo. Everything is in units of the typical noise."""

    planes: np.ndarray
    """Grey or RGB, ``(channels, H, W)``."""
    noise: NoiseModel
    clipping: tuple[float, float]


@dataclass(frozen=True)
class TileBatch:
    """The posterior of a block of tiles. Its tile axis runs over channels, rows, then columns."""

    rows: range
    columns: range
    posterior: Posterior
    scale: np.ndarray | None = None
    """What the coefficients were divided by to whiten the noise."""
    first_coefficient: np.ndarray | None = None
    """The tiles' means, if they were set aside."""
    weight: np.ndarray | None = None
    calibration: np.ndarray | None = None
    """Per tile, a factor on the posterior variance, then a 4×4 map of variance to add."""
    channel: int = 0
    """The first channel in this batch."""

    def estimate(self) -> np.ndarray:
        """Return the denoised tiles."""
        coefficients = self.posterior.mean()
        if self.scale is not None:
            coefficients *= self.scale
        if self.first_coefficient is not None:
            coefficients[0] += self.first_coefficient
        return walsh.inverse(coefficients)

    def variance(self) -> np.ndarray:
        """Return the variance of each pixel of `estimate`."""
        variance = self.posterior.variance(self.scale)
        if self.calibration is not None:
            variance *= self.calibration[0]
            variance += self.calibration[1:].reshape(4, 4, -1).repeat(2, axis=0).repeat(2, axis=1)
        return variance


class TileModel(Protocol):
    geometry: Geometry
    dtype: type

    def posteriors(
        self, window: Window, rows: range, columns: range, *, calibrated: bool = False
    ) -> Iterator[TileBatch]:
        """Yield the posteriors of a block of the window's tile grid."""
        ...
