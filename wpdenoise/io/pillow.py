"""Passing pages to and from Pillow."""

import numpy as np
from PIL import Image

from wpdenoise.io.document import Metadata, Page, check_size, plain_page


def from_pillow(image: Image.Image, metadata: Metadata, max_megapixels: float) -> Page:
    """Decode an image that a plugin class opened.

    Unlike `Image.open`, those classes apply no pixel limit of their own.
    """
    check_size(image.width * image.height, 1, max_megapixels)
    if image.mode == "CMYK":
        return Page(np.asarray(image), "cmyk", metadata=metadata)
    if image.mode not in ("1", "L", "LA", "RGB", "RGBA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    # Pillow's true is 255, which NumPy's operations on bool do not expect.
    pixels = np.asarray(image.convert("L")) > 0 if image.mode == "1" else np.asarray(image)
    return plain_page(pixels, metadata)


def to_pillow(page: Page) -> Image.Image:
    pixels = np.ascontiguousarray(page.pixels)
    if page.colour == "cmyk":
        return Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    return Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
