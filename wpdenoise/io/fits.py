"""FITS, through astropy. Units (HDUs) that are not denoised are copied byte for byte."""

import math
import re
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from wpdenoise.errors import ImageError
from wpdenoise.io.document import Document, Metadata, Page, as_one_array, check_size
from wpdenoise.io.formats import FITS
from wpdenoise.version import __version__

_BLOCK = 2880
_SCALING = ("BSCALE", "BZERO", "BLANK")
_PICTURE_NAMES = {"", "SCI", "IMAGE"}
_COLOUR_CARDS = ("CTYPE3", "COLORSPC", "COLORTYP", "CSPACE")


@dataclass(frozen=True)
class _Unit:
    """A page's `Metadata.native`."""

    header: Any
    stored: np.dtype
    compressed: bool
    before: bytes
    after: bytes = b""
    """These two are the neighbouring units that are copied."""


def _scaling(header: Any) -> tuple[float, float]:
    return header.get("BSCALE", 1), header.get("BZERO", 0)


def _resigned(values: np.ndarray) -> np.ndarray:
    """Swap between signed and unsigned integers, as the usual BZERO does."""
    other = np.dtype(f"{'u' if values.dtype.kind == 'i' else 'i'}{values.itemsize}")
    unsigned = values.view(f"u{values.itemsize}")
    return (unsigned ^ unsigned.dtype.type(1 << (8 * values.itemsize - 1))).view(other)


def _physical(stored: np.ndarray, header: Any) -> tuple[np.ndarray, float | None]:
    """Return the values that the stored ones stand for, and which of them means "blank"."""
    (scale, zero), is_whole = _scaling(header), stored.dtype.kind in "iu"
    blank = header.get("BLANK") if is_whole else None
    blank = blank if isinstance(blank, int) else None
    if (scale, zero) == (1, 0):
        return stored, blank
    if is_whole and (scale, zero) == (1, -int(np.iinfo(stored.dtype).min) or -128):
        return _resigned(stored), None if blank is None else blank + zero
    if not scale:
        raise ImageError("damaged FITS file (BSCALE is 0)")
    values = stored.astype(np.float64) * scale + zero
    return values if blank is None else np.where(stored == blank, np.nan, values), None


def _stored(values: np.ndarray, header: Any, dtype: np.dtype) -> np.ndarray:
    scale, zero = _scaling(header)
    if (scale, zero) == (1, 0):
        return values
    if values.dtype.kind in "iu":
        return _resigned(values)
    exact = (values - zero) / scale
    if dtype.kind == "f":
        return exact.astype(dtype)
    limits = np.iinfo(dtype)
    whole = np.clip(np.rint(exact), limits.min, limits.max)
    if isinstance(blank := header.get("BLANK"), int):
        whole[whole == blank] += 1 if blank < limits.max else -1
        whole[np.isnan(whole)] = blank
    return whole.astype(dtype)


def _page(unit: Any, before: bytes) -> Page:
    header = unit.header.copy()
    stored = unit.data.astype(unit.data.dtype.newbyteorder("="))
    values, no_data = _physical(stored, header)
    is_rgb = values.shape[:-2] == (3,) and any(
        str(header.get(card, "")).upper().startswith(("RGB", "COLOR")) for card in _COLOUR_CARDS
    )
    pattern = str(header.get("BAYERPAT", "")).strip().upper()
    native = _Unit(header, stored.dtype, isinstance(unit, fits.CompImageHDU), before)
    return Page(
        np.moveaxis(values, 0, -1) if is_rgb else values[..., None],
        "rgb" if is_rgb else "grey",
        no_data=no_data,
        metadata=Metadata(native=native, native_names=("the FITS header",)),
        is_mosaic=not is_rgb and values.shape[:-2] != (3,) and sorted(pattern) == [*"BGGR"],
    )


def _family(unit: Any) -> str:
    return re.sub(r"[\d_ -]+$", "", str(unit.header.get("EXTNAME", "")).upper())


def read(file: BinaryIO, max_megapixels: float) -> Document:
    data, pages, copied = file.read(), [], b""
    with fits.open(BytesIO(data), do_not_scale_image_data=True, lazy_load_hdus=False) as units:
        places = [units.fileinfo(index) for index in range(len(units))]
        end = places[-1]["datLoc"] + places[-1]["datSpan"]
        last_size = places[-1]["datSpan"] - _BLOCK + 1  # some writers leave out the padding
        if not isinstance(units[-1], fits.CompImageHDU):
            last_size = units[-1].size
        if places[-1]["datLoc"] + last_size > len(data) or data.startswith(b"XTENSION", end):
            raise ImageError("truncated FITS file")
        images = [unit for unit in units if unit.is_image and len(unit.shape) > 1 and unit.size]
        if not images:
            raise ImageError("the FITS file holds no image")
        # The others are errors, weights or flags, which must not be smoothed.
        pictures = [u for u in images if _family(u) in {_family(images[0]), *_PICTURE_NAMES}]
        check_size(sum(math.prod(unit.shape) for unit in pictures), 1, max_megapixels)
        for unit, place in zip(units, places):
            if any(unit is picture for picture in pictures):
                pages.append(_page(unit, copied))
                copied = b""
            else:
                copied += data[place["hdrLoc"] : place["datLoc"] + place["datSpan"]]
        others = ", ".join(dict.fromkeys(unit.name for unit in images if unit not in pictures))
        has_more = sum(bool(unit.size) for unit in units) > len(pictures)
    last = pages[-1].metadata
    names = (*last.native_names, *["its other HDUs"] * has_more)
    last = replace(last, native=replace(last.native, after=copied + data[end:]), native_names=names)
    pages[-1] = replace(pages[-1], metadata=last)
    return Document(FITS, pages, (f"these images are not denoised: {others}",) * bool(others))


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % _BLOCK)


def _planes(page: Page) -> np.ndarray:
    return np.moveaxis(page.pixels, -1, -3) if page.pixels.shape[-1] > 1 else page.pixels[..., 0]


def _compressed(stored: np.ndarray, header: Any) -> bytes:
    """Return a tile-compressed unit, without the loss that is usual for floats."""
    method = "GZIP_2" if stored.dtype.kind == "f" or stored.itemsize > 4 else "RICE_1"
    unit, buffer = fits.CompImageHDU(stored, header, None, method, quantize_level=0.0), BytesIO()
    unit.header.update({card: header[card] for card in _SCALING if card in header})
    for card in ("CHECKSUM", "DATASUM"):
        unit.header.remove(card, ignore_missing=True)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(buffer, output_verify="ignore")
    return buffer.getvalue()[_BLOCK:]


def _rewritten(page: Page, unit: _Unit) -> bytes:
    header, values = unit.header.copy(), _planes(page)
    if values.dtype == np.float32 and (unit.stored != np.float32 or _scaling(header) != (1, 0)):
        header["BITPIX"] = -32
        values = (
            values if page.no_data is None else np.where(values == page.no_data, np.nan, values)
        )
        for card in _SCALING:
            header.remove(card, ignore_missing=True)
    for card, extreme in (("DATAMIN", np.min), ("DATAMAX", np.max)):
        if card in header and (known := np.isfinite(values) & (values != page.no_data)).any():
            header[card] = extreme(values[known]).item()
    header.add_history(f"Denoised by wpdenoise {__version__}")
    stored = _stored(values, header, unit.stored)
    if unit.compressed:
        return _compressed(stored, header)
    body = _padded(stored.astype(stored.dtype.newbyteorder(">")).tobytes())
    if "CHECKSUM" in header or "DATASUM" in header:
        kind = fits.PrimaryHDU if "SIMPLE" in header else fits.ImageHDU
        summed = kind.fromstring(header.tostring().encode() + body, do_not_scale_image_data=True)
        summed.add_checksum(when="updated by wpdenoise")  # a time would make each run differ
        header = summed.header
    return header.tostring().encode() + body


def _new_unit(page: Page, kind: Any) -> Any:
    values = _planes(page)
    unit = kind(values.astype({"bool": "u1", "float16": "f4"}.get(values.dtype.name, values.dtype)))
    if page.no_data is not None and values.dtype.kind == "f":
        unit.data[np.isin(values, page.reserved())] = np.nan
    elif page.no_data is not None and float(page.no_data).is_integer():
        unit.header["BLANK"] = int(page.no_data) - _scaling(unit.header)[1]
    if page.colour == "rgb" and values.shape[:-2] == (3,):
        unit.header["CTYPE3"] = "RGB"
    unit.header.add_history(f"Written by wpdenoise {__version__}")
    return unit


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    pages = document.pages
    if pages[0].metadata.native is not None:
        for page in pages:
            unit = page.metadata.native
            file.writelines([_padded(unit.before), _rewritten(page, unit), _padded(unit.after)])
        return
    if len({(page.pixels.shape, page.pixels.dtype) for page in pages}) == 1:
        pages = [replace(pages[0], pixels=as_one_array(pages))]
    units = [
        _new_unit(pages[0], fits.PrimaryHDU),
        *(_new_unit(p, fits.ImageHDU) for p in pages[1:]),
    ]
    buffer = BytesIO()  # astropy refuses a file that is open for update
    fits.HDUList(units).writeto(buffer)
    file.write(buffer.getbuffer())
