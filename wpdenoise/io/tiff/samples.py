"""Decoding a TIFF page's samples, also where tifffile alone would get them wrong."""

from collections.abc import Callable
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)

# Is given a strip's or tile's bytes and index, and its shape (depth, rows, columns, samples).
Decoder = Callable[[Any, bytes, int, tuple[int, ...]], np.ndarray]


def _plain(page: Any, data: bytes, index: int, shape: tuple[int, ...]) -> np.ndarray:
    return page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0]


def _planar_jpeg(page: Any, data: bytes, index: int, shape: tuple[int, ...]) -> np.ndarray:
    """Each band is a grey JPEG, whatever the page's colours are."""
    plane = imagecodecs.jpeg_decode(data, bitspersample=page.bitspersample, tables=page.jpegtables)
    return plane[None, ..., None]


def _lerc(page: Any, data: bytes, index: int, shape: tuple[int, ...]) -> np.ndarray:
    """LERC stores NaN as a mask: one for all bands, or one each."""
    values, masks = imagecodecs.lerc_decode(data, masks=True)
    if masks is None:
        return values.reshape(1, -1, *shape[2:])
    if values.ndim == 3 and values.shape[1:] == masks.shape[-2:] != values.shape[:2]:
        values = np.moveaxis(values, 0, -1)
    values = values.reshape(1, -1, *shape[2:])
    valid = np.moveaxis(masks.reshape(-1, *values.shape[1:3]), 0, -1)
    return np.where(valid, values, np.nan)


def _packed(page: Any, data: bytes, index: int, shape: tuple[int, ...]) -> np.ndarray:
    """Packed samples are a stream of bits, on which the file's byte order has no bearing."""
    data, row = tifffile.TIFF.DECOMPRESSORS[page.compression](data), shape[2] * shape[3]
    values = imagecodecs.packints_decode(data, page.dtype, page.bitspersample, runlen=row)
    return values[: len(values) // row * row].reshape(1, -1, *shape[2:])


def _decoder(page: Any) -> Decoder | None:
    if page.compression == COMPRESSION.JPEG and page.shaped[0] > 1:
        return _planar_jpeg
    if page.compression == COMPRESSION.LERC and page.dtype.kind == "f":
        return _lerc
    is_packed = page.bitspersample in range(9, 32) and page.bitspersample % 8
    is_coded = page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS
    if is_packed and page.parent.byteorder == ">" and not is_coded:
        return _packed
    return None if all(page.databytecounts) else _plain


def read_samples(page: Any, no_data: float | None) -> np.ndarray:
    """Return ``(planes, depth, H, W, samples)``. Tiles that are left out hold the no-data value."""
    decode = _decoder(page)
    if decode is None:
        return page.asarray().reshape(page.shaped)
    with np.errstate(invalid="ignore", over="ignore"):
        samples = np.full(page.shaped, np.float64(no_data or 0).astype(page.dtype))
    for data, index in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        if data:
            _, (plane, *corner, _), shape = page.decode(None, index)
            target = samples[plane][*(slice(a, a + n) for a, n in zip(corner, shape))]
            target[...] = decode(page, data, index, shape)[*map(slice, target.shape)]
    return samples


def recoded(pixels: np.ndarray, photometric: int, white: float | None) -> np.ndarray:
    """Swap between stored values and values that rise steadily with what they show.

    `white` is the largest value of the unsigned type that the file stores, if it stores one.
    """
    if photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "b":
        return ~pixels
    if white is None or photometric not in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.CIELAB):
        return pixels
    pixels = pixels.copy()
    if photometric == PHOTOMETRIC.MINISWHITE:
        pixels[..., 0] = white - pixels[..., 0]
    else:  # a* and b* are signed
        pixels[..., 1:3] -= pixels.dtype.type((white + 1) // 2)
    return pixels
