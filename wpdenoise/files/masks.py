"""A mask for a file: a picture that is black where the file must stay as it is."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wpdenoise.common.errors import ImageError, OptionError, blaming
from wpdenoise.io.document import Document, Page
from wpdenoise.io.files import read_file
from wpdenoise.io.formats import Reading
from wpdenoise.io.orientation import as_seen, upright


def _shares_in(path: Path, reading: Reading) -> np.ndarray:
    """Return a mask as a viewer shows it, from 0 to 1. What is transparent counts as black."""
    with blaming(path):
        document = read_file(path, replace(reading, lut=False))
        if sum(not document.pages[page].is_preview for page, _ in document.planes()) > 1:
            raise ImageError("a mask must be a single picture")
        page = upright(document.pages[0].plane(0))
    values = page.without_alpha().mean(axis=2, dtype=np.float32)
    # Programs for science write masks of 0 and 1, whatever their type.
    shares = values if values.max() <= 1 else values / page.white
    return shares if page.alpha is None else shares * page.pixels[..., page.alpha] / page.white


def with_mask(source: Document, mask: Any, reading: Reading) -> Document:
    """A file lies as a viewer shows the source; an array, as the source's pixels are stored."""
    if mask is None:
        return source
    is_file = isinstance(mask, str | os.PathLike)
    shares = _shares_in(Path(mask), reading) if is_file else np.asarray(mask)
    if shares.dtype.kind not in "biuf" or shares.ndim != 2:
        raise OptionError("`mask` must be a picture's file, or an array of its rows and columns")

    def masked(page: Page) -> Page:
        stored = np.zeros((*page.pixels.shape[-3:-1], 1), np.float32)
        seen = (as_seen(stored, page.metadata) if is_file else stored)[..., 0]
        if seen.shape != shares.shape:
            own, other = (f"{each.shape[1]}x{each.shape[0]}" for each in (seen, shares))
            raise ImageError(f"is {own}, but the mask is {other}")
        seen[...] = np.nan_to_num(shares).clip(0, 1)
        return replace(page, shares=stored[..., 0])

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
