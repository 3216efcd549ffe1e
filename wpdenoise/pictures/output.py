"""Putting a picture's estimate back into an array, within its range and type."""

import numpy as np

from wpdenoise.pictures.flat import flat_areas
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.pictures.rounding import round_keeping_sums

_MEASURED_ROWS = 3
_CLIPPED = 0.02


def _limits(dtype: np.dtype) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    # 2**63 - 1 rounds up as a float, and would wrap round.
    return np.iinfo(dtype).min, np.iinfo(dtype).max - (2048 if dtype.itemsize == 8 else 0)


class Output:
    """Writes a picture's estimate into arrays like its raster, which start out as the input.

    With `keeps_range`, results stay within the picture's range. With `measures_light`, `close`
    tells how the light changed.
    """

    def __init__(
        self,
        picture: Picture,
        samples: np.ndarray,
        deviation: np.ndarray | None,
        *,
        keeps_range: bool,
        keeps_flat_areas: bool,
        measures_light: bool,
    ) -> None:
        self._picture, self.keeps_flat_areas = picture, keeps_flat_areas
        self._arrays = [samples] if deviation is None else [samples, deviation]
        self._parts = [picture.place.of(array) for array in self._arrays]
        least, most = _limits(self._parts[0].dtype)
        low, high = picture.clipping if keeps_range else (least, most)
        self._range = max(low, least), min(high, most)
        self._measures_light = measures_light
        self._sums: list[tuple[float, ...]] = []
        if deviation is not None and picture.valid is not None:
            self._parts[1][~picture.valid] = np.nan

    def store_repairs(self, read: Picture) -> None:
        """Write the repaired samples, which stand wherever no estimate follows."""
        picture = self._picture
        is_new = picture.pixels != read.pixels
        for untouched in (None if picture.valid is None else ~picture.valid, picture.kept):
            is_new &= True if untouched is None else ~untouched[..., None]
        values = picture.pixels[is_new].astype(np.float64).clip(*self._range)
        self._parts[0][is_new] = values if self._parts[0].dtype.kind == "f" else np.rint(values)

    def store(
        self,
        region: Region,
        mean: np.ndarray,
        deviation: np.ndarray | None = None,
        *,
        keeps_sums: bool = False,
    ) -> None:
        """Write a region's planes ``(channels, h, w)``, which are overwritten."""
        picture = self._picture
        changed = True if picture.valid is None else picture.valid[region]
        flat = flat_areas(picture.pixels, region) if self.keeps_flat_areas else None
        changed = changed if flat is None else changed & ~flat
        changed = changed if picture.kept is None else changed & ~picture.kept[region]
        np.clip(mean, *self._range, out=mean)
        if self._measures_light:
            self._measure(region, mean, changed)
        if keeps_sums:
            for plane in mean:
                np.copyto(plane, 0, where=np.logical_not(changed))
                round_keeping_sums(plane)
        elif self._parts[0].dtype.kind != "f":
            np.rint(mean, out=mean)
        for part, planes in zip(self._parts, (mean, deviation)):
            for channel, plane in enumerate(() if planes is None else planes):
                np.copyto(part[*region, channel], plane, "unsafe", changed)

    def _measure(self, region: Region, mean: np.ndarray, changed: np.ndarray | bool) -> None:
        """Note the light above black before and after, and how many are at it, in some rows."""
        black, rows = self._picture.clipping[0], slice(None, None, _MEASURED_ROWS)
        before = np.moveaxis(self._picture.pixels[region][rows], 2, 0)
        where = changed if isinstance(changed, bool) else changed[rows]
        with np.errstate(over="ignore", invalid="ignore"):
            sums = (
                np.sum(each - np.float64(black), where=where) for each in (before, mean[:, rows])
            )
            self._sums.append((*sums, np.sum(before == black, where=where), before.size))

    def widen(self, deviation: np.ndarray) -> None:
        """Add an independent error, ``(H, W, channels)``, to the uncertainty that is stored."""
        np.hypot(self._parts[1], deviation, out=self._parts[1])

    def close(self) -> float:
        """Finish, and return the share by which the light of a picture clipped at black changed."""
        for array, part in zip(self._arrays, self._parts):
            self._picture.place.put(array, part)
        before, after, black, size = np.sum([(0, 0, 0, 0), *self._sums], axis=0)
        return float(after / before - 1) if 0 < before < np.inf and black > _CLIPPED * size else 0.0
