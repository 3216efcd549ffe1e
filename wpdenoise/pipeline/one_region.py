"""Denoising one region of a picture."""

from typing import NamedTuple

import numpy as np

from wpdenoise.core.colour import channel_matrix, from_opponent
from wpdenoise.core.tiling import Blender
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.flat import flat_areas
from wpdenoise.options import Options
from wpdenoise.pipeline.preparation import Setup
from wpdenoise.pipeline.regions import Region, span_of


class _Copy(NamedTuple):
    """One shifted, mirrored or transposed view of the picture."""

    shifts: tuple[int, int] = (0, 0)
    mirrored: tuple[bool, bool] = (False, False)
    transposed: bool = False


_BEST_COPIES = [
    _Copy(shifts, (bool(index & 1), bool(index & 2)), bool(index & 4))
    for index, shifts in enumerate([(0, 0), (6, 2), (1, 7), (3, 5), (2, 4), (4, 6), (7, 3), (5, 1)])
]


def _estimate_copy(setup: Setup, region: Region, copy: _Copy, *, variance: bool) -> np.ndarray:
    """Return the region's estimate and, if asked, its variance: ``(1 or 2, channels, h, w)``."""
    geometry = setup.model.geometry
    spans = [
        span_of(axis, size, geometry, shift)
        for axis, size, shift in zip(region, setup.picture.pixels.shape, copy.shifts)
    ]
    down, across = (
        span.reversed() if mirror else span for span, mirror in zip(spans, copy.mirrored)
    )
    window = setup.window(down, across, transposed=copy.transposed)
    if copy.transposed:
        down, across = across, down
    rows, columns = down.tiles(geometry), across.tiles(geometry)
    channels = len(window.planes)
    blender = Blender(
        1 + variance, channels, rows, columns, geometry.side, geometry.stride, setup.model.dtype
    )
    for batch in setup.model.posteriors(window, rows, columns, calibrated=variance):
        layers = [batch.estimate(), batch.variance()] if variance else [batch.estimate()]
        blender.add(batch.channel, batch.rows, batch.columns, layers, batch.weight)
    result = blender.result(down.core, across.core)
    if copy.transposed:
        result = result.swapaxes(2, 3)
    return result[..., :: -1 if copy.mirrored[0] else 1, :: -1 if copy.mirrored[1] else 1]


def _limits(dtype: np.dtype) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    # 2**63 - 1 rounds up as a float, and would wrap round.
    return np.iinfo(dtype).min, np.iinfo(dtype).max - (2048 if dtype.itemsize == 8 else 0)


def restore_region(
    setup: Setup, options: Options, region: Region, image: np.ndarray, deviation: np.ndarray | None
) -> None:
    """Write a region's result into `image`, and its uncertainty into `deviation`."""
    copies = _BEST_COPIES if options.effort == "best" else [_Copy()]
    layers = _estimate_copy(setup, region, copies[0], variance=deviation is not None)
    for copy in copies[1:]:
        layers += _estimate_copy(setup, region, copy, variance=deviation is not None)
    if len(copies) > 1:
        layers /= len(copies)
    picture, sigma, estimate = setup.picture, setup.noise.sigma, from_opponent(layers[0])
    (low, high), (least, most) = picture.clipping, _limits(image.dtype)
    is_literal = options.prior_name == "paper"
    changed = True if picture.valid is None else picture.valid[region]
    if not is_literal:
        least, most = max(low, least), min(high, most)
        flat = flat_areas(picture.pixels, region)
        changed = changed if flat is None else changed & ~flat
    if options.prior_name == "fitted" and setup.noise.kind == "white":
        estimate = declip(estimate, *setup.normalised(np.array([low, high])))
    for channel, plane in enumerate(estimate):
        # Adding only the change keeps the precision of values that float32 cannot hold.
        values: np.ndarray = picture.pixels[*region, channel].astype(setup.exact_type)
        plane -= setup.normalised(values)
        values += np.multiply(plane, sigma, dtype=values.dtype)
        np.clip(
            values if image.dtype.kind == "f" else np.rint(values, out=values),
            least,
            most,
            out=values,
        )
        for target in range(channel, image.shape[2], len(estimate)):
            np.copyto(image[*region, target], values, "unsafe", changed)
    if deviation is not None:
        variance = np.tensordot(layers[1], channel_matrix(len(estimate)) ** 2, (0, 0))
        np.copyto(deviation[region], np.sqrt(variance) * sigma, where=np.expand_dims(changed, -1))
