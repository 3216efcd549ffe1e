"""JPEG. Pillow codes the pixels; the segments, and whatever follows the picture, are copied."""

import struct
from contextlib import suppress
from io import BytesIO
from typing import BinaryIO

from PIL.JpegImagePlugin import JpegImageFile

from wpdenoise.common.errors import ImageError
from wpdenoise.io import exif, xmp
from wpdenoise.io.document import Document, Metadata
from wpdenoise.io.formats import DEFAULT_QUALITY, JPEG
from wpdenoise.io.jpeg_scans import strictly
from wpdenoise.io.jpeg_segments import (
    APP0,
    APP1,
    APP2,
    APP11,
    APP14,
    COMMENT,
    Parts,
    Segment,
    further_pictures,
    is_picture_list,
    join,
    split,
)
from wpdenoise.io.pillow import from_pillow, to_pillow
from wpdenoise.io.record import MARK
from wpdenoise.io.refused import SEVERAL

LONGEST_SEGMENT = 65_500
_JFIF, _JFXX, _ICC = (APP0, b"JFIF\0"), (APP0, b"JFXX\0"), (APP2, b"ICC_PROFILE\0")
_EXIF, _XMP = (APP1, exif.PREFIX[:5]), (APP1, b"http://ns.adobe.com/xap/1.0/\0")
_ADOBE, _BOXES = (APP14, b"Adobe"), (APP11, b"JP")
_GAIN_MAP_MARKS = (b"hdrgm", b"HDRGainMap", b"urn:iso:std:iso:ts:21496")
_UNDEFINED, _MULTI_FRAME = 0, 2


def _bodies(segments: list[Segment], kind: tuple[int, bytes]) -> list[bytes]:
    return [segment.body[len(kind[1]) :] for segment in segments if segment.is_a(*kind)]


def _size_of(data: bytes) -> tuple[int, int] | None:
    with suppress(Exception):  # a damaged one is no frame
        return JpegImageFile(BytesIO(data)).size
    return None


def _attachments(parts: Parts, size: tuple[int, int]) -> list[str]:
    """Name what follows the picture. Refuse further frames, which would be left noisy."""
    names, is_described = [], b"/container/" in b"".join(_bodies(parts.segments, _XMP))
    for kind, data in further_pictures(parts):
        is_gain_map, is_alike = any(mark in data for mark in _GAIN_MAP_MARKS), False
        if kind == _UNDEFINED and not (is_gain_map or is_described):
            is_alike = _size_of(data) == size
        if is_alike or kind >> 16 == _MULTI_FRAME:
            raise ImageError("multi-frame JPEG (MPO) is not supported; save the frames singly")
        is_gain_map |= any(b"GainMap" in body for body in _bodies(parts.segments, _XMP))
        names.append("the gain map" if is_gain_map else "previews and other extra pictures")
    if b"ftyp" in parts.trailer:
        names.append("the motion photo's video")
    elif not names and parts.trailer.strip(b"\0\xff"):
        names.append("data after the picture")
    return list(dict.fromkeys(names))


def _still_true(parts: Parts) -> tuple[list[Segment], list[str]]:
    """Return the segments that do not depend on the old pixels, and a notice for the others."""
    untrue = {}  # the segments of one box share an instance number and a type
    for body in _bodies(parts.segments, _BOXES):
        if body[10:14] != b"jumb":
            untrue[body[:2] + body[10:14]] = "JPEG XT's extra layers"
        elif b"c2pa" in body[14:64]:
            untrue[body[:2] + body[10:14]] = "the Content Credentials (C2PA)"
    kept, has_pictures = [], bool(further_pictures(parts))
    for segment in parts.segments:
        if untrue and segment.is_a(*_XMP):
            segment = segment._replace(body=xmp.without(segment.body, xmp.CREDENTIALS))
        is_untrue = segment.is_a(*_BOXES) and segment.body[2:4] + segment.body[12:16] in untrue
        is_untrue |= segment.is_a(COMMENT, MARK)
        # Editors often strip the further pictures but not their list.
        if not (is_untrue or segment.is_a(*_ADOBE) or (is_picture_list(segment) > has_pictures)):
            kept.append(segment)
    names = dict.fromkeys(untrue.values())
    return kept, [f"{name} depend on the old pixels, and are not kept" for name in names]


def _dpi(segments: list[Segment], block: bytes) -> tuple[float, float] | None:
    for body in _bodies(segments, _JFIF):
        unit, across, down = struct.unpack_from(">BHH", body.ljust(7, b"\0"), 2)
        if unit in (1, 2) and across and down:
            return (across, down) if unit == 1 else (2.54 * across, 2.54 * down)
    return exif.parse_block(block).dpi()


def _metadata(parts: Parts, attachments: list[str]) -> Metadata:
    segments = parts.segments
    comments = [body.decode(errors="replace") for body in _bodies(segments, (COMMENT, b""))]
    block = b"".join(body[1:] for body in _bodies(segments, _EXIF))
    known = (_JFIF, _JFXX, _ICC, _EXIF, _XMP, (COMMENT, b""))
    has_others = not all(is_picture_list(s) or any(s.is_a(*k) for k in known) for s in segments)
    return Metadata(
        icc=b"".join(body[2:] for body in sorted(_bodies(segments, _ICC))) or None,
        exif=block or None,
        xmp=next(iter(_bodies(segments, _XMP)), None),
        dpi=_dpi(segments, block),
        text={"Comment": "\n".join(comments)} if comments else {},
        native=parts._replace(picture=b""),
        native_names=(*attachments, "IPTC and other JPEG segments")
        if has_others
        else (*attachments,),
    )


def read(file: BinaryIO, max_megapixels: float) -> Document:
    data = file.read()
    parts = split(data)
    # Pillow is shown only what says how the colours are coded, so odd metadata cannot trip it.
    coding = [
        segment for segment in parts.segments if segment.is_a(*_JFIF) or segment.is_a(*_ADOBE)
    ]
    image = JpegImageFile(BytesIO(join(Parts(coding, strictly(parts.picture), b""))))
    is_twice = not further_pictures(parts) and _size_of(parts.trailer) == image.size
    if is_twice and not any(mark in data for mark in _GAIN_MAP_MARKS):
        raise ImageError(SEVERAL)
    segments, notices = _still_true(parts)
    metadata = _metadata(parts._replace(segments=segments), _attachments(parts, image.size))
    return Document(JPEG, [from_pillow(image, metadata, max_megapixels)], tuple(notices), data)


def _segments_for(metadata: Metadata) -> list[Segment]:
    block, segments = metadata.exif or b"", []
    for start in range(0, len(block), LONGEST_SEGMENT):
        segments.append(Segment(APP1, exif.PREFIX + block[start : start + LONGEST_SEGMENT]))
    if metadata.xmp:
        segments.append(Segment(APP1, _XMP[1] + metadata.xmp))
    return segments + [Segment(COMMENT, text.encode()) for text in metadata.text.values()]


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page, buffer = document.pages[0], BytesIO()
    metadata, native = page.metadata, page.metadata.native
    to_pillow(page).save(
        buffer,
        "JPEG",
        quality=quality or DEFAULT_QUALITY,
        subsampling=0,
        icc_profile=metadata.icc,
        dpi=[min(dpi, 65535) for dpi in metadata.dpi or (0, 0)],
    )
    coded = split(buffer.getvalue())
    if native is None:
        jfif = [segment for segment in coded.segments if segment.is_a(*_JFIF)]
        others = [segment for segment in coded.segments if segment not in jfif]
        native = Parts([*jfif, *_segments_for(metadata), *others], b"", b"")
    else:
        adobe = [segment for segment in coded.segments if segment.is_a(*_ADOBE)]
        native = native._replace(segments=native.segments + adobe)
    file.write(_joined(native._replace(picture=coded.picture), document.record))


def _joined(parts: Parts, record: str) -> bytes:
    """The record goes before other comments, as many programs show only the last."""
    comments = [Segment(COMMENT, record.encode())] if record else []
    comments += [segment for segment in parts.segments if segment.marker == COMMENT]
    others = [segment for segment in parts.segments if segment.marker != COMMENT]
    return join(parts._replace(segments=others + comments))


def with_record(data: bytes, record: str) -> bytes:
    parts = split(data)
    adobe = [segment for segment in parts.segments if segment.is_a(*_ADOBE)]
    return _joined(parts._replace(segments=_still_true(parts)[0] + adobe), record)
