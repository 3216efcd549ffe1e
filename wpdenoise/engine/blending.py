"""A region's tiles, blended; and averaged over shifted and mirrored copies of the picture."""

from typing import NamedTuple

import numpy as np

from wpdenoise.core.tiling import Blender
from wpdenoise.engine.windows import Windows, span_of
from wpdenoise.pictures.picture import Region
from wpdenoise.priors.base import TilePrior

# NumPy copies strided rows that are shorter than its buffer, which is slower than looping on them.
_UFUNC_BUFFER = 128


class _Copy(NamedTuple):
    """One shifted, mirrored or transposed view of the picture."""

    shifts: tuple[int, int]
    mirrored: tuple[bool, bool]
    transposed: bool


# Shifts of under five pixels add no tiles to a picture whose sides are multiples of 32.
_COPIES = [
    _Copy((0, 0), (False, False), False),
    _Copy((2, 2), (True, False), True),
    _Copy((3, 1), (False, True), False),
    _Copy((1, 3), (True, True), True),
]


def _blended(
    windows: Windows, prior: TilePrior, region: Region, copy: _Copy, variance: bool
) -> np.ndarray:
    """Return one copy's mean and, if asked, its variance: ``(1 or 2, channels, h, w)``."""
    geometry = prior.geometry
    spans = [
        span_of(axis, size, geometry, shift)
        for axis, size, shift in zip(region, windows.picture.pixels.shape, copy.shifts)
    ]
    down, across = (
        span.reversed() if mirror else span for span, mirror in zip(spans, copy.mirrored)
    )
    window = windows.cut(down, across, turned=copy.transposed)
    if copy.transposed:
        down, across = across, down
    rows, columns = down.tiles(geometry), across.tiles(geometry)
    channels = len(window.planes)
    blender = Blender(
        1 + variance, channels, rows, columns, geometry.side, geometry.stride, prior.needs.dtype
    )
    for batch in prior.posteriors(window, rows, columns, calibrated=variance):
        layers = [batch.estimate(), batch.variance()] if variance else [batch.estimate()]
        blender.add(batch.channel, batch.rows, batch.columns, layers, batch.weight)
    del window, batch
    result = blender.result(down.core, across.core)
    if copy.transposed:
        result = result.swapaxes(2, 3)
    return result[..., :: -1 if copy.mirrored[0] else 1, :: -1 if copy.mirrored[1] else 1]


def averaged(
    windows: Windows, prior: TilePrior, region: Region, variance: bool, *, is_pilot: bool = False
) -> np.ndarray:
    """Return the mean and, if asked, the variance, in opponent channels and units of the noise.

    A pilot takes other copies than its second pass will, so that their errors differ.
    """
    first, *others = _COPIES[:: -1 if is_pilot else 1][: prior.geometry.copies]
    with np.errstate(under="ignore"):  # also restores the buffer size
        np.setbufsize(_UFUNC_BUFFER)
        layers = _blended(windows, prior, region, first, variance)
        for copy in others:
            layers += _blended(windows, prior, region, copy, variance)
    return np.divide(layers, 1 + len(others), out=layers) if others else layers


def area_read(windows: Windows, prior: TilePrior, region: Region) -> Region:
    """Return the part of the picture that `averaged` reads for a region."""
    shifts = zip(*(copy.shifts for copy in _COPIES[: prior.geometry.copies]))
    sources = (
        np.concatenate([span_of(axis, size, prior.geometry, shift).source for shift in own])
        for axis, size, own in zip(region, windows.picture.pixels.shape, shifts)
    )
    down, across = (slice(int(source.min()), int(source.max()) + 1) for source in sources)
    return down, across
