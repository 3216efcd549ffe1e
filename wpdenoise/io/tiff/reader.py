"""Reading TIFF, through tifffile: page by page, each with its own tags."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL.ExifTags import Base
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from wpdenoise.common.errors import ImageError
from wpdenoise.io import palette
from wpdenoise.io.document import COLOUR_SAMPLES, Document, Page, check_size
from wpdenoise.io.formats import TIFF
from wpdenoise.io.planes import Pixels, Planes, SharedFile, decoding, each_plane, plane_count
from wpdenoise.io.tiff import tags as tiff_tags
from wpdenoise.io.tiff.axes import stated_stacks
from wpdenoise.io.tiff.samples import JPEGS, read_samples, recoded
from wpdenoise.io.tiff.tags import Storage

_COLOURS = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.PALETTE: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_RAW = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)


def all_pages(tiff: tifffile.TiffFile) -> Iterator[Any]:
    """Yield each page, then its sub-images."""
    for page in tiff.pages:
        yield page.aspage()
        yield from (each.aspage() for each in page.aspage().pages or ())


def _check_whole(tiff: tifffile.TiffFile) -> None:
    """Refuse a file that is cut short, of which tifffile would return what it can."""
    if not len(tiff.pages):
        raise ImageError("truncated TIFF file")
    for page in all_pages(tiff):
        if page.is_dng or page.photometric in _RAW:
            raise ImageError("camera raw data in a later page of a TIFF is not supported")
        if (
            max(map(sum, zip(page.dataoffsets, page.databytecounts)), default=0)
            > tiff.filehandle.size
        ):
            raise ImageError("truncated TIFF file")
        if page.dtype is None or page.dtype.kind not in "biufc":
            raise ImageError(f"cannot denoise values of type {page.dtype}")
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)):
        raise ImageError("truncated or damaged TIFF file (pages are missing)")


def _colours(colormap: np.ndarray) -> np.ndarray:
    """Return a palette as ``(entries, 3)``, in 8 bits if it has no more."""
    if colormap.max() > 255 and ((colormap % 257 == 0) | (colormap % 256 == 0)).all():
        colormap = colormap >> 8
    return colormap.T.astype(np.uint16 if colormap.max() > 255 else np.uint8)


def _table(source: Any, pixels: Pixels, is_table: bool | None) -> palette.Table | None:
    is_plain = source.bitspersample in (8, 16) and source.samplesperpixel == 1
    if source.photometric != PHOTOMETRIC.PALETTE or not is_plain:
        return None
    highest = np.array([plane.max() for plane in each_plane(pixels)])
    return palette.find_table(highest, _colours(source.colormap), is_table)


def _extra_samples(source: Any, colour: str, samples: int) -> tuple[int, ...]:
    if not source.extrasamples and (colour, samples) == ("rgb", 4):
        return (EXTRASAMPLE.UNASSALPHA,)
    return tuple(min(int(extra), max(_ALPHAS)) for extra in source.extrasamples)  # one writer: 999


def _samples_last(stored: np.ndarray) -> np.ndarray:
    """Turn ``(planes, depth, H, W, samples)`` into pixels."""
    _, depth, height, width, _ = stored.shape
    pixels = np.moveaxis(stored, 0, -1).reshape(depth, height, width, -1)
    return pixels if depth > 1 else pixels[0]


def _expanded(pixels: np.ndarray, colours: np.ndarray) -> np.ndarray:
    indices = pixels[..., 0].view(np.uint8) if pixels.dtype == bool else pixels[..., 0]
    return np.concatenate([colours[indices], pixels[..., 1:].astype(colours.dtype)], axis=-1)


def _page(source: Any, stored: Pixels, file: BinaryIO, is_table: bool | None) -> Page:
    photometric, bits, outdated = source.photometric, source.bitspersample, set[int]()
    page = Page(stored, "other", table=_table(source, stored, is_table))
    if photometric == PHOTOMETRIC.PALETTE and page.table is None:
        colours, photometric, bits = _colours(source.colormap), PHOTOMETRIC.RGB, None
        page = page.mapped(lambda each: replace(each, pixels=_expanded(each.pixels, colours)))
        # tifffile's record of the array's shape is wrong once a palette is expanded.
        outdated = {Base.ImageDescription} if source.shaped_description else set()
        outdated.add(Base.ColorMap)
    elif photometric == PHOTOMETRIC.YCBCR and source.compression in JPEGS and source.shaped[0] == 1:
        photometric = PHOTOMETRIC.RGB  # the decoder has converted it
    is_unsigned, samples = page.pixels.dtype.kind == "u", page.pixels.shape[-1]
    is_narrow = is_unsigned and isinstance(bits, int) and bits < 8 * page.pixels.itemsize
    white = 2 ** (bits if is_narrow else 8 * page.pixels.itemsize) - 1 if is_unsigned else None
    colour = _COLOURS.get(photometric, "other")
    colour = colour if samples >= COLOUR_SAMPLES.get(colour, 1) else "other"
    extras = _extra_samples(source, colour, samples)
    alphas = [samples - len(extras) + i for i, extra in enumerate(extras) if extra in _ALPHAS]
    storage = Storage(photometric, source.shaped[0] > 1, extras, white)
    page = page.mapped(lambda each: replace(each, pixels=recoded(each.pixels, photometric, white)))
    return Page(
        page.pixels,
        colour,
        alphas[0] if alphas else None,
        EXTRASAMPLE.ASSOCALPHA in extras,
        white if is_narrow else None,
        tiff_tags.no_data_value(source),
        source.is_reduced,
        tiff_tags.read_metadata(source, file, storage, outdated),
        page.table,
    )


def _with_masks(pages: list[Page], masks: list[Page]) -> list[Page]:
    """Hand each internal mask to the page of its size. It is written back as it is."""
    result = pages.copy()
    for mask in masks:
        size = mask.pixels.shape[:-1]
        owners = (i for i, p in enumerate(result) if p.mask is None and p.pixels.shape[:-1] == size)
        index = next(owners, None)
        if index is None:
            result.append(mask)
            continue
        metadata = result[index].metadata
        metadata = replace(metadata, native=replace(metadata.native, mask_page=mask))
        result[index] = replace(result[index], mask=mask.pixels[..., 0] > 0, metadata=metadata)
    return result


def _hidden_stack(tiff: tifffile.TiffFile, shared: SharedFile) -> Planes | None:
    """Return the planes, if ImageJ or MetaMorph stored a whole stack behind one page."""
    first = tiff.pages.first
    if len(tiff.pages) > 1 or first.pages or tiff.series[0].size <= first.size:
        stated = (tiff.imagej_metadata or {}).get("images", 1)
        if stated > len(tiff.pages) * first.samplesperpixel:
            raise ImageError("truncated TIFF file (planes are missing)")
        return None
    series = tiff.series[0]
    if not series.is_truncated:
        return None
    if series.dataoffset is None or series.dataoffset + series.nbytes > tiff.filehandle.size:
        raise ImageError("truncated TIFF file (planes are missing)")
    start, dtype = series.dataoffset, series.dtype.newbyteorder(tiff.byteorder)
    return Planes(
        (series.size // first.size, first.imagelength, first.imagewidth, first.samplesperpixel),
        series.dtype,
        lambda n: _samples_last(shared.array_at(start + n * first.nbytes, first.shaped, dtype)),
    )


def _pixels(source: Any) -> np.ndarray:
    return _samples_last(read_samples(source, tiff_tags.no_data_value(source)))


def _left_on_disk(source: Any, shared: SharedFile) -> Planes:
    """Only the page's place is kept: a long stack's parsed tags would add up."""
    tiff, offset, index = source.parent, source.offset, source.treeindex

    def load(_: int) -> np.ndarray:
        with shared.lock, decoding(TIFF.label):
            tiff.filehandle.seek(offset)
            return _pixels(tifffile.TiffPage(tiff, index))

    planes, _, height, width, samples = source.shaped
    return Planes((height, width, planes * samples), source.dtype, load)


def read(shared: SharedFile, max_megapixels: float, is_table: bool | None) -> Document:
    file, pages, masks, notices = shared.file, list[Page](), list[Page](), set[str]()
    # These flavours would load pages lazily as frames, without their tags.
    tiff = tifffile.TiffFile(file, name="image.tif", is_scanimage=False, is_ndpi=False)
    _check_whole(tiff)
    numbers, planes, held = dict[int, range](), 0, 0
    is_single = sum(not source.is_mask for source in islice(all_pages(tiff), 3)) == 1
    for source in all_pages(tiff):
        notices.update(tiff_tags.notices(source, file))
        size, stays = source.size // source.samplesperpixel, source.is_mask or source.imagedepth > 1
        check_size(size + held, source.samplesperpixel, max_megapixels)
        held += size // (8 if source.is_mask else 1) * stays
        stored: Pixels = None if pages or masks else _hidden_stack(tiff, shared)
        stored = stored or (
            _pixels(source) if is_single or stays else _left_on_disk(source, shared)
        )
        page = _page(source, stored, file, is_table)
        if source.photometric == PHOTOMETRIC.PALETTE:
            notices.add(palette.EXPANDED if page.table is None else palette.KEPT)
        if source.is_mask:
            masks.append(page)
            continue
        if pages and page.metadata == pages[-1].metadata:
            page = replace(page, metadata=pages[-1].metadata)
        pages.append(page)
        if len(source.treeindex) == 1:
            numbers[source.index] = range(planes, planes + plane_count(page.pixels))
        planes += plane_count(page.pixels)
    stacks = stated_stacks(file, numbers) if planes > 1 else ()
    return Document(TIFF, _with_masks(pages, masks), tuple(sorted(notices)), stated_stacks=stacks)
