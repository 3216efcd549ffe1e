"""The window of pixels that a region depends on, in the units that the priors work in."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.companions.base import Companions
from wpdenoise.core.tiling import mirrored
from wpdenoise.engine.room import Room
from wpdenoise.noise.model import NoiseModel, transposed
from wpdenoise.pictures.picture import Picture, Region, centre_of, float_type
from wpdenoise.priors.base import FLOAT32_LIMIT, Band, Geometry, Needs, Window


@dataclass(frozen=True)
class Span:
    """One axis of a region's window."""

    source: np.ndarray
    """The picture's index for each pixel of the window, mirrored beyond the picture's ends."""
    core: slice
    """Where the region lies in the window."""

    def reversed(self) -> "Span":
        size = len(self.source)
        return Span(self.source[::-1], slice(size - self.core.stop, size - self.core.start))

    def tiles(self, geometry: Geometry) -> range:
        """Return the window's tiles that touch the region."""
        count = (len(self.source) - geometry.side) // geometry.stride + 1
        first = max(0, (self.core.start - geometry.side) // geometry.stride + 1)
        return range(first, min(count, (self.core.stop - 1) // geometry.stride + 1))


def span_of(region: slice, size: int, geometry: Geometry, shift: int = 0) -> Span:
    """Return a region's window along one axis.

    Every window is cut from the same padded picture and the same tile grid, so the result does not
    depend on how the picture was divided. `shift` moves that grid.
    """

    def whole_tiles(length: int) -> int:
        step = geometry.stride * geometry.tile_multiple
        overlap = geometry.side - geometry.stride
        return overlap + max(1, math.ceil((length - overlap) / step)) * step

    lead = geometry.lead + shift
    padded = whole_tiles(lead + size + geometry.lead)
    start = max(0, lead + region.start - geometry.halo) // geometry.alignment * geometry.alignment
    length = whole_tiles(min(padded, lead + region.stop + geometry.halo) - start)
    start = min(start, padded - length)
    source = mirrored(np.arange(start, start + length) - lead, size)
    return Span(source, slice(lead + region.start - start, lead + region.stop - start))


def _bounds(indices: np.ndarray) -> slice:
    return slice(int(indices.min()), int(indices.max()) + 1)


class Windows:
    """Cuts windows from a picture, as ``(pixels - centre) / noise.sigma``."""

    def __init__(
        self, picture: Picture, noise: NoiseModel, needs: Needs, room: Room | None = None
    ) -> None:
        self.room = room or Room()
        self.picture, self.noise, self._dtype = picture, noise, needs.dtype
        self._companions_of: Callable[[Region], Companions] = lambda _: Companions([], [])
        self._centre = centre_of(picture)
        brightness, levels = (noise.brightness - self._centre) / noise.sigma, noise.levels
        self.unit_noise = replace(
            noise, brightness=brightness, levels=levels / noise.sigma, coarser=None
        )
        self.exact_type = float_type(picture.pixels) if needs.dtype is np.float32 else np.float64

    def with_companions(self, companions_of: Callable[[Region], Companions]) -> "Windows":
        guided = copy.copy(self)
        guided._companions_of = companions_of
        return guided

    def normalised(self, values: np.ndarray) -> np.ndarray:
        scaled = np.subtract(values, self._centre, dtype=self.exact_type)
        with np.errstate(over="ignore"):
            scaled /= max(self.noise.sigma, float(np.finfo(scaled.dtype).tiny))
        limit = FLOAT32_LIMIT if self._dtype is np.float32 else 1e100
        return np.clip(scaled, -limit, limit, out=scaled).astype(self._dtype, copy=False)

    def _band(self, rows: np.ndarray, columns: np.ndarray, turned: bool) -> Band:
        area = _bounds(rows), _bounds(columns)

        def arranged(planes: np.ndarray) -> np.ndarray:
            for axis, (wanted, bounds) in enumerate(zip((rows, columns), area), start=1):
                if not np.array_equal(wanted, np.arange(bounds.start, bounds.stop)):
                    planes = planes.take(wanted - bounds.start, axis)
            return np.ascontiguousarray(planes.swapaxes(1, 2) if turned else planes)

        level = self.picture.level
        if level is not None:
            level = arranged(level[None, *area]) / self.noise.sigma
            level = np.minimum(level, FLOAT32_LIMIT).astype(np.float32)
        planes = arranged(np.moveaxis(self.picture.pixels[area], 2, 0))
        companions = self._companions_of(area)
        for part in companions:
            for index, each in enumerate(part):
                part[index] = arranged(each)
        return Band(self.normalised(planes), companions, level)

    def cut(self, down: Span, across: Span, *, turned: bool = False) -> Window:
        def band(rows: slice) -> Band:
            if turned:
                return self._band(down.source, across.source[rows], turned)
            return self._band(down.source[rows], across.source, turned)

        low, high = self.normalised(np.array(self.picture.clipping))
        height, width = (len(span.source) for span in (down, across)[:: -1 if turned else 1])
        noise = transposed(self.unit_noise) if turned else self.unit_noise
        shape = self.picture.pixels.shape[2], height, width
        return Window(shape, noise, (low, high), band, self.room.has_tall_bands)
