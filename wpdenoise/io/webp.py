"""WebP, through Pillow. It is written lossy only if the source was lossy."""

import struct
from io import BytesIO
from typing import BinaryIO

from PIL import Image
from PIL.WebPImagePlugin import WebPImageFile

from wpdenoise.common.errors import ImageError
from wpdenoise.io.document import Document, Metadata, check_size
from wpdenoise.io.formats import DEFAULT_QUALITY, WEBP
from wpdenoise.io.pillow import from_pillow, to_pillow
from wpdenoise.io.refused import SEVERAL


def _chunk_names(data: bytes) -> set[bytes]:
    names, position = set(), 12
    while position + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, position)
        names.add(name)
        position += 8 + size + size % 2
    return names


def read(file: BinaryIO, max_megapixels: float) -> Document:
    data = file.read()
    if len(data) < 8 + int.from_bytes(data[4:8], "little"):
        raise ImageError("truncated WebP file")
    if data.startswith(b"RIFF", 8 + int.from_bytes(data[4:8], "little")):
        raise ImageError(SEVERAL)
    if data[12:16] == b"VP8X":  # the decoder would allocate this canvas on opening
        width, height = (1 + int.from_bytes(data[at : at + 3], "little") for at in (24, 27))
        check_size(width * height, 1, max_megapixels)
    Image.MAX_IMAGE_PIXELS = None  # this plugin would apply Pillow's own, lower limit
    image = WebPImageFile(BytesIO(data))
    if image.n_frames > 1:
        raise ImageError("animated WebP is not supported; save the frames as a TIFF stack")
    exif = image.info.get("exif", b"").removeprefix(b"Exif\0\0") or None
    metadata = Metadata(image.info.get("icc_profile"), exif, image.info.get("xmp"))
    page = from_pillow(image, metadata, max_megapixels)
    return Document(WEBP, [page], lossy_source=data if b"VP8 " in _chunk_names(data) else None)


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page = document.pages[0]
    lossless = document.lossy_source is None
    to_pillow(page).save(
        file,
        "WEBP",
        lossless=lossless,
        quality=50 if lossless else quality or DEFAULT_QUALITY,  # when lossless, this is effort
        exact=True,
        icc_profile=page.metadata.icc,
        exif=page.metadata.exif or b"",
        xmp=page.metadata.xmp or b"",
    )
