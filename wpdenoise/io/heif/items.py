"""A HEIF file as a table of items (ISO/IEC 23008-12): pictures, their tiles, and metadata."""

import struct
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from wpdenoise.common.errors import ImageError
from wpdenoise.io.boxes import Box, Reader, packed

_TABLES = (b"pitm", b"iinf", b"iloc", b"iref", b"iprp", b"idat")
_REBUILT = (b"ftyp", b"meta", b"mdat", b"free", b"skip")
_IN_FILE, _IN_META = 0, 1


class Property(NamedTuple):
    kind: bytes
    body: bytes
    essential: bool = False


@dataclass
class Item:
    kind: bytes
    label: bytes = b"\0"
    """Its name and, for some kinds, its content type."""
    hidden: int = 0
    data: bytes = b""
    properties: list[Property] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)

    def described(self, kind: bytes, prefix: bytes = b"") -> bytes | None:
        """Return the rest of the first such property."""
        found = (p.body for p in self.properties if p.kind == kind and p.body.startswith(prefix))
        return next((body[len(prefix) :] for body in found), None)


@dataclass
class Container:
    brands: bytes
    primary: int
    items: dict[int, Item]
    descriptions: list[Box]
    """The handler, the groups of items and the like."""
    trailer: list[Box]
    """Such as a motion photo's video."""


def _versioned(body: bytes) -> tuple[Reader, int, int]:
    reader = Reader(body)
    return reader, reader.number(1), reader.number(3)


def _read_items(body: bytes) -> dict[int, Item]:
    table, version, _ = _versioned(body)
    table.take(4 if version else 2)
    items = {}
    for entry in table.boxes():
        reader, version, flags = _versioned(entry.body)
        number, _ = reader.number(4 if version > 2 else 2), reader.take(2)
        items[number] = Item(reader.take(4), reader.take(reader.left), flags & 1)
    return items


def _read_data(body: bytes, items: dict[int, Item], sources: dict[int, bytes]) -> None:
    reader, version, _ = _versioned(body)
    (offset_size, length_size), (base_size, index_size) = (
        divmod(byte, 16) for byte in reader.take(2)
    )
    width, budget = 4 if version == 2 else 2, 4 * len(sources[_IN_FILE])
    for _ in range(reader.number(width)):
        number, method = reader.number(width), reader.number(2) % 16 if version else _IN_FILE
        reader.take(2)
        source, base, extents = Reader(sources[method]), reader.number(base_size), []
        for _ in range(reader.number(2)):
            reader.take(index_size if version else 0)
            source.position = base + reader.number(offset_size)
            extents.append(source.take(reader.number(length_size) or source.left))
            if (budget := budget - len(extents[-1]) - 1) < 0:
                raise ValueError("its items overlap")
        items.get(number, Item(b"")).data = b"".join(extents)


def _read_properties(body: bytes, items: dict[int, Item]) -> None:
    boxes = Reader(body).boxes()
    properties = Reader(dict(boxes)[b"ipco"]).boxes()
    for table in (box.body for box in boxes if box.kind == b"ipma"):
        reader, version, flags = _versioned(table)
        for _ in range(reader.number(4)):
            item = items.get(reader.number(4 if version else 2), Item(b""))
            for _ in range(reader.number(1)):
                size = 1 + (flags & 1)
                essential, index = divmod(reader.number(size), 2 ** (8 * size - 1))
                if index:
                    box = properties[index - 1]
                    item.properties.append(Property(box.kind, box.body, bool(essential)))


def _read_references(body: bytes, items: dict[int, Item]) -> None:
    table, version, _ = _versioned(body)
    width = 4 if version else 2
    for kind, entry in table.boxes():
        reader = Reader(entry)
        targets = items.get(reader.number(width), Item(b"")).references.setdefault(kind, [])
        targets += [reader.number(width) for _ in range(reader.number(2))]


def parse(data: bytes) -> Container:
    top = Reader(data).boxes()
    if b"moov" in dict(top):
        raise ImageError("image sequences are not supported; save the frames as a TIFF stack")
    meta = Reader(dict(top).get(b"meta", b"")[4:]).boxes()
    tables = dict(meta)
    if not {b"pitm", b"iinf", b"iloc", b"iprp"} <= tables.keys():
        raise ValueError("it describes no picture")
    items = _read_items(tables[b"iinf"])
    _read_data(tables[b"iloc"], items, {_IN_FILE: data, _IN_META: tables.get(b"idat", b"")})
    _read_properties(tables[b"iprp"], items)
    _read_references(tables.get(b"iref", bytes(4)), items)
    return Container(
        top[0].body,
        int.from_bytes(tables[b"pitm"][4:]),
        items,
        [box for box in meta if box.kind not in _TABLES],
        [box for box in top if box.kind not in _REBUILT],
    )


def _pruned_group(group: Box, numbers: set[int]) -> Box | None:
    reader = Reader(group.body)
    head = reader.take(8)
    members = [n for n in (reader.number(4) for _ in range(reader.number(4))) if n in numbers]
    listed = struct.pack(f">{1 + len(members)}I", len(members), *members)
    return Box(group.kind, head + listed + reader.take(reader.left)) if members else None


def without_loose_ends(container: Container) -> Container:
    """Drop references to items that are gone, and the items that described nothing else."""
    groups = Reader(dict(container.descriptions).get(b"grpl", b"")).boxes()
    group_numbers = {int.from_bytes(group.body[4:8]) for group in groups}
    items, count = container.items, None
    while len(items) != count:
        known, kept, count = items.keys() | group_numbers, {}, len(items)
        for number, item in items.items():
            found = {kind: [n for n in ns if n in known] for kind, ns in item.references.items()}
            left = {kind: numbers for kind, numbers in found.items() if numbers}
            is_whole = found.get(b"dimg") == item.references.get(b"dimg")
            if number == container.primary or (is_whole and (left or not item.references)):
                kept[number] = replace(item, references=left)
        items = kept
    pruned = packed(filter(None, (_pruned_group(group, known) for group in groups)))
    descriptions = [
        Box(b"grpl", pruned) if b.kind == b"grpl" else b for b in container.descriptions
    ]
    return replace(container, items=items, descriptions=descriptions)


def _numbers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}H", *values)


def _packed_properties(items: dict[int, Item]) -> bytes:
    boxes = dict.fromkeys(Box(*each[:2]) for item in items.values() for each in item.properties)
    indices = {box: index for index, box in enumerate(boxes, 1)}
    size = 1 if len(boxes) < 128 else 2
    entries = [
        struct.pack(">HB", number, len(item.properties))
        + b"".join(
            (indices[Box(*each[:2])] | each.essential << (8 * size - 1)).to_bytes(size)
            for each in item.properties
        )
        for number, item in items.items()
        if item.properties
    ]
    table = struct.pack(">II", size - 1, len(entries)) + b"".join(entries)
    return packed([(b"ipco", packed(boxes)), (b"ipma", table)])


def serialise(container: Container) -> bytes:
    items = dict(sorted(container.items.items()))
    entries = [
        (b"infe", struct.pack(">B2xBH2x4s", 2, item.hidden, number, item.kind) + item.label)
        for number, item in items.items()
    ]
    references = [
        (kind, _numbers(number, len(targets), *targets))
        for number, item in items.items()
        for kind, targets in item.references.items()
    ]
    filled = {number: item.data for number, item in items.items() if item.data}

    def head(offset: int) -> bytes:
        places = [bytes(4), b"\x44\0", _numbers(len(filled))]
        for number, data in filled.items():
            places.append(struct.pack(">HHHII", number, 0, 1, offset, len(data)))
            offset += len(data)
        meta = [
            *container.descriptions[:1],
            (b"pitm", bytes(4) + _numbers(container.primary)),
            (b"iloc", b"".join(places)),
            (b"iinf", bytes(4) + _numbers(len(entries)) + packed(entries)),
            *([(b"iref", bytes(4) + packed(references))] if references else []),
            (b"iprp", _packed_properties(items)),
            *container.descriptions[1:],
        ]
        return packed([(b"ftyp", container.brands), (b"meta", bytes(4) + packed(meta))])

    body = packed([(b"mdat", b"".join(filled.values())), *container.trailer])
    return head(len(head(0)) + 8) + body
