"""A picture: the grey or RGB samples that are denoised as one, and where they come from."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from wpdenoise.common.sensor import Pattern, Sensor
from wpdenoise.pictures.filling import filled
from wpdenoise.pictures.lines import aligned, lines_within
from wpdenoise.pictures.raster import Raster
from wpdenoise.pictures.units import pixel_sample

Region = tuple[slice, slice]
_PATCH = 16


class Curve(Protocol):
    """A function of the light that evens out its noise."""

    def apply(self, values: np.ndarray, /) -> np.ndarray: ...

    def undo(self, means: np.ndarray, variance: np.ndarray | float = 0.0, /) -> np.ndarray:
        """Return the light that has these means on the curve, and noise of this variance there."""
        ...

    def slope(self, means: np.ndarray, /) -> np.ndarray:
        """Return how much light one unit on the curve stands for."""
        ...


@dataclass(frozen=True)
class Place:
    """Which samples of a plane make a picture, axis by axis."""

    rows: slice
    columns: slice
    channels: slice
    runs: tuple[np.ndarray, np.ndarray] | None = None
    """How often each of the picture's rows and columns is repeated in the raster."""
    mask: np.ndarray | None = None
    """False for those pixels of the plane that are no part of the picture, such as a scale bar."""
    pattern: Pattern | None = None
    """For a mosaic that is denoised in colour."""
    shift: int = 0
    """How far its odd rows lie to the right."""
    part: str | None = None
    """Of complex samples, "real" or "imag"."""

    @property
    def is_moved(self) -> bool:
        """Whether its pixels lie elsewhere in the picture than in the plane."""
        return self.runs is not None or bool(self.shift)

    @property
    def is_field(self) -> bool:
        return bool(self.rows.step) and not self.is_site

    @property
    def is_site(self) -> bool:
        return bool(self.columns.step)

    @property
    def key(self) -> Hashable:
        """What the pictures of different planes share if they show the same thing."""
        return (
            self.channels.start,
            self.rows.start,
            self.columns.start,
            self.runs is None,
            self.pattern,
            self.shift,
            self.part,
        )

    def of(self, array: np.ndarray) -> np.ndarray:
        """Return the picture's part of an array like the plane: a view, unless it `is_moved`."""
        return self.of_plane(self._own(array))

    def _own(self, array: np.ndarray) -> np.ndarray:
        channels = array[..., self.channels]
        return getattr(channels, self.part) if self.part and array.dtype.kind == "c" else channels

    def of_plane(self, plane: np.ndarray) -> np.ndarray:
        part = plane[self.rows, self.columns]
        for axis, runs in enumerate(self.runs or ()):
            part = part.take(np.cumsum(runs) - 1, axis)
        return aligned(part, self.shift) if self.shift else part

    def put(self, array: np.ndarray, values: np.ndarray) -> None:
        """Write back what `of` returned, if that was a copy."""
        if self.runs is not None:
            repeated = values.repeat(self.runs[0], 0).repeat(self.runs[1], 1)
            array[self.rows, self.columns, self.channels] = repeated
        for rows, columns in lines_within(array.shape[1], self.shift) if self.shift else ():
            self._own(array)[rows] = values[rows, columns]


@dataclass(frozen=True)
class Picture:
    place: Place
    pixels: np.ndarray
    """``(H, W, 1 or 3)``, with invalid pixels filled in."""
    valid: np.ndarray | None
    """``(H, W)``, or None if every pixel is valid."""
    clipping: tuple[float, float]
    """The lowest and highest value. Many pixels at either mean that the noise was clipped there."""
    curve: Curve | None = None
    """What the light went through to become `pixels`."""
    centre: float | None = None
    """A typical value, where several pictures must agree on one."""
    core: Region | None = None
    """The part whose estimate is wanted, if the rest is only its halo."""
    kept: np.ndarray | None = None
    """``(H, W)``: valid pixels that must stay as they were read."""
    level: np.ndarray | None = None
    """``(H, W)``: the noise's standard deviation, if the user knows it."""
    sensor: Sensor | None = None
    iso: int | None = None

    def negative(self) -> "Picture":
        pixels, (low, high) = np.negative(self.pixels, dtype=float_type(self.pixels)), self.clipping
        return replace(self, pixels=pixels, clipping=(-high, -low))

    def keeping(self, more: np.ndarray) -> "Picture":
        if not more.any():
            return self
        return replace(self, kept=more if self.kept is None else self.kept | more)

    def part(self, region: Region) -> "Picture":
        planes = {name: getattr(self, name) for name in ("pixels", "valid", "kept", "level")}
        return replace(self, **{k: v[region] for k, v in planes.items() if v is not None})

    def by_sites(self, change: Callable[["Picture"], "Picture"]) -> "Picture":
        """Change each pixel of a mosaic's cell as a picture of its own; any other as a whole."""
        if self.place.pattern is None:
            return change(self)
        pixels, period = self.pixels, len(self.place.pattern)
        for row, column in np.ndindex(period, period):
            site = np.s_[row::period, column::period]
            part = self.part(site)
            if part.pixels.size and (changed := change(part)) is not part:
                pixels = pixels.astype(changed.pixels.dtype, copy=pixels is self.pixels)
                pixels[site] = changed.pixels
        return self if pixels is self.pixels else replace(self, pixels=pixels)

    @property
    def everywhere(self) -> Region:
        return slice(0, self.pixels.shape[0]), slice(0, self.pixels.shape[1])


def centre_of(picture: Picture) -> float:
    """Return the value to subtract, so that float32 holds the rest."""
    centre = picture.centre
    return float(np.median(pixel_sample(picture.pixels))) if centre is None else centre


def range_of(pixels: np.ndarray) -> tuple[float, float]:
    return float(pixels.min()), float(pixels.max())


def valid_range(pixels: np.ndarray, valid: np.ndarray | None) -> tuple[float, float]:
    """Return the range of the valid pixels; if there are none, infinity and its negative."""
    if valid is None:
        return range_of(pixels)
    if not valid.any():
        return np.inf, -np.inf
    one = pixels[np.unravel_index(valid.argmax(), valid.shape)][0]
    low, high = (end(where=valid[..., None], initial=one) for end in (pixels.min, pixels.max))
    return float(low), float(high)


def sheet_of(pictures: list[Picture]) -> Picture:
    """Return the pictures one below another, each cut to the grid of the estimator's patches."""
    if len(pictures) == 1:
        return pictures[0]
    height, width, _ = np.min([each.pixels.shape for each in pictures], axis=0)
    step = _PATCH * (3 if pictures[0].place.pattern else 1)
    part = np.s_[: height // step * step or height, :width]
    pixels, valid, level = np.vstack([each.pixels[part] for each in pictures]), None, None
    if pictures[0].level is not None:
        level = np.vstack([each.level[part] for each in pictures if each.level is not None])
    if any(each.valid is not None for each in pictures):
        full = np.ones((height, width), bool)
        valid = np.vstack([(full if each.valid is None else each.valid)[part] for each in pictures])
    whole = replace(pictures[0], pixels=pixels, valid=valid, level=level, kept=None)
    return replace(whole, clipping=range_of(pixels))


def float_type(pixels: np.ndarray) -> type:
    """Return the smallest float type that holds the pixels' values with room to spare."""
    return np.float32 if pixels.dtype.itemsize <= 2 else np.float64


def _level(raster: Raster, place: Place) -> np.ndarray | None:
    """Opponent channels share the mean of the variances of red, green and blue."""
    if raster.levels is None:
        return None
    levels = (
        place.of(raster.levels) if raster.levels.shape[2] > 1 else place.of_plane(raster.levels)
    )
    return np.hypot.reduce(levels, axis=2, dtype=np.float64, initial=0) / levels.shape[2] ** 0.5


def valid_pixels(raster: Raster, place: Place) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a place's pixels, and which of them are valid; None if all are."""
    pixels = place.of(raster.samples)
    planes = (raster.mask, place.mask)
    masks = [place.of_plane(mask) for mask in planes if mask is not None]
    if (level := _level(raster, place)) is not None:
        masks.append(np.isfinite(level))
    if pixels.dtype.kind == "f" and not np.isfinite(range_of(pixels)).all():
        masks.append(np.isfinite(pixels).all(axis=2))
    return pixels, None if all(mask.all() for mask in masks) else np.logical_and.reduce(masks)


def _filled(picture: Picture) -> Picture:
    assert picture.valid is not None
    return replace(picture, pixels=filled(picture.pixels, picture.valid, picture.clipping[0]))


def read_picture(
    raster: Raster, place: Place, clipping: tuple[float, float] | None = None
) -> Picture:
    """`clipping` is the range of the whole picture, if the raster is only a block of it."""
    pixels, valid = valid_pixels(raster, place)
    if valid is not None:
        clipping = clipping or (valid_range(pixels, valid) if valid.any() else (0.0, 0.0))
    picture = Picture(
        place, pixels, valid, clipping or range_of(pixels), sensor=raster.sensor, iso=raster.iso
    )
    if valid is not None:
        picture = picture.by_sites(_filled)
    if (level := _level(raster, place)) is None:
        return picture
    picture = picture.keeping(level == 0)
    if valid is not None:
        level = filled(level[..., None], valid, float(level.max(where=valid, initial=0)))[..., 0]
    return replace(picture, level=level)
