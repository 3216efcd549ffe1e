"""An image file: its pages, and everything that must survive denoising."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.sensor import Sensor
from wpdenoise.io.axes import Stack
from wpdenoise.io.formats import DEFAULT_QUALITY, Format
from wpdenoise.io.palette import Table
from wpdenoise.io.planes import (
    Pixels,
    Planes,
    SharedFile,
    each_plane,
    plane_at,
    plane_count,
    stacked,
)

COLOUR_SAMPLES = {"grey": 1, "rgb": 3, "cmyk": 4}
# The step on x, y and z, in nanometres.
Voxel = tuple[float, float, float]


class Channel(NamedTuple):
    name: str
    colour: tuple[int, ...] | None = None
    """Red, green and blue, from 0 to 255."""


@dataclass(frozen=True)
class Acquisition:
    """What an instrument says of an image, and OME can hold."""

    name: str = ""
    seconds: float | None = None
    """The step in time."""
    channels: tuple[Channel, ...] = ()


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = None
    exif: bytes | None = None
    """Starts at the TIFF header, without JPEG's prefix."""
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    text: dict[str, str] = field(default_factory=dict)
    cicp: tuple[int, int] | None = None
    """The primaries and the transfer curve, as ITU-T H.273 numbers them, if they are not sRGB's."""
    orientation: int | None = None
    """As EXIF numbers it, for a format whose own statement overrules EXIF's."""
    crop: tuple[int, int, int, int] | None = None
    """The top, left, height and width of what is shown, before it is turned."""
    voxel: Voxel | None = None
    acquisition: Acquisition | None = None
    placing: tuple[str, ...] = ()
    """The FITS cards that say where the pixels lie."""
    native: Any = None
    """What only the source's format can hold, in a form that its writer takes."""
    native_names: tuple[str, ...] = ()
    """What to tell the user is lost with `native`."""


def unless_srgb(primaries: int, transfer: int) -> tuple[int, int] | None:
    """Return `Metadata.cicp`. 2 is "unspecified", which viewers take for sRGB."""
    return None if primaries in (1, 2) and transfer in (2, 13) else (primaries, transfer)


@dataclass(frozen=True)
class Page:
    pixels: Pixels
    """``(..., H, W, samples)``, as stored: no orientation is applied. Bilevel pages are bool.

    In a file of several planes they stay on disk. The methods that look at values need `plane`.
    """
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
    table: Table | None = None
    """The colours in which grey values are shown."""
    mask: np.ndarray | None = None
    """``(H, W)``: false for pixels that a separate mask marks as missing."""
    is_mosaic: bool = False
    """Whether the file says that this is a colour sensor's raw frame."""
    guesses: tuple[str, ...] = ()
    """What it was taken for, where the file does not say."""
    plane_guesses: Mapping[int, str] = field(default_factory=dict)
    """What single planes are taken for, by their numbers."""
    stored_type: str | None = None
    """For measured values, which are floats only in those files that need them."""
    sensor: Sensor | None = None
    levels: Callable[[int], np.ndarray] | None = None
    """Returns a plane's map of the noise, if the user has one."""
    shares: np.ndarray | None = None
    """``(H, W)``: how far each pixel is to be denoised, if the user has a mask."""
    core: tuple[slice, slice] | None = None
    """The only part whose result is wanted."""

    @property
    def white(self) -> float:
        if self.pixels.dtype.kind in "iu":
            return self.maximum or np.iinfo(self.pixels.dtype).max
        return 1.0

    @property
    def channels(self) -> int:
        """How many of its samples are not opacity."""
        return self.pixels.shape[-1] - (self.alpha is not None)

    @property
    def description(self) -> str:
        height, width, samples = self.pixels.shape[-3:]
        size = f"{width}x{height}x{samples}" if samples > 1 else f"{width}x{height}"
        return f"{size} {self.pixels.dtype.name}"

    @property
    def is_transparent(self) -> bool:
        return self.alpha is not None and any(
            (plane[..., self.alpha] < self.white).any() for plane in each_plane(self.pixels)
        )

    def plane(self, number: int) -> "Page":
        """Return one plane as a page in memory."""
        mask = None if self.mask is None else plane_at(self.mask[..., None], number)[..., 0]
        of_stack = self.levels
        levels = of_stack and (lambda _: of_stack(number))
        own = (self.plane_guesses[number],) if number in self.plane_guesses else ()
        return replace(
            self,
            pixels=plane_at(self.pixels, number),
            mask=mask,
            levels=levels,
            guesses=(*self.guesses, *own),
            plane_guesses={},
        )

    def mapped(self, change: Callable[["Page"], "Page"]) -> "Page":
        """Return the changed page. Planes on disk are changed as they are read."""
        if not isinstance(self.pixels, Planes):
            return change(self)
        blank = np.broadcast_to(np.zeros((), self.pixels.dtype), self.pixels.shape[-3:])
        model = change(replace(self, pixels=blank))
        shape, dtype = self.pixels.shape[:-3] + model.pixels.shape, model.pixels.dtype
        return replace(model, pixels=Planes(shape, dtype, lambda n: change(self.plane(n)).pixels))

    def squeezed(self) -> "Page":
        """Return a page on disk without its leading axes of one plane."""
        shape = self.pixels.shape
        leading = (size for size in shape[:-3] if size > 1)
        return replace(self, pixels=replace(self.pixels, shape=(*leading, *shape[-3:])))

    def opaque(self) -> "Page":
        """Return the page without its alpha."""
        return self.mapped(lambda page: replace(page, pixels=page.without_alpha(), alpha=None))

    def sample_groups(self) -> list[slice]:
        """Return the runs of samples to denoise: RGB together, and never alpha."""
        count = self.pixels.shape[-1]
        edges = {0, count, 3 if self.colour == "rgb" else 0}
        if self.alpha is not None:
            edges |= {self.alpha, self.alpha + 1}
        if self.no_data is not None:  # each band has its own holes
            edges |= set(range(3 if self.colour == "rgb" else 0, count))
        return [slice(*pair) for pair in pairwise(sorted(edges)) if pair[0] != self.alpha]

    def without_alpha(self) -> np.ndarray:
        return self.pixels if self.alpha is None else np.delete(self.pixels, self.alpha, axis=-1)

    def with_colours(self, colours: np.ndarray) -> np.ndarray:
        """Return the page's pixels with other samples in place of all but its alpha."""
        if self.reserved().size:
            self._keep_reserved(colours)
        if self.alpha is not None:
            alpha = self.pixels[..., self.alpha]
            if self.premultiplied and colours.dtype.kind == "u":
                np.minimum(colours, np.maximum(alpha[..., None], self.without_alpha()), out=colours)
            colours = np.insert(colours, self.alpha, alpha, axis=-1)
        if self.maximum:
            np.minimum(colours, self.maximum, out=colours)
        return colours

    def reserved(self) -> np.ndarray:
        """Return the values that are no measurement: a table's marks, or the no-data value."""
        if self.table is not None and self.table.marks.size:
            return self.table.marks
        with np.errstate(over="ignore"):
            exact = self.pixels.dtype if self.pixels.dtype.kind == "f" else np.float64
            return np.array([] if self.no_data is None else [self.no_data], exact)

    def _keep_reserved(self, colours: np.ndarray) -> None:
        """Put reserved values back, and move results that landed on one towards their input."""
        noisy, reserved = self.without_alpha(), self.reserved()
        was_reserved = np.isin(noisy, reserved)
        np.copyto(colours, noisy, "unsafe", was_reserved)
        landed = np.nonzero(np.isin(colours, reserved) & ~was_reserved)
        values, inputs = colours[landed], noisy[landed].astype(colours.dtype)
        while (stuck := np.isin(values, reserved) & (values != inputs)).any():
            if values.dtype.kind == "f":
                values[stuck] = np.nextafter(values, inputs)[stuck]
            else:
                values[stuck] = np.where(inputs > values, values + 1, values - 1)[stuck]
        colours[landed] = values

    def is_rgb(self, group: slice) -> bool:
        return self.colour == "rgb" and group.start == 0

    def visible(self, group: slice = slice(None)) -> np.ndarray | None:
        """Return which pixels are neither transparent, missing nor marks; None for all."""
        masks = [] if self.mask is None else [np.broadcast_to(self.mask, self.pixels.shape[:-1])]
        if self.alpha is not None:
            masks.append(self.pixels[..., self.alpha] > 0)
        if self.reserved().size:
            present = ~np.isin(self.pixels[..., group], self.reserved())
            # In a photograph whose no-data value is 0, one channel at 0 is only a deep colour.
            masks.append((np.any if self.pixels.dtype.kind == "u" else np.all)(present, axis=-1))
        return np.logical_and.reduce(masks) if masks else None


@dataclass(frozen=True)
class Document:
    format: Format
    pages: list[Page]
    notices: tuple[str, ...] = ()
    lossy_source: bytes | None = None
    """The file itself if it is lossy, so that unchanged pixels need not be compressed again."""
    stated_stacks: tuple[Stack, ...] = ()
    source: SharedFile | None = None
    """The file that its planes are still in."""
    tiled: bool | None = None
    """Whether FITS is to be tile-compressed; None for as it was."""
    error_unit: str | None = None
    """The name of a FITS extension that holds the standard deviations."""
    is_unrounded: bool = False
    """Whether its floats are to stay floats in a format that would rescale them to integers."""
    record: str = ""
    """How its pixels were made, as `record.record_of` says it."""
    recipe: str = ""
    """Differs whenever the options do, and is the same for all files of a batch."""

    @property
    def main_pages(self) -> list[Page]:
        """Those that are no previews, unless it has nothing else."""
        return [page for page in self.pages if not page.is_preview] or self.pages

    def in_memory(self) -> "Document":
        """Return it with its file closed, as only so many files may be open at once."""
        pages = [replace(page, pixels=np.asarray(page.pixels)) for page in self.pages]
        if self.source:
            self.source.detach()
        return replace(self, pages=pages)

    def without_previews(self) -> "Document":
        if len(self.main_pages) == len(self.pages):
            return self
        is_main = np.array([not self.pages[page].is_preview for page, _ in self.places])
        numbers = np.append(np.where(is_main, np.cumsum(is_main) - 1, -1), -1)
        stacks = (replace(each, planes=numbers[each.planes]) for each in self.stated_stacks)
        kept = tuple(stack for stack in stacks if stack.planes.max() >= 0)
        return replace(self, pages=self.main_pages, stated_stacks=kept)

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """Each plane's page, and its number there."""
        counts = (plane_count(page.pixels) for page in self.pages)
        return [(page, number) for page, count in enumerate(counts) for number in range(count)]

    def page_of(self, number: int) -> Page:
        return self.pages[self.places[number][0]]

    def plane(self, number: int) -> Page:
        return self.page_of(number).plane(self.places[number][1])

    def stacks(self) -> list[Stack]:
        """Return the stacks that the file states; or else its pages, as axes without names."""
        if self.stated_stacks:
            return list(self.stated_stacks)
        starts = np.cumsum([0] + [plane_count(page.pixels) for page in self.pages])
        blocks = [
            np.arange(start, stop).reshape(page.pixels.shape[:-3])
            for page, (start, stop) in zip(self.pages, pairwise(starts))
            if not page.is_preview
        ]
        if len({block.shape for block in blocks}) == 1:
            blocks = [np.array(blocks)]
        return [Stack(block, ("",) * block.ndim) for block in blocks]

    def quality(self, asked: int | None) -> int | None:
        """Return the quality to write at; None for lossless, as a lossless source stays."""
        return asked or (None if self.lossy_source is None else DEFAULT_QUALITY)


def plain_page(pixels: np.ndarray, metadata: Metadata, maximum: int | None = None) -> Page:
    """Return a page of grey, grey and alpha, RGB or RGBA, told apart by the number of samples."""
    pixels = np.atleast_3d(pixels)
    samples = pixels.shape[2]
    alpha = samples - 1 if samples in (2, 4) else None
    return Page(pixels, "rgb" if samples > 2 else "grey", alpha, maximum=maximum, metadata=metadata)


def as_one_array(pages: list[Page]) -> Pixels:
    """Return pages of one shape as ``(..., H, W, samples)``."""
    return stacked([page.pixels for page in pages])


def check_size(pixels: int, samples: int, max_megapixels: float) -> None:
    """Refuse to hold this much at once. Every four samples beyond RGBA count as another pixel."""
    megapixels = pixels * max(1, samples / 4) / 1e6
    if megapixels > max_megapixels:
        raise ImageError(
            f"{megapixels:,.6g} MP is over the limit of {max_megapixels:g} MP; "
            "`max_pixels` raises it"
        )
    if megapixels == 0:
        raise ImageError("the image has no pixels")
