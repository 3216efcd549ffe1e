"""The images and fields of a DNG that stands for a camera's own raw file."""

from contextlib import suppress
from io import BytesIO

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from wpdenoise.io.ifd import (
    ASCII,
    BYTE,
    LONG,
    RATIONAL,
    SHORT,
    SIGNED_RATIONAL,
    Dialect,
    Directory,
    Field,
)
from wpdenoise.io.raw.images import Image
from wpdenoise.io.raw.libraw import Frame
from wpdenoise.io.raw.makers import Records
from wpdenoise.io.raw.tags import JPEG, MAIN, PREVIEW, UNCOMPRESSED, Tag
from wpdenoise.io.raw_signs import CFA, LINEAR_RAW

_D65, _RGB, _YCBCR = 21, 2, 6


def _fractions(dialect: Dialect, kind: int, values: np.ndarray, below: int = 10**6) -> Field:
    pairs = [(round(value * below), below) for value in np.ravel(values).tolist()]
    return dialect.field(kind, *(number for pair in pairs for number in pair))


def _blacks(blacks: np.ndarray, dialect: Dialect) -> Field:
    if (blacks % 1).any():
        return _fractions(dialect, RATIONAL, blacks, 100)
    return dialect.field(LONG, *blacks.astype(int).flat)


def _raw_image(frame: Frame, records: Records) -> Image:
    dialect, (rows, columns) = records.exif.dialect, frame.visible
    field = dialect.field
    fields: Directory = {
        Tag.SUBFILE_TYPE: field(LONG, MAIN),
        Tag.WIDTH: field(LONG, frame.samples.shape[1]),
        Tag.HEIGHT: field(LONG, frame.samples.shape[0]),
        Tag.PHOTOMETRIC: field(SHORT, CFA if frame.pattern else LINEAR_RAW),
        Tag.BLACK_SIZE: field(SHORT, *frame.blacks.shape),
        Tag.BLACK: _blacks(frame.blacks, dialect),
        Tag.WHITE: field(LONG, frame.white),
        Tag.ACTIVE_AREA: field(LONG, rows.start, columns.start, rows.stop, columns.stop),
    }
    if frame.pattern:
        fields[Tag.CFA_SIZE] = field(SHORT, *np.shape(frame.pattern))
        fields[Tag.CFA_PATTERN] = field(BYTE, *np.ravel(frame.pattern))
        fields[Tag.CFA_COLOURS] = field(BYTE, 0, 1, 2)
        fields[Tag.CFA_LAYOUT] = field(SHORT, 1)
    if frame.crop:
        fields[Tag.CROP_ORIGIN] = field(LONG, *frame.crop[:2])
        fields[Tag.CROP_SIZE] = field(LONG, *frame.crop[2:])
    if frame.pixel_aspect != 1:
        fields[Tag.SCALE] = _fractions(dialect, RATIONAL, np.array([frame.pixel_aspect, 1]))
    return Image(fields | records.corrections)


def _preview_image(preview: bytes | np.ndarray | None, dialect: Dialect) -> Image | None:
    field, fields = dialect.field, Directory()
    if isinstance(preview, np.ndarray) and preview.shape[2:] == (3,):
        (height, width, _), coding, data = preview.shape, (UNCOMPRESSED, _RGB), preview.tobytes()
    elif isinstance(preview, bytes):
        jpeg = None
        with suppress(Exception):  # a damaged preview is no reason to refuse the picture
            jpeg = JpegImageFile(BytesIO(preview))
        if jpeg is None or jpeg.mode != "RGB":
            return None
        (width, height), coding, data = jpeg.size, (JPEG, _YCBCR), preview
        fields[Tag.SUBSAMPLING] = field(SHORT, *jpeg.layer[0][1:3])
    else:
        return None
    fields |= {
        Tag.SUBFILE_TYPE: field(LONG, PREVIEW),
        Tag.WIDTH: field(LONG, width),
        Tag.HEIGHT: field(LONG, height),
        Tag.BITS: field(SHORT, 8, 8, 8),
        Tag.COMPRESSION: field(SHORT, coding[0]),
        Tag.PHOTOMETRIC: field(SHORT, coding[1]),
        Tag.SAMPLES: field(SHORT, 3),
        Tag.ROWS_PER_STRIP: field(LONG, height),
        Tag.PLANAR: field(SHORT, 1),
    }
    return Image(fields, {Tag.STRIP_OFFSETS: [data]})


def described(frame: Frame, records: Records) -> Image:
    """Return the first image: the preview with the raw image below it, or else the raw image."""
    dialect = records.exif.dialect
    fields = records.exif.main | {
        Tag.ORIENTATION: dialect.field(SHORT, frame.orientation),
        Tag.VERSION: dialect.field(BYTE, 1, 4, 0, 0),
        Tag.BACKWARD_VERSION: dialect.field(BYTE, 1, 1, 0, 0),
        Tag.UNIQUE_MODEL: Field(ASCII, (records.model or "Unknown").encode("latin-1") + b"\0"),
    }
    if frame.matrix is not None:
        fields[Tag.COLOUR_MATRIX] = _fractions(dialect, SIGNED_RATIONAL, frame.matrix)
        fields[Tag.ILLUMINANT] = dialect.field(SHORT, _D65)
        fields[Tag.NEUTRAL] = _fractions(dialect, RATIONAL, frame.neutral)
    if records.exposure:
        stops = np.array(records.exposure)
        fields[Tag.BASELINE_EXPOSURE] = _fractions(dialect, SIGNED_RATIONAL, stops)
    if records.xmp:
        fields[Tag.XMP] = Field(BYTE, records.xmp)
    raw, preview = _raw_image(frame, records), _preview_image(frame.preview, dialect)
    if preview is None:
        return Image(fields | raw.fields)
    return Image(fields | preview.fields, preview.blocks, [raw])
