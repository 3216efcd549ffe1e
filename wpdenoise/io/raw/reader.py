"""A raw file as a document, whose one page is the visible part of the sensor."""

import re
from dataclasses import replace
from io import BytesIO
from typing import BinaryIO

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.sensor import Sensor
from wpdenoise.io.document import Document, Metadata, Page, check_size
from wpdenoise.io.exif import as_block, read_exif
from wpdenoise.io.formats import RAW, TIFF, format_of_content
from wpdenoise.io.ifd import Dialect, first_directory
from wpdenoise.io.raw import opcodes
from wpdenoise.io.raw.describing import described
from wpdenoise.io.raw.dng import Negative, raw_images
from wpdenoise.io.raw.images import Image, read_images
from wpdenoise.io.raw.libraw import read_frame
from wpdenoise.io.raw.lossy import as_lossless
from wpdenoise.io.raw.makers import PANASONIC, Records, records_of
from wpdenoise.io.raw.tags import ENHANCED, JPEG, LOSSY_JPEG, Tag
from wpdenoise.io.raw_signs import CFA

_FLOAT, _JPEG_XL = 3, 52546
_INTERLEAVING = (Tag.ROW_INTERLEAVE, Tag.COLUMN_INTERLEAVE, Tag.SUB_TILE_SIZE)
_ZERO_TAIL, _LAST_ROWS = 2**16, 4


def _is_whole(jpeg: bytes) -> bool:
    """A run of zeros is a flat area only if the first Huffman code stands for no difference."""
    jpeg = jpeg.rstrip(b"\0")
    is_framed = jpeg.startswith(b"\xff\xd8") and jpeg.endswith(b"\xff\xd9")
    first_symbol = jpeg.find(b"\xff\xc4") + 21
    return is_framed and (bytes(512) not in jpeg or jpeg[first_symbol] == 0)


def _check_dng(image: Image, dialect: Dialect, max_megapixels: float) -> None:
    def number(tag: Tag) -> int:
        return (*dialect.integers(image.fields, tag), 1)[0]

    check_size(number(Tag.WIDTH) * number(Tag.HEIGHT), 1, max_megapixels)
    unsupported = {
        "a floating-point DNG": number(Tag.SAMPLE_FORMAT) == _FLOAT or number(Tag.BITS) > 16,
        "a DNG compressed with JPEG XL": number(Tag.COMPRESSION) == _JPEG_XL,
        "a sensor with a staggered grid": number(Tag.CFA_LAYOUT) != 1,
        "a DNG with interleaved rows, columns or blocks": any(
            size != 1 for tag in _INTERLEAVING for size in dialect.integers(image.fields, tag)
        ),
        "a DNG with these channels": number(Tag.SAMPLES) not in (1, 3),
    }
    for name in (name for name, applies in unsupported.items() if applies):
        raise ImageError(f"{name} is not supported; develop it to a 16-bit TIFF first")
    if number(Tag.COMPRESSION) in (JPEG, LOSSY_JPEG):  # LibRaw would skip these in silence
        blocks = image.blocks.get(Tag.TILE_OFFSETS) or image.blocks.get(Tag.STRIP_OFFSETS, [])
        if not all(_is_whole(bytes(each)) for each in blocks):
            raise ImageError("damaged DNG file (part of the picture is missing)")


def _check_pattern(image: Image, dialect: Dialect, negative: Negative) -> None:
    """LibRaw takes a pattern that it does not know for one that it does."""
    if dialect.integers(image.fields, Tag.PHOTOMETRIC) != (CFA,):
        return
    size, pattern = dialect.integers(image.fields, Tag.CFA_SIZE), negative.frame.pattern
    stated = np.reshape(list(image.fields[Tag.CFA_PATTERN].value), size)
    period = len(pattern or ())
    if not period or not np.array_equal(stated, np.roll(stated, (period, period), (0, 1))):
        raise ImageError(
            "this sensor's pattern is not supported; develop it to a 16-bit TIFF first"
        )


def _from_dng(data: bytes, max_megapixels: float) -> tuple[Negative, list[str]]:
    dialect, images = read_images(data)
    exif = read_exif(BytesIO(data), dialect, first_directory(data)[1], None)
    mains = raw_images(images, dialect)
    if not mains:
        raise ImageError("damaged DNG file (it has no raw image)")
    _check_dng(mains[0], dialect, max_megapixels)
    if dialect.integers(mains[0].fields, Tag.COMPRESSION) == (LOSSY_JPEG,):
        return _from_dng(as_lossless(data, images, exif), max_megapixels)
    negative = Negative(data, read_frame(data, max_megapixels, is_dng=True), images, exif)
    _check_pattern(mains[0], dialect, negative)
    has_others = len(mains) > 1 or raw_images(images, dialect, ENHANCED)
    return negative, ["only the first of its raw images is denoised"] if has_others else []


def _from_camera(data: bytes, records: Records, limit: float) -> tuple[Negative, list[str]]:
    if re.match(r"Nikon (LS-|.*COOLSCAN)", records.model, re.IGNORECASE):
        raise ImageError("a scanner's NEF is not supported; save it as a 16-bit TIFF in Nikon Scan")
    if re.match(rb".{0,32}(IIII.waR|MMMMRaw)", data, re.DOTALL):
        raise ImageError(
            "Phase One's IIQ is not supported, as its black level and calibration would be lost; "
            "convert it with Adobe's DNG Converter first"
        )
    frame = read_frame(data, limit, is_dng=False, model=records.model)
    if not any(data[-_ZERO_TAIL:]) and not np.ptp(frame.samples[frame.visible][-_LAST_ROWS:]):
        raise ImageError("damaged camera raw file (part of the picture is zeros)")
    if data.startswith(PANASONIC):  # LibRaw reads past its end in silence, and so would read these
        longer = read_frame(data + b"\x55" * _ZERO_TAIL, limit, is_dng=False)
        if not np.array_equal(longer.samples[longer.visible], frame.samples[frame.visible]):
            raise ImageError("truncated camera raw file")
    notices = [f"not kept: {records.lost}"] if records.lost else []
    return Negative(data, frame, [described(frame, records)], records.exif), notices


def _is_dng(data: bytes) -> bool:
    if format_of_content(data[:16]) is not TIFF:
        return False
    dialect, offset = first_directory(data)
    return bool(dialect.read(BytesIO(data), offset, frozenset({Tag.VERSION})))


def read(file: BinaryIO, max_megapixels: float) -> Document:
    data = file.read()
    records = records_of(data)
    if _is_dng(data):
        negative, notices = _from_dng(data, max_megapixels)
    else:
        negative, notices = _from_camera(data, records, max_megapixels)
    frame, main = negative.frame, raw_images(negative.images, negative.exif.dialect)[0]
    pixels = frame.samples[frame.visible]
    exif = replace(records.exif, main=records.exif.main.copy())
    exif.main.pop(Tag.IPTC, None)
    page = Page(
        pixels,
        "rgb" if pixels.shape[2] == 3 else "grey",
        no_data=opcodes.bad_pixel_value(opcodes.opcodes_in(main.fields.get(Tag.OPCODES_AS_STORED))),
        metadata=Metadata(
            exif=as_block(exif) if exif.main or exif.children else None,
            xmp=records.xmp,
            orientation=frame.orientation,
            native=negative,
        ),
        sensor=Sensor(frame.pattern, float(frame.blacks.mean()), frame.linear_to),
    )
    return Document(RAW, [page], tuple(notices), None if negative.data is data else data)
