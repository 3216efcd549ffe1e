"""Reading the pictures of a FITS file, and noting where its other units lie."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from wpdenoise.common.errors import ImageError
from wpdenoise.io.axes import CHANNELS, Stack
from wpdenoise.io.document import Document, Metadata, Page, check_size
from wpdenoise.io.fits.cards import mended, placing_cards
from wpdenoise.io.fits.choice import (
    Candidate,
    deviations_called,
    family,
    hold_flags,
    is_named_as_picture,
    name_of_errors,
)
from wpdenoise.io.fits.tiles import BLOCK, decompressed
from wpdenoise.io.fits.values import physical
from wpdenoise.io.formats import FITS
from wpdenoise.io.planes import Planes, SharedFile, plane_count, raw_planes

_COLOUR_CARDS = ("CTYPE3", "COLORSPC", "COLORTYP", "CSPACE")
_THIRD_AXIS = re.compile(r"C(TYPE|RVAL|DELT|UNIT)3|(CD|PC)3_3")
_SAMPLED_ROWS = 64
_MIRRORED = 4  # from top to bottom, as EXIF numbers it
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_TIME = re.compile(r"TIME|UTC|UT1|TAI|TT|TDB|TCB|TCG|GPS|M?JD|EPOCH")
_CHANNEL = re.compile(r"STOKES|RGB|COLOR|BAND|FILTER|COMPLEX")


@dataclass(frozen=True)
class Extent:
    """Where a unit lies in its file."""

    source: SharedFile
    start: int
    data_start: int
    stop: int
    is_tiled: bool
    is_quantised: bool = False

    def read(self, start: int, stop: int) -> bytes:
        return self.source.array_at(start, (stop - start,), np.dtype(np.uint8)).tobytes()

    @property
    def raw_header(self) -> bytes:
        return self.read(self.start, self.data_start)

    def decompressed(self) -> tuple[Any, np.ndarray]:
        return decompressed(self.raw_header, self.read(self.data_start, self.stop))


@dataclass(frozen=True)
class Unit:
    """A page's `Metadata.native`."""

    header: Any
    stored: np.dtype
    compressed: bool = False
    before: tuple[Extent, ...] = ()
    after: tuple[Extent, ...] = ()
    """These two are the neighbouring units that are copied."""


@dataclass(frozen=True)
class _Image:
    number: int
    header: Any
    load: Callable[[int], np.ndarray]
    """Returns the stored numbers of a plane."""
    mended: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.header[f"NAXIS{axis}"] for axis in range(self.header["NAXIS"], 0, -1))

    @property
    def candidate(self) -> Candidate:
        plane = self.load(math.prod(self.shape[:-2]) // 2)
        return Candidate(self.header, plane[:: 1 + len(plane) // _SAMPLED_ROWS].copy())


def _image(number: int, extent: Extent) -> _Image:
    header, changed = mended(extent.raw_header)
    if extent.is_tiled:
        header, data = extent.decompressed()
        planes = data.astype(data.dtype.newbyteorder("=")).reshape(-1, *data.shape[-2:])
        return _Image(number, header, planes.__getitem__, changed)
    shape, dtype = (1, header["NAXIS2"], header["NAXIS1"], 1), np.dtype(_TYPES[header["BITPIX"]])
    stored = raw_planes(extent.source, extent.data_start, shape, dtype)
    return _Image(number, header, lambda plane: stored.load(plane)[..., 0], changed)


def _says_rgb(header: Any) -> bool:
    names = (str(header.get(card, "")).upper() for card in _COLOUR_CARDS)
    return any(name.startswith(("RGB", "COLOR")) for name in names)


def _page(image: _Image, unit: Unit, *, is_alone: bool, may_guess: bool) -> Page:
    header, shape = image.header, image.shape
    has_three, is_bare = shape[:-2] == (3,), not any(map(_THIRD_AXIS.fullmatch, header))
    is_guess = has_three and may_guess and is_bare and not _says_rgb(header)
    is_rgb = is_guess or (has_three and _says_rgb(header))
    model, no_data = physical(np.zeros(1, unit.stored), header)

    def load(number: int) -> np.ndarray:
        stored = (
            np.dstack(list(map(image.load, range(3)))) if is_rgb else image.load(number)[..., None]
        )
        return physical(stored, header)[0]

    pixels = Planes((*shape[1:], 3) if is_rgb else (*shape, 1), model.dtype, load)
    pattern = str(header.get("BAYERPAT", "")).strip().upper()
    is_upside_down = str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP"
    return Page(
        pixels[()] if is_alone and pixels.ndim == 3 else pixels,
        "rgb" if is_rgb else "grey",
        no_data=no_data,
        metadata=Metadata(
            orientation=_MIRRORED if is_upside_down else None,
            placing=placing_cards(header),
            native=unit,
            native_names=("the FITS header",),
        ),
        is_mosaic=not has_three and sorted(pattern) == [*"BGGR"],
        guesses=("rgb",) if is_guess else (),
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


def _check_whole(source: SharedFile, last: Any, place: dict[str, Any]) -> None:
    # Some writers leave out the padding.
    size = place["datSpan"] - BLOCK + 1 if isinstance(last, fits.CompImageHDU) else last.size
    source.file.seek(place["datLoc"] + place["datSpan"])
    if source.file.read(8) == b"XTENSION" or place["datLoc"] + size > source.file.seek(0, 2):
        raise ImageError("truncated FITS file")


def _extents(source: SharedFile, units: Any) -> list[Extent]:
    """The last runs to the end of the file, whatever follows it."""
    places = [unit.fileinfo() for unit in units]
    _check_whole(source, units[-1], places[-1])
    stops = [*(place["hdrLoc"] for place in places[1:]), source.file.seek(0, 2)]
    extents = []
    for unit, place, stop in zip(units, places, stops):
        is_tiled = isinstance(unit, fits.CompImageHDU)
        extent = Extent(source, place["hdrLoc"], place["datLoc"], stop, is_tiled)
        extents.append(replace(extent, is_quantised=is_tiled and b"ZSCALE" in extent.raw_header))
    return extents


def _notices(units: Any, numbers: list[int], pictures: list[_Image]) -> tuple[str, ...]:
    def listed(chosen: Iterable[int]) -> str:
        names = ((units[n].name if family(units[n].header) else "", f"HDU {n}") for n in chosen)
        return ", ".join(f"{name} ({place})" if name else place for name, place in names)

    notices, denoised = [], [each.number for each in pictures]
    if others := [number for number in numbers if number not in denoised]:
        notices.append(f"denoised: {listed(denoised)}; not denoised: {listed(others)}")
    elif len(denoised) > 1:
        notices.append(f"denoised: {listed(denoised)}")
    if changed := dict.fromkeys(keyword for each in pictures for keyword in each.mended):
        notices.append(f"these cards broke the standard, and are mended: {', '.join(changed)}")
    return tuple(notices)


def read(
    source: SharedFile, max_megapixels: float, may_be_rgb: bool, extension: str | None
) -> Document:
    units = fits.open(source.file, do_not_scale_image_data=True, lazy_load_hdus=False, memmap=False)
    extents = _extents(source, units)
    numbers = [n for n, u in enumerate(units) if u.is_image and len(u.shape) > 1 and u.size]
    if not numbers:
        raise ImageError("the FITS file holds no image")
    named = [n for n in numbers if is_named_as_picture(units[n].header, units[numbers[0]].header)]
    if extension:
        named = deviations_called(extension, {n: units[n].header for n in numbers})
    held = sum(math.prod(units[n].shape) for n in named if extents[n].is_tiled)
    check_size(max(held, *(math.prod(units[n].shape[-2:]) for n in named)), 1, max_megapixels)
    pictures = [_image(number, extents[number]) for number in named]
    if len(pictures) > 1 and not all(family(each.header) for each in pictures):
        are_flags = hold_flags([each.candidate for each in pictures])
        pictures = [each for each, is_flags in zip(pictures, are_flags) if not is_flags]
    pages, end = [], 0
    for image in pictures:
        stored = np.dtype(_TYPES[image.header["BITPIX"]]).newbyteorder("=")
        after = extents[image.number + 1 :] if image is pictures[-1] else []
        before, end = extents[end : image.number], image.number + 1
        unit = Unit(
            image.header, stored, extents[image.number].is_tiled, tuple(before), tuple(after)
        )
        pages.append(_page(image, unit, is_alone=len(pictures) == 1, may_guess=may_be_rgb))
    if sum(bool(unit.size) for unit in units) > len(pictures):
        metadata = replace(pages[-1].metadata, native_names=("the FITS header", "its other HDUs"))
        pages[-1] = replace(pages[-1], metadata=metadata)
    others = [
        units[n].header for n in numbers if n not in named and units[n].shape == pictures[0].shape
    ]
    notices, errors = _notices(units, numbers, pictures), name_of_errors(others)
    return Document(FITS, pages, notices, stated_stacks=_stacks(pages), error_unit=errors)
