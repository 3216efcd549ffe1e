"""A JPEG file as segments, a coded picture, and whatever follows it."""

import re
import struct
from collections.abc import Iterator
from io import BytesIO
from typing import NamedTuple

from wpdenoise.common.errors import ImageError
from wpdenoise.io.ifd import Dialect

APP0, APP1, APP2, APP11, APP14, COMMENT = 0xE0, 0xE1, 0xE2, 0xEB, 0xEE, 0xFE
START = b"\xff\xd8"
SEQUENTIAL, SCAN = (0xC0, 0xC1), 0xDA
_HUFFMAN, _END = 0xC4, 0xD9
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_ZEROS = bytes(512)
_FIRST_AC_TABLE = 0x10
_PICTURE_LIST = 0xB002
_MPF = b"MPF\0"


class Segment(NamedTuple):
    marker: int
    body: bytes

    def is_a(self, marker: int, prefix: bytes) -> bool:
        return self.marker == marker and self.body.startswith(prefix)

    def packed(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body


class Parts(NamedTuple):
    segments: list[Segment]
    """The application segments and comments."""
    picture: bytes
    """The tables and scans, up to the end marker."""
    trailer: bytes
    list_base: int = 0
    """How far before the trailer the offsets in the list of pictures (MPF) count from."""


def _zeros_mean_flat(tables: bytes) -> bool:
    """Return whether brightness's Huffman code of all zeros means "no detail"."""
    while len(tables) > 17 and tables[0] != _FIRST_AC_TABLE:
        tables = tables[17 + sum(tables[1:17]) :]
    return len(tables) <= 17 or tables[17] == 0


def coded_segments(picture: bytes) -> Iterator[Segment]:
    """Yield the tables and headers of a `Parts.picture`."""
    position = 0
    while (found := _MARKER.search(picture, position)) and found[0][1] != _END:
        start = found.end()
        position = start + max(2, int.from_bytes(picture[start : start + 2]))
        yield Segment(found[0][1], picture[start + 2 : position])


def split(data: bytes) -> Parts:
    segments, picture, tables = list[Segment](), [], b""
    position, marker, base, is_sequential = len(START), 0, 0, False
    while found := _MARKER.search(data, position):
        start = found.start()
        if marker == SCAN:
            picture.append(data[position:start])
            # The decoder would make a pattern of these, without complaint.
            if is_sequential and _ZEROS in picture[-1] and not _zeros_mean_flat(tables):
                raise ImageError("damaged JPEG file (part of the picture is zeros)")
        marker = data[start + 1]
        if marker == _END:
            return Parts(
                segments, b"".join([*picture, found[0]]), data[start + 2 :], start + 2 - base
            )
        position = start + 2 + max(2, int.from_bytes(data[start + 2 : start + 4]))
        segment = Segment(marker, data[start + 4 : position])
        is_sequential |= marker in SEQUENTIAL
        tables += segment.body * (marker == _HUFFMAN and len(tables) < 2**12)
        base = start + 8 if segment.is_a(APP2, _MPF) and not base else base
        if marker == COMMENT or APP0 <= marker <= APP0 + 15:
            segments.append(segment)
        else:
            picture.append(data[start:position])
    if data.endswith(_ZEROS[:32]):
        raise ImageError("damaged JPEG file (its end is zeros)")
    if marker != SCAN or not is_sequential:
        raise ImageError("truncated JPEG file")
    # Perhaps only the end marker is missing. If more is, the decoder runs out of data.
    return Parts(segments, b"".join([*picture, data[position:]]), b"")


class Listed(NamedTuple):
    """A picture in the list, by the position and byte order of its entry."""

    entry: int
    order: str
    kind: int
    size: int
    offset: int


def _listed(segment: Segment) -> Iterator[Listed]:
    block = segment.body[len(_MPF) :]
    dialect = Dialect("<" if block.startswith(b"II") else ">")
    start = int.from_bytes(block[4:8], "little" if dialect.order == "<" else "big")
    field = dialect.read(BytesIO(block), start).get(_PICTURE_LIST)
    if field is None:
        return
    for at in range(0, len(field.value) - 15, 16):
        kind, size, offset = struct.unpack_from(dialect.order + "III", field.value, at)
        yield Listed(len(_MPF) + field.position + at, dialect.order, kind & 0xFFFFFF, size, offset)


def is_picture_list(segment: Segment) -> bool:
    return segment.is_a(APP2, _MPF)


def further_pictures(parts: Parts) -> list[tuple[int, bytes]]:
    """Return the type and the bytes of each listed picture that is really in the trailer."""
    lists = list(filter(is_picture_list, parts.segments))
    starts = [(each, each.offset - parts.list_base) for s in lists[:1] for each in _listed(s)]
    return [
        (each.kind, parts.trailer[start : start + each.size])
        for each, start in starts[1:17]
        if start >= 0 and parts.trailer.startswith(START, start)
    ]


def join(parts: Parts) -> bytes:
    """Return the file, with the list of pictures put right for the new length of the first."""
    packed = [START, *(segment.packed() for segment in parts.segments), parts.picture]
    for index, segment in enumerate(parts.segments, start=1):
        if is_picture_list(segment):
            body, shift = bytearray(segment.body), sum(map(len, packed[index:])) - 8
            for each in _listed(segment):
                moved = (each.size, (each.offset + shift - parts.list_base) % 2**32)
                values = moved if each.offset else (sum(map(len, packed)), 0)
                struct.pack_into(each.order + "II", body, each.entry + 4, *values)
            packed[index] = Segment(segment.marker, bytes(body)).packed()
            break
    return b"".join([*packed, parts.trailer])
