"""BMP, through Pillow, except that Pillow writes alpha where no reader looks for it."""

import struct
from io import BytesIO
from typing import BinaryIO

from PIL.BmpImagePlugin import BmpImageFile

from wpdenoise.common.errors import ImageError
from wpdenoise.io import palette
from wpdenoise.io.document import Document, Metadata, Page
from wpdenoise.io.formats import BMP
from wpdenoise.io.pillow import from_pillow, to_pillow
from wpdenoise.io.refused import SEVERAL

_INCHES_PER_METRE = 39.3701
_BITFIELDS = 3


def read(file: BinaryIO, max_megapixels: float, is_table: bool | None) -> Document:
    data = file.read()
    if data.startswith(data[:18], int.from_bytes(data[2:6], "little") or 1):
        raise ImageError(SEVERAL)
    image = BmpImageFile(BytesIO(data))
    dpi = image.info.get("dpi", (0, 0))
    page = from_pillow(image, Metadata(dpi=dpi if min(dpi) > 0 else None), max_megapixels, is_table)
    notice = palette.EXPANDED if page.table is None else palette.KEPT
    return Document(BMP, [page], (notice,) * (image.mode == "P"))


def _with_alpha(page: Page, dpi: tuple[float, float]) -> bytes:
    """Return a file with a BITMAPV4HEADER, whose masks declare the alpha channel."""
    rows = to_pillow(page).convert("RGBA").tobytes("raw", "BGRA", 0, -1)
    height, width = page.pixels.shape[:2]
    density = (round(value * _INCHES_PER_METRE) for value in dpi)
    header = struct.pack("<IiiHHIIii8x", 108, width, height, 1, 32, _BITFIELDS, len(rows), *density)
    header += struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")
    start = 14 + len(header)
    return struct.pack("<2sI4xI", b"BM", start + len(rows), start) + header + rows


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page = document.pages[0]
    dpi = page.metadata.dpi or (0, 0)
    if page.alpha is not None:
        file.write(_with_alpha(page, dpi))
        return
    buffer = BytesIO()
    to_pillow(page).save(buffer, "BMP", dpi=dpi)
    file.write(buffer.getbuffer())
