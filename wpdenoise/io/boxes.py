"""The boxes that HEIF and JPEG XL files are made of (ISO/IEC 14496-12)."""

import struct
from collections.abc import Iterable
from typing import NamedTuple


class Box(NamedTuple):
    kind: bytes
    body: bytes


class Reader:
    """Takes big-endian numbers and runs of bytes from the front of some data."""

    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    @property
    def left(self) -> int:
        return len(self.data) - self.position

    def take(self, size: int) -> bytes:
        if not 0 <= size <= self.left:
            raise EOFError("it is cut short")
        self.position += size
        return self.data[self.position - size : self.position]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def box(self) -> Box:
        start, size, kind = self.position, self.number(4), self.take(4)
        size = self.number(8) if size == 1 else size or len(self.data) - start
        return Box(kind, self.take(start + size - self.position))

    def boxes(self) -> list[Box]:
        found = []
        while self.left >= 8:
            found.append(self.box())
        return found


def packed(boxes: Iterable[tuple[bytes, bytes]]) -> bytes:
    return b"".join(struct.pack(">I4s", len(body) + 8, kind) + body for kind, body in boxes)
