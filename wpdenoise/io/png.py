"""PNG. libpng codes the pixels, since Pillow reads 16-bit colour as 8; other chunks are copied."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import BinaryIO

import imagecodecs
import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.wording import those_that_hold
from wpdenoise.io import palette
from wpdenoise.io.document import Document, Metadata, check_size, plain_page, unless_srgb
from wpdenoise.io.formats import PNG
from wpdenoise.io.pillow import to_pillow
from wpdenoise.io.record import MARK
from wpdenoise.io.refused import SEVERAL

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_XMP_KEY = "XML:com.adobe.xmp"
_RECORD_KEY = b"wpdenoise\0"
_INCH = 0.0254
_MOST_INFLATED = 64 * 2**20
# Searching for filters and matches takes several times as long, and saves little on photographs.
_CODING = {"strategy": imagecodecs.PNG.STRATEGY.RLE, "filter": imagecodecs.PNG.FILTER.PAETH}
_GREY, _PALETTE = 0, 3
_TRAILER = b""
_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
_DISPENSABLE = (*_TEXTS, b"tIME")
_OF_THE_PIXELS = {b"IHDR", b"PLTE", b"tRNS", b"bKGD", b"sBIT", b"hIST", b"acTL", b"fcTL", b"IEND"}
_COLOUR_CHUNKS = {b"gAMA": "gamma", b"cHRM": "chromaticities"}
# Chunks that the standard calls unsafe to copy, but that stay true of the denoised pixels.
_STILL_TRUE = {
    *_COLOUR_CHUNKS,
    _TRAILER,
    b"cICP",
    b"iCCP",
    b"sRGB",
    b"mDCV",
    b"cLLI",
    b"tIME",
    b"sPLT",
    b"pCAL",
    b"sCAL",
    b"sTER",
}


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview, bool]]:
    """Yield each chunk, and whether its checksum is right. What follows them all has no name."""
    position, kind, view = len(_SIGNATURE), b"", memoryview(data)
    while kind != b"IEND":
        end = position + 12 + int.from_bytes(data[position : position + 4])
        if end > len(data):
            raise ImageError("truncated PNG file")
        kind = data[position + 4 : position + 8]
        is_whole = zlib.crc32(view[position + 4 : end - 4]) == int.from_bytes(data[end - 4 : end])
        if not is_whole and kind not in _DISPENSABLE:
            raise ImageError("damaged PNG file (a checksum is wrong)")
        yield kind, view[position + 8 : end - 4], is_whole
        position = end
    if data.startswith(_SIGNATURE, position):
        raise ImageError(SEVERAL)
    if position < len(data):
        yield _TRAILER, view[position:], True


def _write_chunks(file: BinaryIO, chunks: list[Chunk] | list[tuple[bytes, memoryview]]) -> None:
    for kind, body in chunks:
        file.write(struct.pack(">I4s", len(body), kind))
        file.write(body)
        file.write(struct.pack(">I", zlib.crc32(body, zlib.crc32(kind))))


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    inflated = inflater.decompress(data, _MOST_INFLATED)
    if inflater.unconsumed_tail:
        raise ImageError(f"a metadata chunk unpacks to over {_MOST_INFLATED // 2**20} MB")
    return inflated


def _text(kind: bytes, body: bytes) -> tuple[str, str]:
    key, _, rest = body.partition(b"\0")
    if kind == b"iTXt":
        value = rest[2:].split(b"\0", 2)[-1]
        return key.decode("latin-1"), (_inflate(value) if rest[:1] == b"\1" else value).decode(
            errors="replace"
        )
    return key.decode("latin-1"), (_inflate(rest[1:]) if kind == b"zTXt" else rest).decode(
        "latin-1"
    )


def _expanded_background(body: bytes, depth: int, entries: bytes | None) -> bytes:
    if entries is not None:
        return struct.pack(">3H", *entries[3 * body[0] : 3 * body[0] + 3].ljust(3, b"\0"))
    return body if depth >= 8 else struct.pack(">H", body[-1] * 255 // (2**depth - 1) % 256)


def _metadata(chunks: list[Chunk]) -> Metadata:
    found = dict(chunks)
    text = dict(_text(kind, body) for kind, body in chunks if kind in _TEXTS)
    across, down, unit = struct.unpack(">IIB", found.get(b"pHYs", bytes(9)))
    names = [
        name for kind, name in _COLOUR_CHUNKS.items() if kind in found and b"sRGB" not in found
    ]
    is_stretched = unit == 0 and across != down
    names += those_that_hold(
        {
            "pixel shape": is_stretched,
            "HDR light levels": found.keys() & {b"cLLI", b"mDCV"},
            "data after the picture": _TRAILER in found,
        }
    )
    return Metadata(
        icc=_inflate(found[b"iCCP"].partition(b"\0")[2][1:]) if b"iCCP" in found else None,
        exif=found.get(b"eXIf", b"").removeprefix(b"Exif\0\0") or None,
        xmp=text.pop(_XMP_KEY, "").encode() or None,
        dpi=(across * _INCH, down * _INCH) if unit == 1 and across and down else None,
        text=text,
        cicp=unless_srgb(*found[b"cICP"][:2]) if b"cICP" in found else None,
        native=chunks,
        native_names=tuple(names),
    )


def read(file: BinaryIO, max_megapixels: float, is_table: bool | None) -> Document:
    header = file.read(26)
    if len(header) < 26:
        raise ImageError("truncated PNG file")
    width, height, depth, colour_type = struct.unpack(">IIBB", header[16:])
    check_size(width * height, 1, max_megapixels)
    file.seek(0)
    data = file.read()
    chunks = list(_chunks(data))
    others = [
        (kind, bytes(body))
        for kind, body, is_whole in chunks
        if is_whole and kind != b"IDAT" and body[: len(_RECORD_KEY + MARK)] != _RECORD_KEY + MARK
    ]
    found = dict(others)
    if b"acTL" in found and int.from_bytes(found[b"acTL"][:4]) + (b"fdAT" in found) > 1:
        raise ImageError("animated PNG is not supported; save the frames as a TIFF stack")
    kept = [(kind, body) for kind, body in others if kind in _STILL_TRUE or kind[3:].islower()]
    notices = [
        f"a {kind.decode()} chunk has a wrong checksum, and is not kept"
        for kind, _, is_whole in chunks
        if not is_whole
    ]
    if untrue := sorted(found.keys() - dict(kept).keys() - _OF_THE_PIXELS):
        names = b", ".join(untrue).decode("latin-1")
        notices.append(f"chunks that depend on the old pixels are not kept: {names}")
    if colour_type == _PALETTE and depth == 8 and b"tRNS" not in found:
        indices = imagecodecs.png_decode(_with_colour_type(chunks, _GREY, []))
        colours = np.frombuffer(found[b"PLTE"], np.uint8).reshape(-1, 3)
        if table := palette.find_table(indices, colours, is_table):
            kept += [chunk for chunk in others if chunk[0] == b"bKGD"]
            page = replace(plain_page(indices, _metadata(kept)), table=table)
            return Document(PNG, [page], (*notices, palette.KEPT))
    needed = [chunk for chunk in others if chunk[0] in (b"PLTE", b"tRNS")]
    pixels = imagecodecs.png_decode(_with_colour_type(chunks, colour_type, needed))
    if depth == 1 and pixels.ndim == 2:
        pixels, depth = pixels > 0, 8
    elif colour_type == _PALETTE:
        notices.append(palette.EXPANDED)
    elif depth < 8:
        notices.append(f"{depth}-bit grey is expanded to 8 bits")
    if found.get(b"bKGD"):
        entries = found[b"PLTE"] if colour_type == _PALETTE else None
        kept.append((b"bKGD", _expanded_background(found[b"bKGD"], depth, entries)))
    return Document(PNG, [plain_page(pixels, _metadata(kept))], tuple(notices))


def _with_colour_type(
    chunks: list[tuple[bytes, memoryview, bool]], colour_type: int, others: list[Chunk]
) -> bytes:
    """Return a file of these chunks' pixels. Indices and grey values are coded alike."""
    file, header = BytesIO(), bytearray(chunks[0][1])
    header[9] = colour_type
    file.write(_SIGNATURE)
    _write_chunks(file, [(chunks[0][0], bytes(header)), *others])
    _write_chunks(file, [(kind, body) for kind, body, _ in chunks if kind in (b"IDAT", b"IEND")])
    return file.getvalue()


def _chunks_for(metadata: Metadata) -> list[Chunk]:
    chunks = []
    if metadata.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.cicp:
        chunks.append((b"cICP", bytes([*metadata.cicp, 0, 1])))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif))
    if metadata.dpi:
        density = (min(round(dpi / _INCH), 2**31 - 1) for dpi in metadata.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *density, 1)))
    texts = {key: value.encode() for key, value in metadata.text.items()}
    if metadata.xmp:
        texts[_XMP_KEY] = metadata.xmp
    return chunks + [
        (b"iTXt", key.encode("latin-1") + bytes(5) + text) for key, text in texts.items()
    ]


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page = document.pages[0]
    if page.pixels.dtype.kind == "b":
        buffer = BytesIO()
        to_pillow(page).save(buffer, "PNG")
        encoded = buffer.getvalue()
    else:
        pixels = page.pixels[..., 0] if page.pixels.shape[2] == 1 else page.pixels
        encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels), **_CODING))
    chunks, native = list(_chunks(encoded)), page.metadata.native
    others = _chunks_for(page.metadata) if native is None else [*native]
    trailer = b"".join(body for kind, body in others if kind == _TRAILER)
    if document.record:
        others.append((b"tEXt", _RECORD_KEY + document.record.encode()))
    if page.table is not None:
        others.append((b"PLTE", page.table.colours.tobytes()))
    # The standard puts the background after the palette, and the colour space before it.
    others = sorted((c for c in others if c[0] != _TRAILER), key=lambda c: c[0] == b"bKGD")
    file.write(_with_colour_type(chunks, _PALETTE if page.table else chunks[0][1][9], others))
    file.write(trailer)
