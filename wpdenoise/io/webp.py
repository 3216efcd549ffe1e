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
from wpdenoise.io.record import MARK
from wpdenoise.io.refused import SEVERAL

_HAS_ALPHA = 0x10


def _chunks(data: bytes) -> list[tuple[bytes, bytes]]:
    chunks, position = [], 12
    while position + 8 <= min(len(data), 8 + int.from_bytes(data[4:8], "little")):
        name, size = struct.unpack_from("<4sI", data, position)
        chunks.append((name, data[position + 8 : position + 8 + size]))
        position += 8 + size + size % 2
    return chunks


def _packed(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body + bytes(len(body) % 2)


def with_record(data: bytes, record: str) -> bytes:
    """Add RIFF's own kind of comment, which only the extended form of WebP may have."""
    chunks = [(name, body) for name, body in _chunks(data) if name != b"LIST" or MARK not in body]
    if chunks[0][0] != b"VP8X":
        image = WebPImageFile(BytesIO(data))
        size = b"".join((side - 1).to_bytes(3, "little") for side in image.size)
        chunks.insert(0, (b"VP8X", struct.pack("<I", _HAS_ALPHA * (image.mode == "RGBA")) + size))
    chunks.append((b"LIST", b"INFO" + _packed(b"ICMT", record.encode() + b"\0")))
    return _packed(b"RIFF", b"WEBP" + b"".join(_packed(*chunk) for chunk in chunks))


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
    return Document(WEBP, [page], lossy_source=data if b"VP8 " in dict(_chunks(data)) else None)


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page, buffer = document.pages[0], BytesIO()
    lossless = document.lossy_source is None
    to_pillow(page).save(
        buffer,
        "WEBP",
        lossless=lossless,
        quality=50 if lossless else quality or DEFAULT_QUALITY,  # when lossless, this is effort
        exact=True,
        icc_profile=page.metadata.icc,
        exif=page.metadata.exif or b"",
        xmp=page.metadata.xmp or b"",
    )
    file.write(with_record(buffer.getvalue(), document.record))
