"""A mask for a file: a picture that is black where the file must stay as it is."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from wpdenoise.common.errors import ImageError, OptionError, blaming
from wpdenoise.io.document import Document, Page
from wpdenoise.io.files import read_file
from wpdenoise.io.formats import Reading
from wpdenoise.io.orientation import as_seen, upright

# Nobody blends by less than this share of white, so values that all lie below it count things.
_FAINTEST = 1 / 16
# Channels that differ by this share of white are paint in some colour, and no grey.
_COLOURED = 1 / 8
_BYTE_WHITE = 255


def _has_hard_rim(values: np.ndarray) -> bool:
    """A brush fades towards black, and a labelled object does not."""
    is_black = values == 0
    rim = np.r_[values[:, 1:][is_black[:, :-1]], values[1:][is_black[:-1]]]
    return not rim.any() or rim[rim > 0].mean() > values[~is_black].mean() / 2


def _scaled(values: np.ndarray, white: float) -> np.ndarray:
    """Return shares from 0 to 1. Programs for science write 0 and 1, 0 and 255, or labels."""
    highest = values.max()
    if highest <= 1 or highest == _BYTE_WHITE:
        return values / max(highest, 1)
    fills_type = _FAINTEST * white <= highest <= white
    is_counted = len(np.unique(values)) > highest / 2
    if (is_counted or not fills_type) and _has_hard_rim(values):
        return values > 0
    return values / (white if fills_type else highest)


def _shares_in(path: Path, reading: Reading) -> np.ndarray:
    """Return a mask as a viewer shows it."""
    with blaming(path):
        document = read_file(path, replace(reading, lut=False))
        if sum(not document.pages[page].is_preview for page, _ in document.places) > 1:
            raise ImageError("a mask must be a single picture")
        page = upright(document.pages[0].plane(0))
    colours = np.nan_to_num(page.without_alpha().real.astype(np.float32)).clip(0)
    is_coloured = np.ptp(colours, axis=2) > _COLOURED * page.white
    shares = _scaled(np.where(is_coloured, page.white, colours.mean(axis=2)), page.white)
    if page.alpha is None:
        return shares
    # A layer is the opposite of its paint wherever it is transparent.
    opacity = page.pixels[..., page.alpha] / np.float32(page.white)
    is_painted_black = opacity.any() and shares[opacity > opacity.max() / 2].max() < 0.5
    return shares * opacity + (1 - opacity) * is_painted_black


@dataclass(frozen=True, eq=False)
class Mask:
    shares: np.ndarray
    """``(H, W)``: how far each pixel is to be denoised."""
    is_as_seen: bool
    """A file lies as a viewer shows the source; an array, as the source's pixels are stored."""

    @classmethod
    def of(cls, mask: Any, reading: Reading) -> "Mask":
        is_file = isinstance(mask, str | os.PathLike)
        shares = _shares_in(Path(mask), reading) if is_file else np.asarray(mask)
        if shares.dtype.kind not in "biuf" or shares.ndim != 2 or not shares.size:
            raise OptionError(
                "`mask` must be a picture's file, or an array of its rows and columns"
            )
        return cls(np.nan_to_num(shares).clip(0, 1).astype(np.float32), is_file)

    def _at_size(self, height: int, width: int) -> np.ndarray:
        """The proportions may differ by the rounding of the smaller picture's sides."""
        rows, columns = self.shares.shape
        if abs(rows * width - columns * height) > max(rows, columns, height, width):
            raise ImageError(f"is {width}x{height}, but the mask is {columns}x{rows}")
        is_hard = np.isin(self.shares, (0, 1)).all()
        resampling = Image.Resampling.NEAREST if is_hard else Image.Resampling.BILINEAR
        return np.asarray(Image.fromarray(self.shares).resize((width, height), resampling))

    def laid_over(self, source: Document) -> Document:
        laid: dict[object, np.ndarray] = {}  # the pages of a stack share one array

        def masked(page: Page) -> Page:
            size, metadata = page.pixels.shape[-3:-1], page.metadata
            key = size, metadata.exif, metadata.xmp, metadata.orientation
            if key not in laid:
                laid[key] = stored = np.zeros((*size, 1), np.float32)
                seen = (as_seen(stored, metadata) if self.is_as_seen else stored)[..., 0]
                seen[...] = self._at_size(*seen.shape)
            return replace(page, shares=laid[key][..., 0])

        return replace(source, pages=[p if p.is_preview else masked(p) for p in source.pages])


def blended(plane: Page, colours: np.ndarray) -> np.ndarray:
    """Move a result, in place, back towards the plane where its mask is grey."""
    if plane.shares is not None and colours.dtype.kind != "b":
        is_grey = (plane.shares > 0) & (plane.shares < 1)
        before, after = plane.without_alpha()[is_grey] * np.float64(1), colours[is_grey]
        with np.errstate(invalid="ignore"):
            mixed = before + plane.shares[is_grey, None] * np.nan_to_num(after - before)
        colours[is_grey] = mixed if colours.dtype.kind in "fc" else np.rint(mixed)
    return colours
