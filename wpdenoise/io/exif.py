"""EXIF orientation, and EXIF inside TIFF files, which tifffile does not write."""

import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO

from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from wpdenoise.io.document import Page

# Tags of the main directory that describe the picture, not how it is stored.
DESCRIPTIVE_TAGS = (
    Base.Make,
    Base.Model,
    Base.Orientation,
    Base.DateTime,
    Base.Artist,
    Base.Copyright,
)
_XMP_ORIENTATION = re.compile(rb'(tiff:Orientation(?:="|>))([1-8])')
_SHORT = 3

Directories = dict[int, dict[int, Any]]


def _orientation_field(exif: bytes) -> tuple[int, str] | None:
    """Return the position and the struct format of the orientation's value."""
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (start,) = struct.unpack_from(order + "I", exif, 4)
        for index in range(struct.unpack_from(order + "H", exif, start)[0]):
            entry = start + 2 + 12 * index
            tag, kind, _, _ = struct.unpack_from(order + "HHII", exif, entry)
            if tag == Base.Orientation:
                return entry + 8, order + ("H" if kind == _SHORT else "I")
    except struct.error:
        pass
    return None


def upright(page: Page) -> Page:
    """Turn the pixels as the orientation says, and reset it.

    The value is patched in place, as rewriting EXIF would break the offsets in makers' notes.
    """
    metadata, orientation = page.metadata, 1
    exif, xmp = bytearray(metadata.exif or b""), metadata.xmp
    if xmp and (stated := _XMP_ORIENTATION.search(xmp)):
        orientation, xmp = int(stated[2]), _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
    if field := _orientation_field(bytes(exif)):
        (orientation,) = struct.unpack_from(field[1], exif, field[0])
        struct.pack_into(field[1], exif, field[0], 1)
    pixels, dpi = page.pixels, metadata.dpi
    if orientation in (5, 6, 7, 8):
        pixels, dpi = pixels.swapaxes(-3, -2), dpi and (dpi[1], dpi[0])
    pixels = pixels[
        ...,
        :: -1 if orientation in (3, 4, 7, 8) else 1,
        :: -1 if orientation in (2, 3, 6, 7) else 1,
        :,
    ]
    return replace(
        page, pixels=pixels, metadata=replace(metadata, exif=bytes(exif) or None, xmp=xmp, dpi=dpi)
    )


def orientation_only(exif: bytes | None) -> bytes | None:
    """Return EXIF that holds nothing but the orientation."""
    field = _orientation_field(exif or b"")
    if exif is None or field is None:
        return None
    reduced = Image.Exif()
    (reduced[Base.Orientation],) = struct.unpack_from(field[1], exif, field[0])
    return reduced.tobytes().removeprefix(b"Exif\0\0")


def _split(exif: Image.Exif) -> tuple[dict[int, Any], Directories]:
    tags = {int(tag): exif[tag] for tag in DESCRIPTIVE_TAGS if tag in exif}
    directories = {int(tag): dict(exif.get_ifd(tag)) for tag in (IFD.Exif, IFD.GPSInfo)}
    directories[IFD.Exif].pop(IFD.Interop, None)  # an offset into the old file
    return tags, {tag: entries for tag, entries in directories.items() if entries}


def parse_exif(data: bytes | None) -> tuple[dict[int, Any], Directories]:
    """Return the descriptive tags, and the EXIF and GPS directories."""
    exif = Image.Exif()
    exif.load(data or b"")
    return _split(exif)


def exif_of_tiff(file: BinaryIO, offset: int, byte_order: str, *, big: bool) -> bytes | None:
    """Return the EXIF of the TIFF page at `offset`, as other formats store it."""
    source, exif = Image.Exif(), Image.Exif()
    source.endian, source.bigtiff = byte_order, big
    source.load_from_fp(file, offset)
    tags, directories = _split(source)
    exif.update(tags | directories)
    return exif.tobytes().removeprefix(b"Exif\0\0") if len(exif) else None


def append_directory(file: BinaryIO, entry: int, tag: int, entries: dict[int, Any]) -> None:
    """Append a directory to a TIFF file, and make the placeholder tag at `entry` point to it."""
    file.seek(0)
    header = file.read(4)
    order, big = "<" if header.startswith(b"II") else ">", b"+" in header
    directory = ImageFileDirectory_v2(header + bytes(12 if big else 4), group=tag)
    directory.update(entries)
    end = file.seek(0, 2)
    start = end + end % 2
    file.write(bytes(end % 2) + directory.tobytes(start))
    file.seek(entry)
    file.write(struct.pack(order + ("HHQQ" if big else "HHII"), tag, 16 if big else 4, 1, start))
