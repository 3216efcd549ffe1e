"""Denoising a whole array: picture by picture, and region by region."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wpdenoise.core.colour import channel_matrix, from_opponent
from wpdenoise.core.tiling import Blender
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pipeline.pictures import Part, split_parts
from wpdenoise.pipeline.regions import Region, plan_regions, span_of
from wpdenoise.pipeline.setup import Setup, assumed_noise, set_up
from wpdenoise.pipeline.threads import available_cores, in_threads, single_threaded_blas

_FLAT_SIDE = 8
# NumPy copies strided rows that are shorter than its buffer, which is slower than looping on them.
_UFUNC_BUFFER = 128
# Planes up to this size are shared out whole, which spares their halos.
_SMALL_PLANE = 1_000_000


class _Copy(NamedTuple):
    """One shifted, mirrored or transposed view of the picture."""

    shifts: tuple[int, int] = (0, 0)
    mirrored: tuple[bool, bool] = (False, False)
    transposed: bool = False


_BEST_COPIES = [
    _Copy(shifts, (bool(index & 1), bool(index & 2)), bool(index & 4))
    for index, shifts in enumerate([(0, 0), (6, 2), (1, 7), (3, 5), (2, 4), (4, 6), (7, 3), (5, 1)])
]


@dataclass(frozen=True)
class Restoration:
    image: np.ndarray
    uncertainty: np.ndarray | None
    noises: list[NoiseModel]


def _estimate_copy(setup: Setup, region: Region, copy: _Copy, *, variance: bool) -> np.ndarray:
    """Return the region's estimate and, if asked, its variance: ``(1 or 2, channels, h, w)``."""
    geometry = setup.model.geometry
    spans = [span_of(*axis, geometry, shift) for *axis, shift in zip(region, setup.picture.pixels.shape, copy.shifts)]
    down, across = (span.reversed() if mirror else span for span, mirror in zip(spans, copy.mirrored))
    window = setup.window(down, across, transposed=copy.transposed)
    if copy.transposed:
        down, across = across, down
    rows, columns = down.tiles(geometry), across.tiles(geometry)
    channels = len(window.planes)
    blender = Blender(1 + variance, channels, rows, columns, geometry.side, geometry.stride, setup.model.dtype)
    for batch in setup.model.posteriors(window, rows, columns, calibrated=variance):
        layers = [batch.estimate(), batch.variance()] if variance else [batch.estimate()]
        blender.add(batch.channel, batch.rows, batch.columns, layers, batch.weight)
    result = blender.result(down.core, across.core)
    if copy.transposed:
        result = result.swapaxes(2, 3)
    return result[..., :: -1 if copy.mirrored[0] else 1, :: -1 if copy.mirrored[1] else 1]


def _flat_areas(pixels: np.ndarray, region: Region) -> np.ndarray | None:
    """Return which of the region's pixels lie in an 8×8 square of one colour, if any do.

    Such areas have no noise: they are masks, borders, saturation or drawing.
    """
    top, left = (max(0, axis.start - _FLAT_SIDE) for axis in region)
    planes = np.moveaxis(pixels[top : region[0].stop + _FLAT_SIDE, left : region[1].stop + _FLAT_SIDE], 2, 0)
    if min(planes.shape[1:]) < _FLAT_SIDE:
        return None
    flat = np.ones((planes.shape[1] - 1, planes.shape[2] - 1), bool)
    for plane in np.ascontiguousarray(planes):
        for neighbour in (plane[1:, :-1], plane[:-1, 1:], plane[1:, 1:]):
            flat &= plane[:-1, :-1] == neighbour
    for step in (1, 2, 3):  # grows the squares from 2 to 3, 5 and 8 pixels
        flat = flat[step:] & flat[:-step]
        flat = flat[:, step:] & flat[:, :-step]
    if not flat.any():
        return None
    flat = np.pad(flat, _FLAT_SIDE - 1)
    for step in (1, 2, 4):
        flat = flat[step:] | flat[:-step]
        flat = flat[:, step:] | flat[:, :-step]
    return flat[region[0].start - top : region[0].stop - top, region[1].start - left : region[1].stop - left]


def _limits(dtype: np.dtype) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    # 2**63 - 1 rounds up as a float, and would wrap round.
    return np.iinfo(dtype).min, np.iinfo(dtype).max - (2048 if dtype.itemsize == 8 else 0)


def _restore_region(
    setup: Setup, options: Options, region: Region, image: np.ndarray, deviation: np.ndarray | None
) -> None:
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
        flat = _flat_areas(picture.pixels, region)
        changed = changed if flat is None else changed & ~flat
    if options.prior_name == "fitted" and setup.noise.kind == "white":
        estimate = declip(estimate, *setup.normalised(np.array([low, high])))
    for channel, plane in enumerate(estimate):
        # Adding only the change keeps the precision of values that float32 cannot hold.
        values = picture.pixels[*region, channel].astype(setup.exact_type)
        plane -= setup.normalised(values)
        values += np.multiply(plane, sigma, dtype=values.dtype)
        np.clip(values if image.dtype.kind == "f" else np.rint(values, out=values), least, most, out=values)
        for target in range(channel, image.shape[2], len(estimate)):
            np.copyto(image[*region, target], values, "unsafe", changed)
    if deviation is not None:
        variance = np.tensordot(layers[1], channel_matrix(len(estimate)) ** 2, (0, 0))
        np.copyto(deviation[region], np.sqrt(variance) * sigma, where=np.expand_dims(changed, -1))


def restore(
    array: np.ndarray,
    mask: np.ndarray | None,
    options: Options,
    *,
    colour: bool = True,
    jobs: int | None = None,
    uncertainty: bool = False,
    progress: Callable[[int], object] = lambda _: None,
) -> Restoration:
    """Denoise ``(..., H, W, channels)``. `progress` is told of each number of values done."""
    image = array.copy(order="K")
    deviation = np.zeros(array.shape, np.float32) if uncertainty else None
    if array.dtype.kind == "b":
        return Restoration(image, deviation, [])
    parts = split_parts(array, mask, colour=colour and options.prior_name != "paper")
    jobs = jobs or available_cores()
    height, width = array.shape[-3:-1]
    by_part = len(parts) >= 2 * jobs and height * width <= _SMALL_PLANE

    def restore_part(part: Part) -> NoiseModel:
        picture = part.picture(array, mask)
        noise = assumed_noise(picture, options)
        target = image[part.plane][..., part.target]
        spread = None if deviation is None else deviation[part.plane][..., part.target]
        if spread is not None and picture.valid is not None:
            spread[~picture.valid] = np.nan
        is_constant = picture.clipping[0] == picture.clipping[1] and options.prior_name != "paper"
        if noise.sigma == 0 or is_constant:
            progress(target.size)
            return noise
        setup = set_up(picture, noise, options)

        def restore_region(region: Region) -> int:
            with np.errstate(under="ignore"):  # also restores the buffer size
                np.setbufsize(_UFUNC_BUFFER)
                _restore_region(setup, options, region, target, spread)
            return target[region].size

        regions = plan_regions(height, width, setup.model.geometry, 1 if by_part else jobs)
        for done in in_threads(restore_region, regions, 1 if by_part else min(jobs, len(regions))):
            progress(done)
        return noise

    with single_threaded_blas():
        noises = list(in_threads(restore_part, parts, jobs if by_part else 1))
    return Restoration(image, deviation, noises)


def survey_noise(array: np.ndarray, mask: np.ndarray | None, options: Options, *, colour: bool = True) -> list[NoiseModel]:
    """Return the noise that `restore` would assume for each picture."""
    if array.dtype.kind == "b":
        array = np.zeros_like(array, np.uint8)
    with single_threaded_blas():
        return [assumed_noise(part.picture(array, mask), options) for part in split_parts(array, mask, colour=colour)]
