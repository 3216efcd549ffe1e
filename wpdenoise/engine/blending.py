"""A region's tiles, blended; and averaged over shifted and mirrored copies of the picture."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wpdenoise.core.tiling import Blender
from wpdenoise.engine.windows import Windows, span_of
from wpdenoise.noise.model import is_compression
from wpdenoise.pictures.picture import Region
from wpdenoise.priors.base import BackEnd, TilePrior

# NumPy copies strided rows that are shorter than its buffer, which is slower than looping on them.
_UFUNC_BUFFER = 128

# Is given rows of the picture, each time lower down, and works out a region's mean there and
# perhaps its variance: ``(1 or 2, channels, h, w)``, in opponent channels and units of the noise.
Layers = Callable[[slice], np.ndarray]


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
) -> Iterator[np.ndarray]:
    """Yield one copy's layers band by band, as they lie in that copy."""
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
    if isinstance(prior, BackEnd):
        yield prior.blended(window, (down.core, across.core), variance)
        return
    rows, columns = down.tiles(geometry), across.tiles(geometry)
    empty_blender = partial(
        Blender,
        1 + variance,
        window.shape[0],
        columns=columns,
        side=geometry.side,
        stride=geometry.stride,
        dtype=prior.needs.dtype,
    )
    blender: Blender | None = None
    for batch in prior.posteriors(window, rows, columns, calibrated=variance):
        if blender is None or batch.rows != blender.rows:
            if blender:
                yield blender.result(down.core, across.core, is_last=False)
            blender = empty_blender(rows=batch.rows, above=blender)
        layers = [batch.estimate(), batch.variance()] if variance else [batch.estimate()]
        blender.add(batch.channel, batch.rows, batch.columns, layers, batch.weight)
    assert blender
    yield blender.result(down.core, across.core, is_last=True)


def _summed(
    windows: Windows, prior: TilePrior, region: Region, copies: list[_Copy], variance: bool
) -> Iterator[np.ndarray]:
    """Yield the copies' mean as one band, since they do not finish its rows in the same order."""
    shape = (1 + variance, windows.picture.pixels.shape[2], *(a.stop - a.start for a in region))
    total: np.ndarray = np.zeros(shape, prior.needs.dtype)
    for copy in copies:
        left = total[..., :: -1 if copy.mirrored[0] else 1, :: -1 if copy.mirrored[1] else 1]
        left = left.swapaxes(2, 3) if copy.transposed else left
        for band in _blended(windows, prior, region, copy, variance):
            left[:, :, : band.shape[2]] += band
            left = left[:, :, band.shape[2] :]
    yield np.divide(total, len(copies), out=total)


def _reader(bands: Iterator[np.ndarray], top: int) -> Layers:
    held: list[tuple[int, np.ndarray]] = []
    bottom = top

    def read(rows: slice) -> np.ndarray:
        nonlocal bottom
        held[:] = [(start, band) for start, band in held if start + band.shape[2] > rows.start]
        with np.errstate(under="ignore"):  # also restores the buffer size
            np.setbufsize(_UFUNC_BUFFER)
            while bottom < rows.stop:
                held.append((bottom, next(bands)))
                bottom += held[-1][1].shape[2]
        parts = [
            band[:, :, max(0, rows.start - start) : max(0, rows.stop - start)]
            for start, band in held
        ]
        return np.concatenate(parts, axis=2)

    return read


def averaged(
    windows: Windows, prior: TilePrior, region: Region, variance: bool, *, is_pilot: bool = False
) -> Layers:
    """A pilot takes other copies than its second pass will, so that their errors differ.

    A codec's noise is the exception: it is best removed on the codec's own grid.
    """
    copies = _COPIES[:: -1 if is_pilot and not is_compression(windows.noise) else 1][
        : prior.geometry.copies
    ]
    if copies == _COPIES[:1]:
        return _reader(_blended(windows, prior, region, copies[0], variance), region[0].start)
    return _reader(_summed(windows, prior, region, copies, variance), region[0].start)
