"""The primary picture of a HEIF file: what describes it, and putting new pixels in its place.

The codecs' libraries know little of metadata, and nothing of gain maps or depth maps. So they code
only the pixels, and every other item is copied.
"""

import math
import struct
from dataclasses import replace

from wpdenoise.common.wording import those_that_hold
from wpdenoise.io.boxes import Reader
from wpdenoise.io.document import Document, Metadata, check_size, unless_srgb
from wpdenoise.io.exif import parse_block
from wpdenoise.io.heif.items import Container, Item, Property, parse, serialise, without_loose_ends
from wpdenoise.io.record import MARK

TURNS = (b"irot", b"imir")
_CODING = (b"ispe", b"pixi", b"av1C", b"hvcC", b"a1lx", b"a1op", b"lsel", b"oinf", b"tols")
_PICTURES = (b"av01", b"hvc1", b"jpeg", b"grid", b"iovl")
_LIGHT = (b"clli", b"mdcv", b"cclv", b"amve")
_XMP = b"application/rdf+xml"
_ALPHAS = (b"auxiliary:alpha", b"hevc:2015:auxid:1")
_GAIN_MAP = b"hdrgainmap"
# EXIF's numbers: by the mirror, then by the quarter turns anticlockwise that precede it.
_ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}
IDENTITY_MATRIX, BT601_MATRIX = 0, 6
_UNSPECIFIED, _SRGB = (2, 2), (1, 13)


def _attached(container: Container, reference: bytes) -> dict[int, Item]:
    return {
        number: item
        for number, item in container.items.items()
        if container.primary in item.references.get(reference, ())
    }


def _with_tiles(container: Container, numbers: list[int]) -> set[int]:
    found, waiting = set[int](), numbers.copy()
    while waiting:
        if (number := waiting.pop()) not in found and number in container.items:
            found.add(number)
            waiting += container.items[number].references.get(b"dimg", [])
    return found


def _alphas(container: Container) -> list[int]:
    """Return the opacity of the primary item, or of the parts that it is made of."""
    parts = _with_tiles(container, [container.primary])
    return [
        number
        for number, item in container.items.items()
        if parts.intersection(item.references.get(b"auxl", ()))
        and any(name in (item.described(b"auxC") or b"") for name in _ALPHAS)
    ]


def _coded_items(container: Container) -> set[int]:
    """Return the primary item and its alpha, with their tiles."""
    return _with_tiles(container, [container.primary, *_alphas(container)])


def crop_of(container: Container, height: int, width: int) -> tuple[int, int, int, int] | None:
    """Return `Metadata.crop`. The clean aperture gives a size, and its centre's offset."""
    body = container.items[container.primary].described(b"clap") or b""
    if len(body) != 32 or not all((numbers := struct.unpack(">8i", body))[1::2]):
        return None
    columns, rows, across, down = (a / b for a, b in zip(numbers[::2], numbers[1::2]))
    corner = math.floor((height - rows) / 2 + down), math.floor((width - columns) / 2 + across)
    (top, left), rows, columns = corner, round(rows), round(columns)
    is_inside = 0 <= top < top + rows <= height and 0 <= left < left + columns <= width
    return (top, left, rows, columns) if is_inside else None


def _colour(container: Container, kind: bytes) -> bytes | None:
    """Some writers describe a grid's tiles, and not the grid."""
    primary = container.items[container.primary]
    return primary.described(b"colr", kind) or first_tile(container).described(b"colr", kind)


def _nclx(container: Container) -> tuple[int, ...]:
    body = _colour(container, b"nclx")
    return struct.unpack_from(">3H", body) if body else (2, 2, 2)


def first_tile(container: Container) -> Item:
    primary = container.items[container.primary]
    return container.items[primary.references.get(b"dimg", [container.primary])[0]]


def is_grey(container: Container) -> bool:
    return (first_tile(container).described(b"pixi") or b"")[4:5] == b"\1"


def _further_pictures(container: Container) -> int:
    items = container.items
    parts = {number for item in items.values() for number in item.references.get(b"dimg", ())}
    return sum(
        item.kind in _PICTURES and not (item.hidden or {b"thmb", b"auxl"} & item.references.keys())
        for number, item in items.items()
        if number not in parts and number != container.primary
    )


def _attachments(container: Container) -> tuple[str, ...]:
    coded, names = _coded_items(container), []
    for number, item in container.items.items():
        role = None if number in coded else item.described(b"auxC")
        if item.kind == b"tmap" or _GAIN_MAP in (role or b""):
            names.append("the gain map")
        elif role:
            names.append("depth maps and mattes")
    names += those_that_hold(
        {
            "HDR light levels": any(map(container.items[container.primary].described, _LIGHT)),
            "further pictures": _further_pictures(container),
            "data after the picture": container.trailer,
        }
    )
    return tuple(dict.fromkeys(names))


def _metadata(container: Container) -> Metadata:
    primary, notes = container.items[container.primary], _attached(container, b"cdsc").values()
    block = next((Reader(item.data) for item in notes if item.kind == b"Exif"), None)
    exif = block and block.data[4 + block.number(4) :].removeprefix(b"Exif\0\0")
    turn, mirror = (primary.described(kind) for kind in TURNS)
    return Metadata(
        icc=_colour(container, b"prof") or _colour(container, b"rICC"),
        exif=exif or None,
        xmp=next((item.data for item in notes if _XMP in item.label), None),
        dpi=parse_block(exif or None).dpi(),
        cicp=unless_srgb(*_nclx(container)[:2]),
        orientation=_ORIENTATIONS[mirror[0] % 2 if mirror else None][turn[0] % 4 if turn else 0],
        native=container,
        native_names=_attachments(container),
    )


def describe(data: bytes, max_megapixels: float) -> tuple[Metadata, tuple[str, ...], bytes | None]:
    """Return a file's metadata, its notices and `Document.lossy_source`."""
    container = parse(data)
    size = container.items[container.primary].described(b"ispe") or b""
    width, height = struct.unpack(">4xII", size)
    check_size(width * height, 1, max_megapixels)
    notices = ["only the first of its pictures is denoised"] if _further_pictures(container) else []
    # Nothing says whether a grey picture was coded without loss, so it is given the benefit.
    is_lossless = _nclx(container)[2] == IDENTITY_MATRIX or is_grey(container)
    return _metadata(container), tuple(notices), None if is_lossless else data


def without_properties(container: Container, kinds: tuple[bytes, ...]) -> Container:
    items = {
        number: replace(item, properties=[p for p in item.properties if p.kind not in kinds])
        for number, item in container.items.items()
    }
    return replace(container, items=items)


def coding_quality(document: Document, asked: int | None) -> int | None:
    """Both encoders have one quality for colours and alpha, and alpha must not change."""
    return None if document.pages[0].is_transparent else document.quality(asked)


def colour_space(metadata: Metadata) -> tuple[int, ...]:
    """Return the primaries and the transfer curve to write."""
    if metadata.native is not None:
        return _nclx(metadata.native)[:2]
    return metadata.cicp or (_UNSPECIFIED if metadata.icc else _SRGB)


def _with_metadata(coded: Container, metadata: Metadata) -> Container:
    notes = [Item(b"Exif", b"Exif\0", 1, bytes(4) + metadata.exif)] if metadata.exif else []
    notes += [Item(b"mime", b"XMP\0" + _XMP + b"\0", 1, metadata.xmp)] if metadata.xmp else []
    for note in notes:
        coded.items[max(coded.items) + 1] = replace(note, references={b"cdsc": [coded.primary]})
    return coded


def _in_place_of_primary(
    coded: Container, old: Container, outdated: tuple[bytes, ...]
) -> Container:
    """Return the old file with the new picture under the old one's number."""
    groups = Reader(dict(old.descriptions).get(b"grpl", b"")).boxes()  # these have numbers too
    first = 1 + max([*old.items, *(int.from_bytes(group.body[4:8]) for group in groups)])
    numbers = {number: first + index for index, number in enumerate(coded.items)}
    numbers[coded.primary], replaced = old.primary, _coded_items(old)
    carried = [
        each
        for each in old.items[old.primary].properties
        if each.kind not in (*_CODING, b"colr", *outdated)
    ]
    others = [number for number in old.items if number not in replaced]
    # Another picture may be made of the same tiles.
    bare = replace(old, items={n: item for n, item in old.items.items() if n != old.primary})
    items = {number: old.items[number] for number in sorted(_with_tiles(bare, others))}
    for number, item in coded.items.items():
        references = {
            kind: [numbers[n] for n in targets] for kind, targets in item.references.items()
        }
        own = item.properties
        if number == coded.primary:
            own = [p for p in own if p.kind not in {each.kind for each in carried}] + carried
        elif number in _alphas(coded):
            own = own + [each for each in carried if each.kind in (b"clap", *TURNS)]
        items[numbers[number]] = replace(item, properties=own, references=references)
    brands = coded.brands + b"tmap" if b"tmap" in old.brands else coded.brands
    return without_loose_ends(replace(old, brands=brands, items=items))


def assembled(document: Document, encoded: bytes, outdated: tuple[bytes, ...] = ()) -> bytes:
    """Return the file for a document whose bare pixels are `encoded`.

    The source's `outdated` properties were applied by its decoder.
    """
    metadata, coded = document.pages[0].metadata, parse(encoded)
    if metadata.icc:
        properties = coded.items[coded.primary].properties
        properties.insert(0, Property(b"colr", b"prof" + metadata.icc))
    if metadata.native is None:
        return _serialised(_with_metadata(coded, metadata), document.record)
    return _serialised(_in_place_of_primary(coded, metadata.native, outdated), document.record)


def _serialised(container: Container, record: str) -> bytes:
    """A user's description has a language, a name, its text and its tags."""
    primary = container.items[container.primary]
    kept = [each for each in primary.properties if each.kind != b"udes" or MARK not in each.body]
    told = Property(b"udes", bytes(4) + b"en\0wpdenoise\0" + record.encode() + bytes(2))
    # Descriptions stand before the properties that turn or crop the picture.
    at = next((n for n, each in enumerate(kept) if each.kind in (b"clap", *TURNS)), len(kept))
    items = container.items | {
        container.primary: replace(primary, properties=[*kept[:at], told, *kept[at:]])
    }
    return serialise(replace(container, items=items))


def with_record(data: bytes, record: str) -> bytes:
    return _serialised(parse(data), record)
