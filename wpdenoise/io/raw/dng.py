"""Writing a DNG: the images of its `Negative`, with other raw samples."""

from dataclasses import dataclass, replace
from io import BytesIO
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL.ExifTags import Base

from wpdenoise.common.errors import ImageError
from wpdenoise.io.document import Document
from wpdenoise.io.exif import Exif, history, read_exif
from wpdenoise.io.ifd import LONG, RATIONAL, SHORT, Dialect, first_directory
from wpdenoise.io.raw.images import Block, Image, each_image, read_images, write_images
from wpdenoise.io.raw.libraw import Frame
from wpdenoise.io.raw.tags import JPEG, MAIN, PREVIEW, Tag
from wpdenoise.io.raw_signs import CFA, LINEAR_RAW

_TILE = 256
# These tell how the old samples were stored, or vouch for them.
_OUTDATED = {
    *(Tag.FILL_ORDER, Tag.ROWS_PER_STRIP, Tag.PREDICTOR, Tag.SAMPLE_FORMAT, Tag.JPEG_TABLES),
    *(Tag.SUB_TILE_SIZE, Tag.ROW_INTERLEAVE, Tag.LINEARISATION),
}
_DIGESTS = {Tag.RAW_ID, Tag.RAW_DIGEST, Tag.NEW_RAW_DIGEST}


@dataclass(frozen=True)
class Negative:
    """A raw file, and all that its DNG will hold."""

    data: bytes
    frame: Frame
    images: list[Image]
    exif: Exif


def raw_images(images: list[Image], dialect: Dialect, kind: int = MAIN) -> list[Image]:
    return [
        image
        for image in each_image(images)
        if dialect.integers(image.fields, Tag.PHOTOMETRIC) in ((CFA,), (LINEAR_RAW,))
        and (dialect.integers(image.fields, Tag.SUBFILE_TYPE) or (MAIN,)) == (kind,)
    ]


def _tiles(samples: np.ndarray, side: int) -> list[Block]:
    """As two components of half the width, each pixel of a mosaic is predicted from its colour."""
    height, width, channels = samples.shape
    tiles = []
    for top in range(0, height, side):
        band = samples[top : top + side]
        band = np.pad(band, [(0, side - len(band)), (0, -width % side), (0, 0)], "edge")
        for left in range(0, width, side):
            tile = np.ascontiguousarray(band[:, left : left + side])
            tiles.append(
                imagecodecs.jpeg8_encode(
                    tile.reshape(side, -1, max(2, channels)),
                    lossless=True,
                    predictor=1,
                    bitspersample=16,
                    colorspace="unknown",
                    outcolorspace="unknown",
                )
            )
    return [bytes(tile) for tile in tiles]


def _with_samples(image: Image, samples: np.ndarray, dialect: Dialect, is_denoised: bool) -> Image:
    height, width = (dialect.integers(image.fields, tag)[0] for tag in (Tag.HEIGHT, Tag.WIDTH))
    if samples.shape[0] < height or samples.shape[1] < width:
        raise ImageError("LibRaw reads only a part of this DNG, so it cannot be written back")
    field, channels = dialect.field, samples.shape[2]
    side = min(_TILE, width // 16 * 16)  # LibRaw scrambles a tile that is wider than the image
    fields = {tag: each for tag, each in image.fields.items() if tag not in _OUTDATED}
    if Tag.WHITE not in fields:
        whites = [2**bits - 1 for bits in dialect.integers(fields, Tag.BITS)]
        fields[Tag.WHITE] = field(LONG, *np.resize(whites, channels))
    fields |= {
        Tag.BITS: field(SHORT, *[16] * channels),
        Tag.COMPRESSION: field(SHORT, JPEG),
        Tag.SAMPLES: field(SHORT, channels),
        Tag.PLANAR: field(SHORT, 1),
        Tag.TILE_WIDTH: field(LONG, side),
        Tag.TILE_HEIGHT: field(LONG, side),
    }
    if is_denoised:  # developers then turn their own noise reduction down
        fields[Tag.NOISE_REDUCTION] = field(RATIONAL, 1, 1)
    blocks: dict[Tag, list[Block]] = {
        tag: each for tag, each in image.blocks.items() if tag != Tag.STRIP_OFFSETS
    }
    blocks[Tag.TILE_OFFSETS] = _tiles(samples[:height, :width], side)
    return Image(fields, blocks, image.sub_images)


def write_dng(
    file: BinaryIO,
    images: list[Image],
    exif: Exif,
    samples: np.ndarray,
    *,
    is_denoised: bool = False,
) -> None:
    dialect = exif.dialect
    main = raw_images(images, dialect)[0]
    # Lightroom would show these small copies of the old samples in place of the new ones.
    stale = raw_images(images, dialect, PREVIEW)

    def renewed(image: Image) -> Image:
        below = [renewed(each) for each in image.sub_images if each not in stale]
        image = _with_samples(image, samples, dialect, is_denoised) if image is main else image
        fields = {tag: each for tag, each in image.fields.items() if tag not in _DIGESTS}
        return replace(image, fields=fields, sub_images=below)

    write_images(file, list(map(renewed, images)), exif)


def _with_history(images: list[Image], record: str) -> list[Image]:
    first, *others = images
    told = {Base.ImageHistory: history(first.fields.get(Base.ImageHistory), record)}
    return [replace(first, fields=first.fields | told), *others]


def with_record(data: bytes, record: str) -> bytes:
    file, exif = BytesIO(), read_exif(BytesIO(data), *first_directory(data), None)
    write_images(file, _with_history(read_images(data)[1], record), exif)
    return file.getvalue()


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page = document.pages[0]
    negative: Negative = page.metadata.native
    samples = negative.frame.samples.copy()
    samples[negative.frame.visible] = page.pixels
    is_denoised = not np.array_equal(samples, negative.frame.samples)
    images = _with_history(negative.images, document.record)
    write_dng(file, images, negative.exif, samples, is_denoised=is_denoised)
