"""Reading the pictures of a FITS file, and noting where its other units lie."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from wpdenoise.errors import ImageError
from wpdenoise.io.axes import CHANNELS, Stack
from wpdenoise.io.document import Document, Metadata, Page, check_size
from wpdenoise.io.fits.values import physical
from wpdenoise.io.formats import FITS
from wpdenoise.io.planes import Planes, SharedFile, plane_count, raw_planes

BLOCK = 2880
_PICTURE_NAMES = {"", "SCI", "IMAGE"}
_COLOUR_CARDS = ("CTYPE3", "COLORSPC", "COLORTYP", "CSPACE")
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_TIME = re.compile(r"TIME|UTC|UT1|TAI|TT|TDB|TCB|TCG|GPS|M?JD|EPOCH")
_CHANNEL = re.compile(r"STOKES|RGB|COLOR|BAND|FILTER|COMPLEX")


@dataclass(frozen=True)
class Unit:
    """A page's `Metadata.native`."""

    header: Any
    stored: np.dtype
    compressed: bool = False
    source: SharedFile | None = None
    before: range = range(0)
    after: range = range(0)
    """These two are where the source has the neighbouring units that are copied."""


def _is_rgb(unit: Any) -> bool:
    return unit.shape[:-2] == (3,) and any(
        str(unit.header.get(card, "")).upper().startswith(("RGB", "COLOR"))
        for card in _COLOUR_CARDS
    )


def _page(unit: Any, source: SharedFile, start: int, before: range, *, is_alone: bool) -> Page:
    header, is_rgb, shape = unit.header.copy(), _is_rgb(unit), unit.shape
    is_compressed = isinstance(unit, fits.CompImageHDU)
    dtype = unit.data.dtype if is_compressed else np.dtype(_TYPES[header["BITPIX"]])
    # As (planes, samples, H, W), which is how they lie in the file.
    layout = (-1, 3 if is_rgb else 1, *shape[-2:])
    if is_compressed:
        load = unit.data.astype(dtype.newbyteorder("=")).reshape(layout).__getitem__
    else:
        load = raw_planes(source, start, (1, *layout[1:]), dtype).load
    model, no_data = physical(np.zeros(1, dtype.newbyteorder("=")), header)
    pixels = Planes(
        (*shape[1:], 3) if is_rgb else (*shape, 1),
        model.dtype,
        lambda number: np.moveaxis(physical(load(number), header)[0], 0, -1),
    )
    pattern = str(header.get("BAYERPAT", "")).strip().upper()
    native = Unit(header, dtype.newbyteorder("="), is_compressed, source, before)
    return Page(
        pixels[()] if is_alone and pixels.ndim == 3 else pixels,
        "rgb" if is_rgb else "grey",
        no_data=no_data,
        metadata=Metadata(native=native, native_names=("the FITS header",)),
        is_mosaic=shape[:-2] != (3,) and sorted(pattern) == [*"BGGR"],
    )


def _stacks(pages: list[Page]) -> tuple[Stack, ...]:
    """Name each cube's axes by their CTYPE. The third is z, unless it says otherwise."""
    stacks, start = [], 0
    for page in pages:
        shape, names = page.pixels.shape[:-3], []
        for number in range(len(shape) + 2, 2, -1):
            kind = str(page.metadata.native.header.get(f"CTYPE{number}", "")).upper()
            other = "z" if number == 3 or kind else ""
            names.append("t" if _TIME.match(kind) else CHANNELS if _CHANNEL.match(kind) else other)
        if plane_count(page.pixels) > 1:
            stacks.append(Stack(start + np.arange(math.prod(shape)).reshape(shape), tuple(names)))
        start += plane_count(page.pixels)
    return tuple(stacks)


def _family(unit: Any) -> str:
    return re.sub(r"[\d_ -]+$", "", str(unit.header.get("EXTNAME", "")).upper())


def _check_whole(source: SharedFile, last: Any, place: dict[str, Any]) -> None:
    # Some writers leave out the padding.
    size = place["datSpan"] - BLOCK + 1 if isinstance(last, fits.CompImageHDU) else last.size
    source.file.seek(place["datLoc"] + place["datSpan"])
    if source.file.read(8) == b"XTENSION" or place["datLoc"] + size > source.file.seek(0, 2):
        raise ImageError("truncated FITS file")


def read(source: SharedFile, max_megapixels: float) -> Document:
    units = fits.open(source.file, do_not_scale_image_data=True, lazy_load_hdus=False, memmap=False)
    places = [unit.fileinfo() for unit in units]
    _check_whole(source, units[-1], places[-1])
    images = [unit for unit in units if unit.is_image and len(unit.shape) > 1 and unit.size]
    if not images:
        raise ImageError("the FITS file holds no image")
    # The others are errors, weights or flags, which must not be smoothed.
    pictures = [u for u in images if _family(u) in {_family(images[0]), *_PICTURE_NAMES}]
    held = sum(math.prod(u.shape) for u in pictures if isinstance(u, fits.CompImageHDU))
    check_size(max(held, *(math.prod(unit.shape[-2:]) for unit in pictures)), 1, max_megapixels)
    pages, end = [], 0
    for unit, place in zip(units, places):
        if any(unit is picture for picture in pictures):
            before = range(end, place["hdrLoc"])
            pages.append(_page(unit, source, place["datLoc"], before, is_alone=len(pictures) == 1))
            end = place["datLoc"] + place["datSpan"]
    others = ", ".join(dict.fromkeys(unit.name for unit in images if unit not in pictures))
    has_more = sum(bool(unit.size) for unit in units) > len(pictures)
    last, after = pages[-1].metadata, range(end, source.file.seek(0, 2))
    names = (*last.native_names, "its other HDUs") if has_more else last.native_names
    last = replace(last, native=replace(last.native, after=after), native_names=names)
    pages[-1] = replace(pages[-1], metadata=last)
    notices = (f"these images are not denoised: {others}",) if others else ()
    return Document(FITS, pages, notices, stated_stacks=_stacks(pages))
