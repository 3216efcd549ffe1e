"""TIFF's directories, which EXIF shares. Values stay raw bytes, so that copying changes none."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO, Literal, NamedTuple

BYTE, ASCII, SHORT, LONG, RATIONAL, SIGNED_RATIONAL, POINTER, LONG8 = 1, 2, 3, 4, 5, 10, 13, 16
UNDEFINED = 7
_CODES = dict(enumerate(["B", "B", "H", "I", "II", "b", "B", "h", "i", "ii", "f", "d", "I"], 1)) | {
    16: "Q",
    17: "q",
    18: "Q",
}
_CODES[129] = "B"  # EXIF 3's UTF-8
_SIZES = {kind: struct.calcsize("<" + code) for kind, code in _CODES.items()}


class Entry(NamedTuple):
    tag: int
    kind: int
    length: int
    """How many values it has."""
    position: int
    """Of the values: in the entry itself, if they fit."""
    size: int


class Field(NamedTuple):
    kind: int
    value: bytes
    position: int = 0
    """Where the value lay in its file."""

    @property
    def length(self) -> int:
        return len(self.value) // _SIZES[self.kind]


Directory = dict[int, Field]


@dataclass(frozen=True)
class Dialect:
    order: Literal["<", ">"] = "<"
    big: bool = False

    @property
    def _word(self) -> str:
        return "Q" if self.big else "I"

    @property
    def _entry(self) -> struct.Struct:
        return struct.Struct(f"{self.order}HH{self._word}{self._word}")

    @property
    def _count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    def numbers(self, field: Field) -> tuple[int, ...]:
        return struct.unpack(self.order + _CODES[field.kind] * field.length, field.value)

    def integers(self, directory: Directory, tag: int) -> tuple[int, ...]:
        """Return a tag's whole numbers; none if it is missing, or holds anything else."""
        field = directory.get(tag)
        return self.numbers(field) if field and _CODES[field.kind] in set("HIQ") else ()

    def header(self) -> bytes:
        """Return a file's first bytes, up to the offset of its first directory."""
        marks = (43, 8, 0) if self.big else (42,)
        return (b"II" if self.order == "<" else b"MM") + self.field(SHORT, *marks).value

    def next_directory(self, file: BinaryIO, offset: int) -> int:
        with suppress(struct.error):
            file.seek(offset)
            (count,) = self._count.unpack(file.read(self._count.size))
            file.seek(min(count, 2**16) * self._entry.size, 1)
            return struct.unpack_from(self.order + self._word, file.read(8))[0]
        return 0

    def field(self, kind: int, *numbers: int) -> Field:
        return Field(kind, struct.pack(f"{self.order}{len(numbers)}{_CODES[kind][0]}", *numbers))

    def pointer(self, offset: int) -> Field:
        return self.field(LONG8 if self.big else LONG, offset)

    def entries(self, file: BinaryIO, offset: int) -> Iterator[Entry]:
        """Yield a directory's entries of known types, as far as the file has them."""
        entry, room = self._entry, struct.calcsize("<" + self._word)
        with suppress(struct.error, OverflowError, ValueError):
            file.seek(offset)
            (count,) = self._count.unpack(file.read(self._count.size))
            table = file.read(min(count, 2**16) * entry.size)
            for at in range(0, len(table), entry.size):
                tag, kind, length, position = entry.unpack_from(table, at)
                if kind in _SIZES:
                    size = length * _SIZES[kind]
                    inside = offset + self._count.size + at + entry.size - room
                    yield Entry(tag, kind, length, inside if size <= room else position, size)

    def read(self, file: BinaryIO, offset: int, tags: frozenset[int] | None = None) -> Directory:
        """Return the fields that lie within the file, or only those with these tags."""
        directory, end = {}, file.seek(0, 2)
        budget = 2 * end  # damaged entries could each claim the whole file
        for entry in list(self.entries(file, offset)):
            wanted = tags is None or entry.tag in tags
            if wanted and entry.position + entry.size <= end and entry.size <= budget:
                file.seek(entry.position)
                directory[entry.tag] = Field(entry.kind, file.read(entry.size), entry.position)
                budget -= entry.size
        return directory

    def packed_entry(self, tag: int, field: Field, position: int = 0) -> bytes:
        """Return an entry with the value in it, or else with the value's position."""
        packed = self._entry.pack(tag, field.kind, field.length, position)
        room = struct.calcsize("<" + self._word)
        return packed if position else packed[:-room] + field.value.ljust(room, b"\0")

    def pack(
        self, directory: Directory, start: int, elsewhere: dict[int, int], following: int = 0
    ) -> bytes:
        """Return a directory and its values, for the even offset `start`.

        The values of the tags in `elsewhere` are in the file already, at those positions.
        """
        room, table, values = struct.calcsize("<" + self._word), [], bytearray()
        after = start + self._count.size + len(directory) * self._entry.size + room
        for tag, field in sorted(directory.items()):
            position = elsewhere.get(tag, 0)
            if not position and len(field.value) > room:
                position = after + len(values)
                values += field.value + bytes(len(field.value) % 2)
            table.append(self.packed_entry(tag, field, position))
        link = self.pointer(following).value
        return self._count.pack(len(directory)) + b"".join(table) + link + values


def first_directory(header: bytes) -> tuple[Dialect, int]:
    """Return a TIFF file's dialect, and the offset of its first directory."""
    dialect = Dialect("<" if header.startswith(b"II") else ">", b"+" in header[2:4])
    offset = header[8:16] if dialect.big else header[4:8]
    return dialect, int.from_bytes(offset, "little" if dialect.order == "<" else "big")
