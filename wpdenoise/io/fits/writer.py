"""Writing FITS, one plane at a time."""

import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from wpdenoise.io.document import Document, Page, as_one_array
from wpdenoise.io.fits.cards import mended
from wpdenoise.io.fits.checksum import add_checksums
from wpdenoise.io.fits.reader import Extent, Unit
from wpdenoise.io.fits.tiles import BLOCK, as_extension, compressed, empty_primary, has_checksums
from wpdenoise.io.fits.values import SCALING_CARDS, scaling, to_stored
from wpdenoise.io.planes import each_plane

_COPIED_AT_ONCE = 2**22
_HISTORY_WIDTH = 72
_STANDARD_COMMENTS = 2  # CFITSIO cites the standard in these


def _shape(page: Page) -> tuple[int, ...]:
    *stack, height, width, samples = page.pixels.shape
    return (*stack, samples, height, width) if samples > 1 else (*stack, height, width)


def _write_image(
    header: Any, planes: Callable[[], Iterable[np.ndarray]], tiled: bool, file: BinaryIO
) -> None:
    """`planes` yields the stored numbers, big-endian."""
    if tiled:
        if not file.tell():
            file.write(empty_primary(checksums=has_checksums(header)))
        shape = [header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1)]
        whole = np.array(list(planes())).reshape(shape)
        file.write(compressed(whole.astype(whole.dtype.newbyteorder("=")), header))
        return
    header = as_extension(header) if file.tell() else header
    if has_checksums(header):
        add_checksums(header, (plane.tobytes() for plane in planes()))
    file.write(header.tostring().encode())
    for plane in planes():
        file.write(plane.tobytes())
    file.write(bytes(-file.tell() % BLOCK))


def _copy(extent: Extent, tiled: bool | None, beside_floats: bool, file: BinaryIO) -> None:
    # After a lossless float unit, CFITSIO before 4.6 misreads a quantised one.
    if extent.is_tiled and (tiled is False or (beside_floats and extent.is_quantised)):
        header, data = extent.decompressed()
        stored = data.astype(data.dtype.newbyteorder(">"))
        _write_image(header, lambda: [stored], tiled is not False, file)
        return
    for start in range(extent.start, extent.stop, _COPIED_AT_ONCE):
        file.write(extent.read(start, min(start + _COPIED_AT_ONCE, extent.stop)))
    file.write(bytes(-file.tell() % BLOCK))


def _is_placeholder(extents: tuple[Extent, ...]) -> bool:
    """Return whether this is the bare primary unit that compression puts before an image."""
    if len(extents) != 1 or extents[0].start or extents[0].stop > extents[0].data_start:
        return False
    bare = {"SIMPLE", "BITPIX", "NAXIS", "EXTEND", "CHECKSUM", "DATASUM", "COMMENT", ""}
    cards = mended(extents[0].raw_header)[0]
    return bare.issuperset(cards) and len(cards.get("COMMENT", ())) <= _STANDARD_COMMENTS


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


def _write_unit(page: Page, unit: Unit, record: str, tiled: bool | None, file: BinaryIO) -> None:
    header, dtype = unit.header.copy(), unit.stored
    if page.pixels.dtype == np.float32 and (dtype != np.float32 or scaling(header) != (1, 0)):
        header["BITPIX"], dtype = -32, np.dtype(np.float32)
        for card in SCALING_CARDS:
            header.remove(card, ignore_missing=True)
    if "SIMPLE" in header and unit.after and not header.get("EXTEND"):
        header.set("EXTEND", True, after=f"NAXIS{header['NAXIS']}")
    if "DATAMIN" in header or "DATAMAX" in header:
        _update_extremes(page, header)
    for line in textwrap.wrap(record, _HISTORY_WIDTH, break_on_hyphens=False):
        header.add_history(line)

    def stored() -> Iterator[np.ndarray]:
        for plane in _values(page, header):
            yield to_stored(plane, header, dtype).astype(dtype.newbyteorder(">"), order="C")

    _write_image(header, stored, unit.compressed if tiled is None else tiled, file)


def _new_unit(page: Page, kind: Any) -> Unit:
    shape, dtype = _shape(page), page.pixels.dtype
    model = np.zeros([1] * len(shape), {"bool": "u1", "float16": "f4"}.get(dtype.name, dtype))
    header = kind(model).header
    header.update({f"NAXIS{axis}": int(size) for axis, size in enumerate(shape[::-1], start=1)})
    if page.no_data is not None and dtype.kind != "f" and float(page.no_data).is_integer():
        header["BLANK"] = int(page.no_data) - scaling(header)[1]
    if page.colour == "rgb" and shape[:-2] == (3,):
        header["CTYPE3"] = "RGB"
    for card in map(fits.Card.fromstring, page.metadata.placing):
        header[card.keyword] = card.value, card.comment
    stored = "f" if model.dtype.kind == "f" else "u" if model.itemsize == 1 else "i"
    return Unit(header, np.dtype(f"{stored}{model.itemsize}"))


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    pages, tiled = document.pages, document.tiled
    if pages[0].metadata.native is not None:
        has_floats = any(
            (tiled or page.metadata.native.compressed)
            and (page.pixels.dtype == np.float32 or page.metadata.native.stored.kind == "f")
            for page in pages
        )
        for page in pages:
            unit = page.metadata.native
            is_primary = tiled is False and "SIMPLE" in unit.header and _is_placeholder(unit.before)
            for extent in () if is_primary else unit.before:
                _copy(extent, tiled, has_floats, file)
            _write_unit(page, unit, document.record, tiled, file)
            for extent in unit.after:
                _copy(extent, tiled, has_floats, file)
        return
    if len({(page.pixels.shape, page.pixels.dtype, page.metadata.placing) for page in pages}) == 1:
        pages = [replace(pages[0], pixels=as_one_array(pages))]
    for index, page in enumerate(pages):
        unit = _new_unit(page, fits.ImageHDU if index else fits.PrimaryHDU)
        if index == 0 and len(pages) > 1:
            unit.header.set("EXTEND", True, after=f"NAXIS{unit.header['NAXIS']}")
        _write_unit(page, unit, document.record, tiled, file)
