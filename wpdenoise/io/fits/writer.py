"""Writing FITS, one plane at a time."""

from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from wpdenoise.io.document import Document, Page, as_one_array
from wpdenoise.io.fits.checksum import add_checksums
from wpdenoise.io.fits.reader import BLOCK, Unit
from wpdenoise.io.fits.values import SCALING_CARDS, scaling, to_stored
from wpdenoise.io.planes import each_plane
from wpdenoise.version import __version__

_COPIED_AT_ONCE = 2**22


def _shape(page: Page) -> tuple[int, ...]:
    *stack, height, width, samples = page.pixels.shape
    return (*stack, samples, height, width) if samples > 1 else (*stack, height, width)


def _copy(unit: Unit, extent: range, file: BinaryIO) -> None:
    for start in extent[::_COPIED_AT_ONCE]:
        assert unit.source
        size = min(_COPIED_AT_ONCE, extent.stop - start)
        file.write(unit.source.array_at(start, (size,), np.dtype(np.uint8)).data)
    file.write(bytes(-len(extent) % BLOCK))


def _compressed(stored: np.ndarray, header: Any) -> bytes:
    """Return a tile-compressed unit, without the loss that is usual for floats."""
    method = "GZIP_2" if stored.dtype.kind == "f" or stored.itemsize > 4 else "RICE_1"
    unit, buffer = fits.CompImageHDU(stored, header, None, method, quantize_level=0.0), BytesIO()
    unit.header.update({card: header[card] for card in SCALING_CARDS if card in header})
    for card in ("CHECKSUM", "DATASUM"):
        unit.header.remove(card, ignore_missing=True)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(buffer, output_verify="ignore")
    return buffer.getvalue()[BLOCK:]


def _values(page: Page, header: Any) -> Iterator[np.ndarray]:
    """Yield the planes, samples first. Among floats, NaN marks what is missing."""
    for plane in each_plane(page.pixels):
        if page.no_data is not None and header["BITPIX"] < 0:
            plane = np.where(np.isin(plane, page.reserved()), np.nan, plane)
        yield np.moveaxis(plane, -1, 0)


def _update_extremes(page: Page, header: Any) -> None:
    known = (plane[np.isfinite(plane) & (plane != page.no_data)] for plane in _values(page, header))
    ends = [end.item() for values in known if values.size for end in (values.min(), values.max())]
    for card, extreme in (("DATAMIN", min), ("DATAMAX", max)):
        if card in header and ends:
            header[card] = extreme(ends)


def _write_unit(page: Page, unit: Unit, verb: str, file: BinaryIO) -> None:
    header, dtype = unit.header.copy(), unit.stored
    if page.pixels.dtype == np.float32 and (dtype != np.float32 or scaling(header) != (1, 0)):
        header["BITPIX"], dtype = -32, np.dtype(np.float32)
        for card in SCALING_CARDS:
            header.remove(card, ignore_missing=True)
    if "DATAMIN" in header or "DATAMAX" in header:
        _update_extremes(page, header)
    header.add_history(f"{verb} by wpdenoise {__version__}")

    def stored() -> Iterator[np.ndarray]:
        for plane in _values(page, header):
            yield to_stored(plane, header, dtype).astype(dtype.newbyteorder(">"), order="C")

    if unit.compressed:
        file.write(_compressed(np.array(list(stored()), dtype).reshape(_shape(page)), header))
        return
    if "CHECKSUM" in header or "DATASUM" in header:
        add_checksums(header, (plane.tobytes() for plane in stored()))
    file.write(header.tostring().encode())
    file.writelines(plane.data for plane in stored())
    file.write(bytes(-page.pixels.size * dtype.itemsize % BLOCK))


def _new_unit(page: Page, kind: Any) -> Unit:
    shape, dtype = _shape(page), page.pixels.dtype
    model = np.zeros([1] * len(shape), {"bool": "u1", "float16": "f4"}.get(dtype.name, dtype))
    header = kind(model).header
    header.update({f"NAXIS{axis}": int(size) for axis, size in enumerate(shape[::-1], start=1)})
    if page.no_data is not None and dtype.kind != "f" and float(page.no_data).is_integer():
        header["BLANK"] = int(page.no_data) - scaling(header)[1]
    if page.colour == "rgb" and shape[:-2] == (3,):
        header["CTYPE3"] = "RGB"
    stored = "f" if model.dtype.kind == "f" else "u" if model.itemsize == 1 else "i"
    return Unit(header, np.dtype(f"{stored}{model.itemsize}"))


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    pages = document.pages
    if pages[0].metadata.native is not None:
        for page in pages:
            unit = page.metadata.native
            _copy(unit, unit.before, file)
            _write_unit(page, unit, "Denoised", file)
            _copy(unit, unit.after, file)
        return
    if len({(page.pixels.shape, page.pixels.dtype) for page in pages}) == 1:
        pages = [replace(pages[0], pixels=as_one_array(pages))]
    for index, page in enumerate(pages):
        unit = _new_unit(page, fits.ImageHDU if index else fits.PrimaryHDU)
        if index == 0 and len(pages) > 1:
            unit.header.set("EXTEND", True, after=f"NAXIS{unit.header['NAXIS']}")
        _write_unit(page, unit, "Written", file)
