"""Which way up a page is shown."""

import re
from dataclasses import replace

import numpy as np
from PIL.ExifTags import Base

from wpdenoise.io.document import Metadata, Page
from wpdenoise.io.exif import Exif, as_block, parse_block
from wpdenoise.io.ifd import LONG, SHORT, Dialect

_SWAPPED = (5, 6, 7, 8)
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))([1-8])""")


def _reset(metadata: Metadata) -> tuple[int, Metadata]:
    """Return the orientation, and metadata that says "upright". EXIF is patched in place."""
    orientation, block, xmp = 1, metadata.exif, metadata.xmp
    if xmp and (stated := _XMP_ORIENTATION.search(xmp)):
        orientation, xmp = int(stated[2]), _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
    exif = parse_block(block)
    field = exif.main.get(Base.Orientation)
    if block and field and field.kind in (SHORT, LONG) and field.length == 1:
        (orientation,), one = exif.dialect.numbers(field), exif.dialect.field(field.kind, 1).value
        block = block[: field.position] + one + block[field.position + len(one) :]
    reset = replace(metadata, exif=block, xmp=xmp, orientation=None, crop=None)
    return metadata.orientation or orientation, reset


def as_seen(pixels: np.ndarray, metadata: Metadata) -> np.ndarray:
    """Return a view of ``(..., H, W, samples)``, cropped and turned as a viewer shows it."""
    orientation = _reset(metadata)[0]
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    top, left, height, width = metadata.crop or (0, 0, *pixels.shape[-3:-1])
    pixels = pixels[..., top : top + height, left : left + width, :]
    return (pixels.swapaxes(-3, -2) if orientation in _SWAPPED else pixels)[
        ..., ::down, ::across, :
    ]


def upright(page: Page) -> Page:
    """Crop and turn the pixels as a viewer would, and reset what says so."""
    orientation, metadata = _reset(page.metadata)
    if orientation in _SWAPPED and metadata.dpi:
        metadata = replace(metadata, dpi=metadata.dpi[::-1])
    mask = None if page.mask is None else as_seen(page.mask[..., None], page.metadata)[..., 0]
    return replace(page, pixels=as_seen(page.pixels, page.metadata), metadata=metadata, mask=mask)


def orientation_only(metadata: Metadata) -> bytes | None:
    """Return EXIF that holds nothing but the orientation."""
    orientation, dialect = _reset(metadata)[0], Dialect()
    if not 1 < orientation <= 8:
        return None
    return as_block(Exif(dialect, {Base.Orientation: dialect.field(SHORT, orientation)}, {}))
