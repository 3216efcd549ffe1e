"""An image file in memory: its pages, and everything that must survive denoising."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from wpdenoise.errors import ImageError
from wpdenoise.io.formats import Format

COLOUR_SAMPLES = {"grey": 1, "rgb": 3, "cmyk": 4}


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = None
    exif: bytes | None = None
    """Starts at the TIFF header, without JPEG's prefix."""
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    text: dict[str, str] = field(default_factory=dict)
    native: Any = None
    """What only the source's format can hold, in a form that its writer takes."""
    native_names: tuple[str, ...] = ()
    """What to tell the user is lost with `native`."""


@dataclass(frozen=True)
class Page:
    pixels: np.ndarray
    """``(..., H, W, samples)``, as stored: no orientation is applied. Bilevel pages are bool."""
    colour: str
    """A key of `COLOUR_SAMPLES` for the first samples, or "other"."""
    alpha: int | None = None
    """Which sample is opacity."""
    premultiplied: bool = False
    maximum: int | None = None
    """The value of white, if it is not the type's largest."""
    no_data: float | None = None
    is_preview: bool = False
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def white(self) -> float:
        if self.pixels.dtype.kind in "iu":
            return self.maximum or np.iinfo(self.pixels.dtype).max
        return 1.0

    def sample_groups(self) -> list[slice]:
        """Return the runs of samples to denoise: RGB together, and never alpha."""
        count = self.pixels.shape[-1]
        edges = {0, count, 3 if self.colour == "rgb" else 0}
        if self.alpha is not None:
            edges |= {self.alpha, self.alpha + 1}
        return [slice(*pair) for pair in pairwise(sorted(edges)) if pair[0] != self.alpha]

    def without_alpha(self) -> np.ndarray:
        return self.pixels if self.alpha is None else np.delete(self.pixels, self.alpha, axis=-1)

    def with_colours(self, colours: np.ndarray) -> "Page":
        """Return the page with other samples in place of all but its alpha."""
        if self.alpha is not None:
            alpha = self.pixels[..., self.alpha]
            if self.premultiplied and colours.dtype.kind == "u":
                np.minimum(colours, np.maximum(alpha[..., None], self.without_alpha()), out=colours)
            colours = np.insert(colours, self.alpha, alpha, axis=-1)
        if self.maximum:
            np.minimum(colours, self.maximum, out=colours)
        return replace(self, pixels=colours)

    def is_rgb(self, group: slice) -> bool:
        return self.colour == "rgb" and group.start == 0

    def visible(self) -> np.ndarray | None:
        """Return which pixels are neither transparent nor marked as missing; None for all."""
        mask = None if self.alpha is None else self.pixels[..., self.alpha] > 0
        if self.no_data is not None:
            with np.errstate(over="ignore"):
                present = (self.pixels != self.no_data).any(axis=-1)
            mask = present if mask is None else mask & present
        return mask


@dataclass(frozen=True)
class Document:
    format: Format
    pages: list[Page]
    notices: tuple[str, ...] = ()
    lossy_source: bytes | None = None
    """The file itself if it is lossy, so that unchanged pixels need not be compressed again."""


def plain_page(pixels: np.ndarray, metadata: Metadata, maximum: int | None = None) -> Page:
    """Return a page of grey, grey and alpha, RGB or RGBA, told apart by the number of samples."""
    pixels = np.atleast_3d(pixels)
    samples = pixels.shape[2]
    alpha = samples - 1 if samples in (2, 4) else None
    return Page(pixels, "rgb" if samples > 2 else "grey", alpha, maximum=maximum, metadata=metadata)


def check_size(pixels: int, samples: int, max_megapixels: float) -> None:
    """Refuse an image from its header. Every four samples beyond RGBA count as another pixel."""
    megapixels = pixels * max(1, samples / 4) / 1e6
    if megapixels > max_megapixels:
        raise ImageError(
            f"{megapixels:,.6g} MP is over the limit of {max_megapixels:g} MP; "
            "--max-pixels raises it"
        )
    if megapixels == 0:
        raise ImageError("the image has no pixels")
