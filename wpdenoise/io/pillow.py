"""Passing pages to and from Pillow."""

from dataclasses import replace

import numpy as np
from PIL import Image

from wpdenoise.io.document import Metadata, Page, check_size, plain_page
from wpdenoise.io.palette import find_table


def from_pillow(
    image: Image.Image, metadata: Metadata, max_megapixels: float, is_table: bool | None = None
) -> Page:
    """Decode an image that a plugin class opened.

    Unlike `Image.open`, those classes apply no pixel limit of their own.
    """
    check_size(image.width * image.height, 1, max_megapixels)
    if image.mode == "CMYK":
        return Page(np.asarray(image), "cmyk", metadata=metadata)
    if image.mode == "P" and not image.has_transparency_data:
        colours = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
        if table := find_table(np.asarray(image), colours, is_table):
            return replace(plain_page(np.asarray(image), metadata), table=table)
    if image.mode not in ("1", "L", "LA", "RGB", "RGBA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    # Pillow's true is 255, which NumPy's operations on bool do not expect.
    pixels = np.asarray(image.convert("L")) > 0 if image.mode == "1" else np.asarray(image)
    return plain_page(pixels, metadata)


def to_pillow(page: Page) -> Image.Image:
    pixels = np.ascontiguousarray(page.pixels)
    if page.colour == "cmyk":
        return Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    if page.table is not None:
        image.putpalette(page.table.colours.tobytes())
    return image
