"""AVIF. libavif, in imagecodecs, codes the pixels."""

from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from wpdenoise.io.document import Document, plain_page
from wpdenoise.io.formats import AVIF
from wpdenoise.io.heif.items import Container
from wpdenoise.io.heif.picture import (
    BT601_MATRIX,
    IDENTITY_MATRIX,
    assembled,
    coding_quality,
    colour_space,
    crop_of,
    describe,
    first_tile,
)
from wpdenoise.io.heif.picture import with_record as with_record

_LOSSLESS, _SPEED = 100, 8


def _depth(container: Container) -> int:
    flags = (first_tile(container).described(b"av1C") or bytes(3))[2]
    return 12 if flags & 0x60 == 0x60 else 10


def read(file: BinaryIO, max_megapixels: float) -> Document:
    data = file.read()
    metadata, notices, lossy = describe(data, max_megapixels)
    pixels = imagecodecs.avif_decode(data, numthreads=1)
    metadata = replace(metadata, crop=crop_of(metadata.native, *pixels.shape[:2]))
    maximum = 2 ** _depth(metadata.native) - 1 if pixels.itemsize > 1 else None
    return Document(AVIF, [plain_page(pixels, metadata, maximum)], notices, lossy)


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page, quality = document.pages[0], coding_quality(document, quality)
    primaries, transfer = colour_space(page.metadata)
    encoded = imagecodecs.avif_encode(
        np.ascontiguousarray(page.pixels[..., 0] if page.pixels.shape[2] == 1 else page.pixels),
        level=min(quality, _LOSSLESS - 1) if quality else _LOSSLESS,
        speed=_SPEED,
        bitspersample=int(page.white).bit_length(),
        primaries=primaries,
        transfer=transfer,
        matrix=BT601_MATRIX if quality or page.colour == "grey" else IDENTITY_MATRIX,
        numthreads=1,
    )
    file.write(assembled(document, bytes(encoded)))
