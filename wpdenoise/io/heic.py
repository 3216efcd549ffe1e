"""HEIC. libheif, in pillow-heif, codes the pixels."""

from dataclasses import replace
from io import BytesIO
from typing import BinaryIO

import numpy as np
import pillow_heif

from wpdenoise.io.document import Document, plain_page
from wpdenoise.io.formats import HEIC
from wpdenoise.io.heif.items import serialise
from wpdenoise.io.heif.picture import (
    BT601_MATRIX,
    IDENTITY_MATRIX,
    TURNS,
    assembled,
    coding_quality,
    colour_space,
    describe,
    is_grey,
    without_properties,
)
from wpdenoise.io.heif.picture import with_record as with_record

_LOSSLESS = -1


def read(file: BinaryIO, max_megapixels: float) -> Document:
    metadata, notices, lossy = describe(file.read(), max_megapixels)
    # libheif would turn the pixels, and the items that are copied would no longer match them.
    unturned = serialise(without_properties(metadata.native, TURNS))
    image = pillow_heif.open_heif(BytesIO(unturned), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    pixels = np.array(image)[: image.size[1], : image.size[0]]
    if image.has_alpha and is_grey(metadata.native):
        pixels = pixels[..., [0, -1]]
    maximum = 2 ** image.info["bit_depth"] - 1 if pixels.itemsize > 1 else None
    page = replace(plain_page(pixels, metadata, maximum), premultiplied=image.premultiplied_alpha)
    return Document(HEIC, [page], notices, lossy)


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page, quality, buffer = document.pages[0], coding_quality(document, quality), BytesIO()
    height, width, samples = page.pixels.shape
    bits = int(page.white).bit_length()
    mode = ("L" if bits == 8 else "I", "LA", "RGB", "RGBa" if page.premultiplied else "RGBA")
    primaries, transfer = colour_space(page.metadata)
    pillow_heif.encode(
        f"{mode[samples - 1]};{bits}" if bits > 8 else mode[samples - 1],
        (width, height),
        page.pixels.tobytes(),
        buffer,
        quality=quality or _LOSSLESS,
        chroma=420 if quality else 444,  # phones decode only 4:2:0 in hardware
        bit_depth=bits,
        color_primaries=primaries,
        transfer_characteristics=transfer,
        matrix_coefficients=BT601_MATRIX if quality else IDENTITY_MATRIX,
        full_range_flag=1,
    )
    file.write(assembled(document, buffer.getvalue(), outdated=(b"clap",)))
