"""Moving EXIF between a TIFF file's own directories and the block that other formats store."""

import struct
from dataclasses import dataclass
from io import BytesIO
from typing import BinaryIO

from PIL.ExifTags import IFD, Base

from wpdenoise.io.ifd import (
    ASCII,
    LONG,
    LONG8,
    POINTER,
    RATIONAL,
    SHORT,
    Dialect,
    Directory,
    Field,
    first_directory,
)
from wpdenoise.io.record import MARK

PREFIX = b"Exif\0\0"
RESOLUTION_TAGS = frozenset({Base.XResolution, Base.YResolution, Base.ResolutionUnit})
# Tags of the main directory that describe the picture, not how it is stored.
_DESCRIPTIVE_NAMES = """ProcessingSoftware DocumentName ImageDescription Make Model Orientation
    PageName Software DateTime Artist HostComputer WhitePoint PrimaryChromaticities Copyright Rating
    RatingPercent PrintImageMatching XPTitle XPComment XPAuthor XPKeywords XPSubject"""
DESCRIPTIVE_TAGS = frozenset(Base[name] for name in _DESCRIPTIVE_NAMES.split())
POINTER_TAGS = frozenset({IFD.Exif, IFD.GPSInfo})
DESCRIPTION = Base.ImageDescription
_MAKER_NOTE = Base.MakerNote
# A maker's note that ends within this stays at its offset, and the block fits one JPEG segment.
_PINNED = 60_000
_PER_INCH = {2: 1.0, 3: 2.54}


@dataclass(frozen=True)
class Exif:
    dialect: Dialect
    main: Directory
    children: dict[int, Directory]
    """The EXIF, GPS and interoperability directories, by their pointers' tags."""

    @property
    def maker_note(self) -> Field | None:
        note = self.children.get(IFD.Exif, {}).get(_MAKER_NOTE)
        return note if note and len(note.value) > 8 and note.position >= 8 else None

    @property
    def iso(self) -> int | None:
        speeds = self.dialect.integers(self.children.get(IFD.Exif, {}), Base.ISOSpeedRatings)
        return speeds[0] if speeds else None

    def resolution(self) -> tuple[list[tuple[int, ...]], int] | None:
        """Return the two fractions and their unit, which is 1 for none."""
        fields = [self.main.get(tag) for tag in (Base.XResolution, Base.YResolution)]
        pairs = [self.dialect.numbers(f) for f in fields if f and f.kind == RATIONAL]
        if len(pairs) < 2 or not all(len(pair) == 2 and all(pair) for pair in pairs):
            return None
        unit = self.main.get(Base.ResolutionUnit)
        if unit and unit.kind in (SHORT, LONG) and unit.length == 1:
            (stated,) = self.dialect.numbers(unit)
            return pairs, stated if stated in _PER_INCH else 1
        # The default is inches, but writers that know no size put 1 and no unit.
        return pairs, 1 if pairs[0][0] == pairs[0][1] else 2

    def dpi(self) -> tuple[float, float] | None:
        pairs, unit = self.resolution() or ([], 1)
        if unit not in _PER_INCH:
            return None
        across, down = (_PER_INCH[unit] * top / bottom for top, bottom in pairs)
        return across, down


def history(old: Field | None, record: str) -> Field:
    """Return TIFF/EP's ImageHistory with this record in the place of any earlier one."""
    lines = old.value.rstrip(b"\0").splitlines() if old else []
    kept = [line for line in lines if not line.startswith(MARK)]
    return Field(ASCII, b"\n".join([*kept, record.encode()]) + b"\0")


def read_exif(file: BinaryIO, dialect: Dialect, offset: int, tags: frozenset[int] | None) -> Exif:
    """Return these tags of the main directory at `offset`, or all, and the directories below it."""
    main, children = dialect.read(file, offset, tags and tags | POINTER_TAGS), {}

    def follow(parent: Directory, tag: int) -> None:
        pointer = parent.pop(tag, None)
        if pointer and pointer.kind in (LONG, POINTER, LONG8, 18) and pointer.length == 1:
            fields = dialect.read(file, dialect.numbers(pointer)[0])
            # A block is classic TIFF, which has no 64-bit integers.
            if fields := {t: f for t, f in fields.items() if not LONG8 <= f.kind <= 18}:
                children[tag] = fields

    for tag in sorted(POINTER_TAGS):
        follow(main, tag)
    follow(children.get(IFD.Exif, {}), IFD.Interop)
    return Exif(dialect, main, children)


def parse_block(block: bytes | None) -> Exif:
    """Return what can be read of a block."""
    if not block or block[:4] not in (b"II*\0", b"MM\0*") or len(block) < 8:
        return Exif(Dialect(), {}, {})
    return read_exif(BytesIO(block), *first_directory(block), None)


def _moved(note: Field, dialect: Dialect, position: int) -> bytes:
    """Return a maker's note for another position.

    Most notes are a directory after a short name. Those whose offsets count from the start of the
    file, and so all point just past that directory, get new offsets.
    """
    moved, shift = bytearray(note.value), position - note.position
    for order in (dialect.order, "<", ">"):
        for start in range(0, 22, 2):
            count = struct.unpack_from(order + "H", note.value.ljust(24), start)[0]
            end = start + 2 + 12 * count
            if not count or end > len(moved):
                continue
            entries = list(Dialect(order).entries(BytesIO(note.value), start))  # type: ignore[arg-type]
            far = {i: entry for i, entry in enumerate(entries) if entry.size > 4}
            first = min((entry.position for entry in far.values()), default=0) - note.position
            if len(entries) == count and end <= first < len(moved):
                for index, entry in far.items():
                    offset = (entry.position + shift) % 2**32
                    struct.pack_into(order + "I", moved, start + 10 + 12 * index, offset)
                if moved[-4:] == struct.pack(order + "I", note.position % 2**32):  # Canon's footer
                    moved[-4:] = struct.pack(order + "I", position % 2**32)
                return bytes(moved)
    return note.value


def pin_maker_note(file: BinaryIO, exif: Exif) -> bool:
    """Write the note at its old offset, which keeps its own offsets true, if that is still free."""
    note, end = exif.maker_note, file.seek(0, 2)
    if note is None or not end <= note.position <= 2**20:
        return False
    file.write(bytes(note.position - end) + note.value + bytes((note.position + note.length) % 2))
    return True


def append_children(file: BinaryIO, dialect: Dialect, exif: Exif, *, pinned: bool) -> Directory:
    """Append the directories to a file, and return the fields that point to them."""

    def even_end() -> int:
        file.write(bytes(file.seek(0, 2) % 2))
        return file.tell()

    pointers: Directory = {}
    for tag in sorted(exif.children, reverse=True):  # the EXIF directory points to the first
        fields, elsewhere = dict(exif.children[tag]), dict[int, int]()
        if tag == IFD.Exif and IFD.Interop in pointers:
            fields[IFD.Interop] = pointers.pop(IFD.Interop)
        if tag == IFD.Exif and (note := exif.maker_note):
            elsewhere[_MAKER_NOTE] = note.position if pinned else even_end()
            if not pinned:
                file.write(_moved(note, exif.dialect, elsewhere[_MAKER_NOTE]))
        pointers[tag] = dialect.pointer(even_end())
        file.write(dialect.pack(fields, file.tell(), elsewhere))
    return pointers


def as_block(exif: Exif) -> bytes:
    dialect, block, note = Dialect(exif.dialect.order), BytesIO(), exif.maker_note
    main = {tag: field for tag, field in exif.main.items() if field.kind < LONG8}
    main |= {tag: dialect.pointer(0) for tag in POINTER_TAGS & exif.children.keys()}
    size = len(dialect.pack(main, 8, {}))
    pinned = note is not None and note.position + note.length <= _PINNED
    is_first = not (note and pinned and note.position < 8 + size)
    block.write(bytes(8 + size * is_first))
    pinned = pinned and pin_maker_note(block, exif)
    main |= append_children(block, dialect, exif, pinned=pinned)
    start = block.seek(8) if is_first else block.tell()
    block.write(dialect.pack(main, start, {}))
    block.seek(0)
    block.write(dialect.header() + dialect.pointer(start).value)
    return block.getvalue()
