"""Reading TIFF, through tifffile: page by page, each with its own tags."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL.ExifTags import Base
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from wpdenoise.errors import ImageError
from wpdenoise.io import palette
from wpdenoise.io.document import COLOUR_SAMPLES, Document, Page, check_size
from wpdenoise.io.formats import TIFF
from wpdenoise.io.refused import RAW
from wpdenoise.io.tiff import tags as tiff_tags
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
        yield page
        yield from page.aspage().pages or ()


def _check_whole(tiff: tifffile.TiffFile, pages: list[Any]) -> None:
    """Refuse a file that is cut short, of which tifffile would return what it can."""
    handle, layout = tiff.filehandle, tiff.tiff
    if any(page.is_dng or page.photometric in _RAW for page in pages):
        raise ImageError(RAW.message)
    ends = (sum(extent) for page in pages for extent in zip(page.dataoffsets, page.databytecounts))
    if not pages or max(ends, default=0) > handle.size:
        raise ImageError("truncated TIFF file")
    handle.seek(tiff.pages.next_page_offset or 0)
    if any(handle.read(layout.offsetsize)):
        raise ImageError("truncated or damaged TIFF file (pages are missing)")
    for page in pages:
        if page.dtype is None or page.dtype.kind not in "biuf":
            raise ImageError(f"cannot denoise values of type {page.dtype}")


def _colours(colormap: np.ndarray) -> np.ndarray:
    """Return a palette as ``(entries, 3)``, in 8 bits if it has no more."""
    if colormap.max() > 255 and ((colormap % 257 == 0) | (colormap % 256 == 0)).all():
        colormap = colormap >> 8
    return colormap.T.astype(np.uint16 if colormap.max() > 255 else np.uint8)


def _table(source: Any, pixels: np.ndarray, is_table: bool | None) -> palette.Table | None:
    is_plain = source.bitspersample in (8, 16) and source.samplesperpixel == 1
    if source.photometric != PHOTOMETRIC.PALETTE or not is_plain:
        return None
    return palette.find_table(pixels, _colours(source.colormap), is_table)


def _extra_samples(source: Any, colour: str, samples: int) -> tuple[int, ...]:
    if not source.extrasamples and (colour, samples) == ("rgb", 4):
        return (EXTRASAMPLE.UNASSALPHA,)
    return tuple(min(int(extra), max(_ALPHAS)) for extra in source.extrasamples)  # one writer: 999


def _page(source: Any, stored: np.ndarray, file: BinaryIO, is_table: bool | None) -> Page:
    """Return the page for samples ``(..., planes, depth, H, W, samples)``."""
    *stack, planes, depth, height, width, _ = stored.shape
    pixels = np.moveaxis(stored, -5, -1).reshape(*stack, *[depth] * (depth > 1), height, width, -1)
    photometric, bits, outdated = source.photometric, source.bitspersample, set[int]()
    table = _table(source, pixels, is_table)
    if photometric == PHOTOMETRIC.PALETTE and table is None:
        colours, photometric, bits = _colours(source.colormap), PHOTOMETRIC.RGB, None
        indices = pixels[..., 0].view(np.uint8) if pixels.dtype == bool else pixels[..., 0]
        pixels = np.concatenate([colours[indices], pixels[..., 1:].astype(colours.dtype)], axis=-1)
        # tifffile's record of the array's shape is wrong once a palette is expanded.
        outdated = {Base.ColorMap, *[Base.ImageDescription] * bool(source.shaped_description)}
    elif photometric == PHOTOMETRIC.YCBCR and source.compression in JPEGS and planes == 1:
        photometric = PHOTOMETRIC.RGB  # the decoder has converted it
    is_unsigned, samples = pixels.dtype.kind == "u", pixels.shape[-1]
    is_narrow = is_unsigned and isinstance(bits, int) and bits < 8 * pixels.itemsize
    white = 2 ** (bits if is_narrow else 8 * pixels.itemsize) - 1 if is_unsigned else None
    colour = _COLOURS.get(photometric, "other")
    colour = colour if samples >= COLOUR_SAMPLES.get(colour, 1) else "other"
    extras = _extra_samples(source, colour, samples)
    alphas = [samples - len(extras) + i for i, extra in enumerate(extras) if extra in _ALPHAS]
    storage = Storage(photometric, planes > 1, extras, white)
    return Page(
        recoded(pixels, photometric, white),
        colour,
        alphas[0] if alphas else None,
        EXTRASAMPLE.ASSOCALPHA in extras,
        white if is_narrow else None,
        tiff_tags.no_data_value(source),
        source.is_reduced,
        tiff_tags.read_metadata(source, file, storage, outdated),
        table,
    )


def _with_masks(sources: list[Any], pages: list[Page]) -> list[Page]:
    """Hand each internal mask to the page of its size. It is written back as it is."""
    result = [page for source, page in zip(sources, pages) if not source.is_mask]
    for mask in (page for source, page in zip(sources, pages) if source.is_mask):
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


def _hidden_stack(tiff: tifffile.TiffFile, sources: list[Any]) -> Any:
    """Return the series, if ImageJ or MetaMorph stored a whole stack behind one page."""
    first = sources[0]
    if len(sources) == 1 and tiff.series[0].size > first.size:
        return tiff.series[0] if tiff.series[0].is_truncated else None
    stated = (tiff.imagej_metadata or {}).get("images", 1)
    if stated > len(sources) * first.samplesperpixel:
        raise ImageError("truncated TIFF file (planes are missing)")
    return None


def read(file: BinaryIO, max_megapixels: float, is_table: bool | None) -> Document:
    # These flavours would load pages lazily as frames, without their tags.
    with tifffile.TiffFile(file, name="image.tif", is_scanimage=False, is_ndpi=False) as tiff:
        sources = [page.aspage() for page in all_pages(tiff)]
        _check_whole(tiff, sources)
        notices = {notice for source in sources for notice in tiff_tags.notices(source, file)}
        first, stack = sources[0], _hidden_stack(tiff, sources)
        values = sum(source.size for source in sources) if stack is None else stack.size
        check_size(values // first.samplesperpixel, first.samplesperpixel, max_megapixels)
        if stack is None:
            pages = [
                _page(source, read_samples(source, tiff_tags.no_data_value(source)), file, is_table)
                for source in sources
            ]
        else:
            pages = [_page(first, stack.asarray().reshape(-1, *first.shaped), file, is_table)]
    for source, page in zip(sources, pages):
        if source.photometric == PHOTOMETRIC.PALETTE:
            notices.add(palette.EXPANDED if page.table is None else palette.KEPT)
    return Document(TIFF, _with_masks(sources, pages), tuple(sorted(notices)))
