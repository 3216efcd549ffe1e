"""A raw page for another format: developed, or as the bare mosaic."""

from dataclasses import replace

import numpy as np

from wpdenoise.io.document import Page
from wpdenoise.io.raw.dng import Negative, raw_images
from wpdenoise.io.raw.images import each_image
from wpdenoise.io.raw.libraw import develop
from wpdenoise.io.raw.tags import PREVIEW, Tag


def developed(page: Page, bits: int) -> Page:
    negative: Negative = page.metadata.native
    pixels = page.pixels if page.pixels.dtype.kind == "u" else np.rint(page.pixels).clip(0, 65535)
    picture = np.atleast_3d(develop(negative.data, negative.frame, pixels, bits))
    colour = "rgb" if picture.shape[2] == 3 else "grey"
    return Page(picture, colour, metadata=replace(page.metadata, native=None))


def has_preview(page: Page) -> bool:
    images, dialect = page.metadata.native.images, page.metadata.native.exif.dialect
    return any(
        dialect.integers(image.fields, Tag.SUBFILE_TYPE) == (PREVIEW,)
        for image in set(each_image(images)).difference(raw_images(images, dialect, PREVIEW))
    )
