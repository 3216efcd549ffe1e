"""JPEG, through Pillow. Application segments are copied."""

import struct
from io import BytesIO
from typing import BinaryIO

from PIL import ExifTags
from PIL.JpegImagePlugin import JpegImageFile

from wpdenoise.errors import ImageError
from wpdenoise.io.document import Document, Metadata
from wpdenoise.io.formats import JPEG
from wpdenoise.io.pillow import from_pillow, to_pillow

DEFAULT_QUALITY = 95
LONGEST_SEGMENT = 65_500
_COMMENT = 0xFE
# Segments that are written afresh, or that describe bytes of the old file.
_NOT_COPIED = (
    b"JFIF\0",
    b"JFXX\0",
    b"Exif\0",
    b"http://ns.adobe.com/xap/1.0/\0",
    b"ICC_PROFILE\0",
    b"MPF\0",
    b"Adobe\0",
    b"JP",
)
_ADOBE = "APP14"
_PICTURE_LIST = 0xB002
_GAIN_MAP_MARKS = (b"hdrgm", b"HDRGainMap", b"urn:iso:std:iso:ts:21496")


def _extra_pictures(data: bytes, image: JpegImageFile) -> tuple[str, ...]:
    """Refuse further frames, as in stereo pairs. Previews and gain maps only get a notice."""
    if "mp" not in image.info:
        return ()
    try:
        entries = (image._getmp() or {})[_PICTURE_LIST][1:]
        starts = [image.info["mpoffset"] + entry["DataOffset"] for entry in entries]
        sizes = [JpegImageFile(BytesIO(data[start:])).size for start in starts]
    except (SyntaxError, TypeError, KeyError):  # editors often strip the pictures but not the list
        return ()
    if image.size in sizes and not any(mark in data for mark in _GAIN_MAP_MARKS):
        raise ImageError("multi-frame JPEG (MPO) is not supported; save the frames singly")
    return ("the extra pictures inside (previews, depth or gain maps) are not kept",) * bool(sizes)


def read(file: BinaryIO, max_megapixels: float) -> Document:
    data = file.read()
    image = JpegImageFile(BytesIO(data))
    info = image.info
    segments = [
        (_COMMENT if name == "COM" else 0xE0 + int(name[3:]), body)
        for name, body in image.applist
        if name == "COM" or not (name == _ADOBE or body.startswith(_NOT_COPIED))
    ]
    comments = [body.decode(errors="replace") for marker, body in segments if marker == _COMMENT]
    # Pillow makes up 72 dpi for any file that has EXIF.
    has_dpi = info.get("jfif_unit") in (1, 2) or ExifTags.Base.XResolution in image.getexif()
    dpi = info.get("dpi") if has_dpi else None
    metadata = Metadata(
        icc=info.get("icc_profile"),
        exif=info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        xmp=info.get("xmp"),
        dpi=(float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None,
        text={"Comment": "\n".join(comments)} if comments else {},
        native=segments,
        native_names=("IPTC and other JPEG segments",) * (len(segments) > len(comments)),
    )
    notices = _extra_pictures(data, image)
    return Document(JPEG, [from_pillow(image, metadata, max_megapixels)], notices, data)


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page = document.pages[0]
    metadata, segments = page.metadata, page.metadata.native
    if segments is None:
        segments = [(_COMMENT, text.encode()) for text in metadata.text.values()]
    # Pillow writes to a descriptor without noticing a short write, so it gets a buffer.
    buffer = BytesIO()
    to_pillow(page).save(
        buffer,
        "JPEG",
        quality=quality or DEFAULT_QUALITY,
        subsampling=0,
        icc_profile=metadata.icc,
        exif=b"Exif\0\0" + metadata.exif if metadata.exif else b"",
        xmp=metadata.xmp,
        dpi=[min(dpi, 65535) for dpi in metadata.dpi or (0, 0)],
        extra=b"".join(
            struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments
        ),
    )
    file.write(buffer.getbuffer())
