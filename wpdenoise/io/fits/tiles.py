"""Tile-compressed units. What is compressed here loses nothing."""

from io import BytesIO
from typing import Any

import numpy as np
from astropy.io import fits

from wpdenoise.io.fits.cards import mended
from wpdenoise.io.fits.checksum import add_checksums
from wpdenoise.io.fits.values import SCALING_CARDS

BLOCK = 2880


def empty_primary(*, checksums: bool = False) -> bytes:
    header = fits.PrimaryHDU().header
    header["EXTEND"] = True
    if checksums:
        add_checksums(header, [])
    return header.tostring().encode()


def has_checksums(header: Any) -> bool:
    return "CHECKSUM" in header or "DATASUM" in header


def as_extension(header: Any) -> Any:
    if "SIMPLE" not in header:
        return header
    cards = [card for card in header.cards if card.keyword not in ("SIMPLE", "EXTEND")]
    after_axes = 2 + header["NAXIS"]
    counts = [("PCOUNT", 0), ("GCOUNT", 1)]
    return fits.Header([("XTENSION", "IMAGE"), *cards[:after_axes], *counts, *cards[after_axes:]])


def decompressed(raw_header: bytes, data: bytes) -> tuple[Any, np.ndarray]:
    """Return the image's own header, and its stored numbers."""
    table = mended(raw_header)[0]
    whole = empty_primary() + table.tostring().encode() + data + bytes(-len(data) % BLOCK)
    unit = fits.open(BytesIO(whole), do_not_scale_image_data=True)[1]
    header = unit.header.copy()
    if has_checksums(table):  # they are renewed when it is written
        header["CHECKSUM"] = header["DATASUM"] = "0"
    return header, unit.data


def compressed(stored: np.ndarray, header: Any) -> bytes:
    method = "GZIP_2" if stored.dtype.kind == "f" or stored.itemsize > 4 else "RICE_1"
    unit, buffer = fits.CompImageHDU(stored, header, None, method, quantize_level=0.0), BytesIO()
    unit.header.update({card: header[card] for card in SCALING_CARDS if card in header})
    for card in ("CHECKSUM", "DATASUM"):
        unit.header.remove(card, ignore_missing=True)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(buffer, output_verify="ignore")
    buffer.seek(BLOCK)
    table, data = fits.Header.fromfile(buffer), buffer.read()
    if stored.dtype.kind == "f":  # without this, some versions of CFITSIO read garbage
        table["ZQUANTIZ"] = "NONE"
    if has_checksums(header):
        add_checksums(table, [data])
    return table.tostring().encode() + data
