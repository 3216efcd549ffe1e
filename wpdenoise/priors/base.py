"""What every prior takes and gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.companions.base import Companions, Draft
from wpdenoise.core import walsh
from wpdenoise.core.posterior import Posterior
from wpdenoise.core.tiling import extract_tiles, under_tiles
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Region

# In units of the noise. Beyond this, float32 rounding would swamp the noise, and squares overflow.
FLOAT32_LIMIT = 1e6


@dataclass(frozen=True)
class Needs:
    """What a prior asks of the stages around it. Each prior's module has its `NEEDS`."""

    declipping: bool = False
    """It gives the mean of the clipped noise, whose bias the engine must undo."""
    dtype: type = np.float32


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
    widest: int
    """No region is wider, so that a few of its rows stay small."""
    copies: int = 1
    """How many shifted, mirrored and transposed copies of the picture to average."""


def plain_geometry(side: int, stride: int) -> Geometry:
    """Return the geometry of a prior that looks at nothing but the tile."""
    largest = max(512, 4 * side) ** 2
    return Geometry(side, stride, side - stride, side, stride, 1, largest, largest)


def coefficients_of(plane: np.ndarray, rows: range, columns: range, grid: Geometry) -> np.ndarray:
    """Return the coefficients of a block of one plane's tiles."""
    side, stride = grid.side, grid.stride
    tiles = extract_tiles(under_tiles(plane[None], rows, columns, side, stride), side, stride)
    return walsh.forward(tiles).reshape(side * side, -1)


@dataclass(frozen=True)
class Band:
    """Some rows of a window."""

    planes: np.ndarray
    """Grey or RGB, ``(channels, h, W)``."""
    companions: Companions
    """They are empty in a first pass."""
    level: np.ndarray | None
    """``(1, h, W)``: the level of white noise, if it is known at every pixel."""


@dataclass(frozen=True)
class Window:
    """A region with its halo. Everything is in units of the typical noise."""

    shape: tuple[int, int, int]
    """``(channels, H, W)``."""
    noise: NoiseModel
    clipping: tuple[float, float]
    band: Callable[[slice], Band]
    """Reads some of its rows."""
    has_tall_bands: bool = False
    """Whether memory can be spent on speed."""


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

    @cached_property
    def whitened_mean(self) -> np.ndarray:
        return self.posterior.mean()

    def estimate(self) -> np.ndarray:
        """Return the denoised tiles."""
        mean = self.whitened_mean
        tiles = walsh.inverse(mean if self.scale is None else mean * self.scale)
        if self.first_coefficient is not None:
            tiles += self.first_coefficient / len(tiles)
        return tiles

    def variance(self) -> np.ndarray:
        """Return the variance of each pixel of `estimate`."""
        variance = self.posterior.variance(self.scale)
        if self.calibration is not None:
            variance *= self.calibration[0]
            variance += self.calibration[1:].reshape(4, 4, -1).repeat(2, axis=0).repeat(2, axis=1)
        return variance


@dataclass(frozen=True)
class FirstPass:
    """How a prior gets its companions: from a draft, which another prior makes."""

    prior: "TilePrior"
    companions_of: Callable[[Draft, Scheduler], list[np.ndarray]]


class TilePrior(Protocol):
    """A prior that is ready for one picture. Its module's `for_picture` makes it."""

    geometry: Geometry
    needs: Needs
    first_pass: FirstPass | None

    def posteriors(
        self, window: Window, rows: range, columns: range, *, calibrated: bool = False
    ) -> Iterator[TileBatch]:
        """Yield the posteriors of a block of the window's tile grid, from the top down."""
        ...


@runtime_checkable
class BackEnd(Protocol):
    """A prior that also blends its tiles, wherever it keeps them."""

    def blended(self, window: Window, core: Region, variance: bool) -> np.ndarray:
        """Return the mean and perhaps the variance of a part, ``(1 or 2, channels, h, w)``."""
        ...
