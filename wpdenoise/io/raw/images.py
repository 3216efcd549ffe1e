"""A TIFF file as a tree of images whose fields and coded data are copied as they are."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from typing import BinaryIO

from wpdenoise.common.errors import ImageError
from wpdenoise.io.exif import POINTER_TAGS, Exif, append_children, pin_maker_note
from wpdenoise.io.ifd import LONG, POINTER, Dialect, Directory, first_directory
from wpdenoise.io.raw.tags import Tag

# The tags that give the blocks' offsets, and those that give their sizes.
_SIZES = {
    Tag.STRIP_OFFSETS: Tag.STRIP_SIZES,
    Tag.TILE_OFFSETS: Tag.TILE_SIZES,
    Tag.JPEG_OFFSET: Tag.JPEG_SIZE,
}
_MOST_IMAGES = 256
_POINTER8 = 18

Block = bytes | memoryview


@dataclass(frozen=True, eq=False)
class Image:
    fields: Directory
    """Without those that point elsewhere."""
    blocks: dict[Tag, list[Block]] = field(default_factory=dict)
    """By the tag that points to them."""
    sub_images: list["Image"] = field(default_factory=list)


def each_image(images: list[Image]) -> Iterator[Image]:
    for image in images:
        yield image
        yield from each_image(image.sub_images)


def _profile_at(data: bytes, start: int) -> bytes:
    """A further camera profile is a small file of its own, whose offsets count from its start."""
    rest = data[start:]
    dialect, offset = first_directory(rest)
    entries = list(dialect.entries(BytesIO(rest), offset))
    ends = [offset + 6 + 12 * len(entries), *(entry.position + entry.size for entry in entries)]
    return rest[: max(ends)]


def read_images(data: bytes) -> tuple[Dialect, list[Image]]:
    """Return the images of the main chain."""
    file, seen, (dialect, offset) = BytesIO(data), set[int](), first_directory(data)

    def image_at(offset: int) -> Image:
        if offset in seen or len(seen) > _MOST_IMAGES:
            raise ImageError("damaged camera raw file (its directories form a loop)")
        seen.add(offset)
        fields, blocks = dialect.read(file, offset), dict[Tag, list[Block]]()
        for offsets, sizes in _SIZES.items():
            places = zip(dialect.integers(fields, offsets), dialect.integers(fields, sizes))
            for start, size in places:
                if start + size > len(data):
                    raise ImageError("truncated camera raw file")
                blocks.setdefault(offsets, []).append(memoryview(data)[start : start + size])
        if starts := dialect.integers(fields, Tag.EXTRA_PROFILES):
            blocks[Tag.EXTRA_PROFILES] = [_profile_at(data, start) for start in starts]
        below = [image_at(each) for each in dialect.integers(fields, Tag.SUB_IMAGES) if each]
        pointing = {*_SIZES, *_SIZES.values(), *POINTER_TAGS, Tag.SUB_IMAGES, Tag.EXTRA_PROFILES}
        kept = {
            tag: each
            for tag, each in fields.items()
            if tag not in pointing and each.kind not in (POINTER, _POINTER8)
        }
        return Image(kept, blocks, below)

    images = []
    while 0 < offset < len(data) and offset not in seen:
        images.append(image_at(offset))
        offset = dialect.next_directory(file, offset)
    return dialect, images


def write_images(file: BinaryIO, images: list[Image], exif: Exif) -> None:
    """Write a TIFF file. The first image points to the EXIF and GPS directories."""
    dialect = exif.dialect
    header = dialect.header()
    file.write(header + dialect.pointer(0).value)

    def appended(block: Block) -> int:
        file.write(bytes(file.seek(0, 2) % 2))
        start = file.tell()
        file.write(block)
        return start

    def written(image: Image, following: int, more: Directory) -> int:
        fields = image.fields | more
        for tag, blocks in image.blocks.items():
            fields[tag] = dialect.field(LONG, *map(appended, blocks))
            if tag in _SIZES:
                fields[_SIZES[tag]] = dialect.field(LONG, *map(len, blocks))
        if image.sub_images:
            below = [written(each, 0, {}) for each in image.sub_images]
            fields[Tag.SUB_IMAGES] = dialect.field(LONG, *below)
        return appended(dialect.pack(fields, appended(b""), {}, following))

    pointers = append_children(file, dialect, exif, pinned=pin_maker_note(file, exif))
    following = 0
    try:
        for image in reversed(images):
            following = written(image, following, pointers if image is images[0] else {})
    except struct.error as error:
        raise ImageError("too large for DNG") from error
    file.seek(len(header))
    file.write(dialect.pointer(following).value)
    file.seek(0, 2)
