"""A lossy DNG as a lossless one. Its 8 bits lie on a curve that few programs undo otherwise."""

from io import BytesIO

import numpy as np
import tifffile

from wpdenoise.io.exif import Exif
from wpdenoise.io.ifd import LONG, RATIONAL, SHORT
from wpdenoise.io.raw import opcodes
from wpdenoise.io.raw.dng import raw_images, write_dng
from wpdenoise.io.raw.images import Image
from wpdenoise.io.raw.tags import LOSSY_JPEG, Tag
from wpdenoise.io.tiff.reader import all_pages

# Room for the noise below black.
_BLACK, _WHITE = 256, 2**16 - 1


def as_lossless(data: bytes, images: list[Image], exif: Exif) -> bytes:
    """The main image's fields are changed to match."""
    dialect, file = exif.dialect, BytesIO()
    fields = raw_images(images, dialect)[0].fields
    with tifffile.TiffFile(BytesIO(data)) as tiff:
        lossy = (page for page in all_pages(tiff) if page.compression == LOSSY_JPEG)
        codes = np.atleast_3d(next(page for page in lossy if not page.subfiletype).asarray())
    channels = codes.shape[2]
    if table := dialect.integers(fields, Tag.LINEARISATION):
        codes = np.array(table, np.uint16).take(codes, mode="clip")
    black = np.array(dialect.numbers(fields[Tag.BLACK]) if Tag.BLACK in fields else [0], "f4")
    if Tag.BLACK in fields and fields[Tag.BLACK].kind == RATIONAL:
        black = black[::2] / black[1::2]
    black = np.resize(black, channels)
    white = np.resize(np.array(dialect.integers(fields, Tag.WHITE) or [255], "f4"), channels)
    light = (codes - black) / (white - black)
    stated = opcodes.opcodes_in(fields.pop(Tag.OPCODES_AS_LINEAR, None))
    if others := opcodes.apply_polynomials(light, stated):
        fields[Tag.OPCODES_AS_LINEAR] = opcodes.packed(others)
    fields[Tag.BLACK_SIZE] = dialect.field(SHORT, 1, 1)
    fields[Tag.BLACK] = dialect.field(LONG, *[_BLACK] * channels)
    fields[Tag.WHITE] = dialect.field(LONG, *[_WHITE] * channels)
    light *= _WHITE - _BLACK
    light += _BLACK + 0.5
    write_dng(file, images, exif, light.clip(0, _WHITE, out=light).astype(np.uint16))
    return file.getvalue()
