"""JPEG XL files: a codestream, and boxes of metadata that are copied."""

from dataclasses import dataclass, replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.wording import those_that_hold
from wpdenoise.io.boxes import Box, Reader, packed
from wpdenoise.io.document import Document, Metadata, Page, check_size, plain_page, unless_srgb
from wpdenoise.io.exif import parse_block
from wpdenoise.io.formats import JXL
from wpdenoise.io.jxl import libjxl
from wpdenoise.io.jxl.libjxl import Encoding, Header, Info

_BARE = b"\xff\x0a"
_START = [Box(b"JXL ", b"\r\n\x87\n"), Box(b"ftyp", b"jxl \0\0\0\0jxl ")]
_CODESTREAM, _JPEG_RECIPE = (b"jxlc", b"jxlp"), b"jbrd"
# The format has no box for remarks, and its readers pass over those that they do not know.
_RECORD = b"wpdn"
_OF_THE_PIXELS = (b"JXL ", b"ftyp", b"jxll", b"jxli", _RECORD, _JPEG_RECIPE, *_CODESTREAM)
_MOST_INFLATED = 16 * 2**20
_D65, _DCI, _P3, _DISPLAY_P3, _CUSTOM = 1, 11, 11, 12, 2
_SRGB, _RELATIVE = (1, 13), 1
_SAME_CURVES = {2: 13, 6: 1, 14: 1, 15: 1}
_NO_LIBRARY = "this build of imagecodecs hides JPEG XL's colour description"


@dataclass(frozen=True)
class _Native:
    header: Header | None
    boxes: list[Box]


def _inflated(box: Box) -> Box:
    if box.kind != b"brob":
        return box
    return Box(box.body[:4], bytes(imagecodecs.brotli_decode(box.body[4:], out=_MOST_INFLATED)))


def _is_signature(box: Box) -> bool:
    return box.kind == b"jumb" and b"c2pa" in box.body[:64]


def _colour(header: Header | None) -> tuple[bytes | None, tuple[int, int] | None]:
    """Return `Metadata.icc` and `Metadata.cicp`. The enumerations are mostly H.273's."""
    if header is None or (encoding := header.encoding) is None:
        return header.icc if header else None, None
    is_d65 = encoding.white_point == _D65
    primaries = 1 if header.info.colours == 1 else encoding.primaries
    if primaries == _CUSTOM or encoding.transfer > 18 or not (is_d65 or primaries == _P3):
        return header.icc, None
    cicp = unless_srgb(_DISPLAY_P3 if primaries == _P3 and is_d65 else primaries, encoding.transfer)
    return header.icc if cicp else None, cicp


def _metadata(header: Header | None, boxes: list[Box]) -> Metadata:
    found, (icc, cicp) = dict(map(_inflated, boxes)), _colour(header)
    block = found.get(b"Exif", b"")
    exif = block[4 + int.from_bytes(block[:4]) :] or None
    others = found.keys() - {b"Exif", b"xml ", b"jhgm"}
    names = those_that_hold({"the gain map": b"jhgm" in found, "other JPEG XL boxes": others})
    return Metadata(
        icc=icc,
        exif=exif,
        xmp=found.get(b"xml "),
        dpi=parse_block(exif).dpi(),
        cicp=cicp,
        orientation=header.info.orientation if header else 1,
        native=_Native(header, boxes),
        native_names=tuple(names),
    )


def read(file: BinaryIO, max_megapixels: float) -> Document:
    def check(info: Info) -> None:
        check_size(info.width * info.height, 1, max_megapixels)
        if info.has_animation:
            raise ImageError("animated JPEG XL is not supported; save the frames as a TIFF stack")
        if info.extra_channels > bool(info.alpha_bits):
            raise ImageError("JPEG XL with extra channels is not supported; convert it to TIFF")

    data = file.read()
    boxes = [] if data.startswith(_BARE) else Reader(data).boxes()
    signed = [box for box in boxes if _is_signature(box)]
    notices = ["the Content Credentials (C2PA) depend on the old pixels, and are not kept"]
    notices *= bool(signed)
    kept = [box for box in boxes if box.kind not in _OF_THE_PIXELS and box not in signed]
    if libjxl.library() is None:
        pixels = imagecodecs.jpegxl_decode(data, numthreads=1)
        if pixels.ndim > 3 or np.atleast_3d(pixels).shape[2] > 4:
            raise ImageError("JPEG XL with frames or extra channels is not supported")
        check_size(pixels.shape[0] * pixels.shape[1], 1, max_megapixels)
        notices.append(f"{_NO_LIBRARY}, so it is taken for sRGB")
        return Document(JXL, [plain_page(pixels, _metadata(None, kept))], tuple(notices))
    pixels, header = libjxl.decode(data, check)
    info = header.info
    maximum = 2**info.bits - 1 if pixels.dtype == np.uint16 and info.bits < 16 else None
    page = plain_page(pixels, _metadata(header, kept), maximum)
    is_lossy = not info.uses_original_profile or _JPEG_RECIPE in dict(boxes)
    page = replace(page, premultiplied=bool(info.premultiplied))
    return Document(JXL, [page], tuple(notices), data if is_lossy else None)


def _encoding(page: Page) -> Encoding | None:
    if page.metadata.icc and not page.metadata.cicp:
        return None
    primaries, transfer = page.metadata.cicp or _SRGB
    return Encoding(
        space=page.colour == "grey",
        white_point=_DCI if primaries == _P3 else _D65,
        primaries={_DISPLAY_P3: _P3, _CUSTOM: 1}.get(primaries, primaries),
        transfer=_SAME_CURVES.get(transfer, transfer),
        intent=_RELATIVE,
    )


def _header(page: Page, *, lossless: bool) -> Header:
    info, native = libjxl.new_info(), page.metadata.native
    info.height, info.width = page.pixels.shape[:2]
    info.bits, info.exponent_bits = {"float16": (16, 5), "float32": (32, 8)}.get(
        page.pixels.dtype.name, (int(page.white).bit_length(), 0)
    )
    info.colours, info.uses_original_profile = 1 if page.colour == "grey" else 3, lossless
    if page.alpha is not None:
        info.extra_channels, info.premultiplied = 1, page.premultiplied
        info.alpha_bits, info.alpha_exponent_bits = info.bits, info.exponent_bits
    if native is None:
        return Header(info, _encoding(page), page.metadata.icc)
    for name in ("orientation", "intensity_target", "min_nits", "linear_below"):
        setattr(info, name, getattr(native.header.info, name))
    info.is_relative_to_display = native.header.info.is_relative_to_display
    return replace(native.header, info=info)


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page, quality = document.pages[0], document.quality(quality)
    metadata = page.metadata
    if libjxl.library() is not None:
        encoded = libjxl.encode(page.pixels, _header(page, lossless=not quality), quality)
    elif metadata.icc or metadata.cicp:
        raise ImageError(f"{_NO_LIBRARY}; use PNG or TIFF")
    else:
        bits = page.maximum and page.maximum.bit_length()
        pixels = np.ascontiguousarray(page.pixels)
        encoded = bytes(imagecodecs.jpegxl_encode(pixels, level=quality, bitspersample=bits))
    if metadata.native is not None:
        notes = metadata.native.boxes
    else:
        notes = [Box(b"Exif", bytes(4) + metadata.exif)] if metadata.exif else []
        notes += [Box(b"xml ", metadata.xmp)] if metadata.xmp else []
    file.write(_with_boxes(encoded, [*notes, Box(_RECORD, document.record.encode())]))


def _with_boxes(data: bytes, more: list[Box]) -> bytes:
    boxes = [*_START, Box(b"jxlc", data)] if data.startswith(_BARE) else Reader(data).boxes()
    boxes = [box for box in boxes if box.kind != _RECORD and not _is_signature(box)]
    first = next(index for index, box in enumerate(boxes) if box.kind in _CODESTREAM)
    return packed([*boxes[:first], *more, *boxes[first:]])


def with_record(data: bytes, record: str) -> bytes:
    return _with_boxes(data, [Box(_RECORD, record.encode())])
