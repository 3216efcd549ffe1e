"""TIFF, through tifffile: page by page, each with its own tags."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO, Literal

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from wpdenoise.errors import ImageError
from wpdenoise.io import tiff_tags
from wpdenoise.io.document import COLOUR_SAMPLES, Document, Page, check_size
from wpdenoise.io.exif import append_directory, parse_exif
from wpdenoise.io.formats import TIFF
from wpdenoise.io.tiff_tags import Layout

_COLOURS = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_PHOTOMETRICS = {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED}
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_CLASSIC_LIMIT = 2**32 - 2**28


def _all_pages(tiff: tifffile.TiffFile) -> Iterator[Any]:
    """Yield each page, then its sub-images."""
    for page in tiff.pages:
        yield page
        yield from page.aspage().pages or ()


def _check_whole(tiff: tifffile.TiffFile, pages: list[Any]) -> None:
    """Refuse a file that is cut short, of which tifffile would return what it can."""
    handle, layout = tiff.filehandle, tiff.tiff
    ends = (sum(extent) for page in pages for extent in zip(page.dataoffsets, page.databytecounts))
    if not pages or max(ends, default=0) > handle.size:
        raise ImageError("truncated TIFF file")
    handle.seek(tiff.pages.next_page_offset or 0)
    if any(handle.read(layout.offsetsize)):
        raise ImageError("truncated or damaged TIFF file (pages are missing)")
    if any(
        page.is_dng or page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        for page in pages
    ):
        raise ImageError("camera raw files are not supported; develop it to a 16-bit TIFF first")


def _expanded_palette(indices: np.ndarray, colormap: np.ndarray) -> np.ndarray:
    if colormap.max() > 255 and ((colormap % 257 == 0) | (colormap % 256 == 0)).all():
        colormap = colormap >> 8
    colours = colormap.T.astype(np.uint16 if colormap.max() > 255 else np.uint8)
    return np.concatenate(
        [colours[indices[..., 0].astype(np.intp)], indices[..., 1:].astype(colours.dtype)], axis=-1
    )


def _recoded(pixels: np.ndarray, photometric: int, white: float) -> np.ndarray:
    """Swap between stored values and values that rise steadily with what they show."""
    if photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "b":
        return ~pixels
    if photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
        pixels = pixels.copy()
        pixels[..., 0] = white - pixels[..., 0]
    elif photometric == PHOTOMETRIC.CIELAB and pixels.dtype.kind == "u":
        pixels = pixels.copy()
        pixels[..., 1:3] ^= pixels.dtype.type(
            1 << (8 * pixels.itemsize - 1)
        )  # a* and b* are signed
    return pixels


def _page(source: Any, stored: np.ndarray, file: BinaryIO) -> Page:
    if stored.dtype.kind not in "biuf":
        raise ImageError(f"cannot denoise values of type {stored.dtype}")
    planes, depth, height, width, _ = source.shaped
    pixels = np.moveaxis(stored.reshape(source.shaped), 0, -1).reshape(depth, height, width, -1)
    pixels, photometric = pixels[0] if depth == 1 else pixels, source.photometric
    bits, maximum = source.bitspersample, None
    if photometric == PHOTOMETRIC.PALETTE:
        pixels, photometric = _expanded_palette(pixels, source.colormap), PHOTOMETRIC.RGB
    elif photometric == PHOTOMETRIC.YCBCR and source.compression in _JPEG:
        photometric = PHOTOMETRIC.RGB  # the decoder has converted it
    if (
        source.photometric != PHOTOMETRIC.PALETTE
        and pixels.dtype.kind == "u"
        and isinstance(bits, int)
        and bits < 8 * pixels.itemsize
    ):
        maximum = 2**bits - 1
    samples, extras = pixels.shape[-1], [int(extra) for extra in source.extrasamples]
    colour = _COLOURS.get(photometric, "other")
    colour = colour if samples >= COLOUR_SAMPLES.get(colour, 1) else "other"
    if not extras and (colour, samples) == ("rgb", 4):
        extras = [EXTRASAMPLE.UNASSALPHA]
    # One old writer marks alpha with 999.
    extras = [EXTRASAMPLE.UNASSALPHA if extra > max(_ALPHAS) else extra for extra in extras]
    alpha = next(
        (samples - len(extras) + i for i, extra in enumerate(extras) if extra in _ALPHAS), None
    )
    layout = Layout(photometric, planes > 1, tuple(extras))
    page = Page(
        pixels,
        colour,
        alpha,
        EXTRASAMPLE.ASSOCALPHA in extras,
        maximum,
        tiff_tags.no_data_value(source),
        source.is_reduced,
        tiff_tags.read_metadata(source, file, layout),
    )
    return replace(page, pixels=_recoded(pixels, photometric, page.white))


def read(file: BinaryIO, max_megapixels: float) -> Document:
    # These flavours would load pages lazily as frames, without their tags.
    with tifffile.TiffFile(file, name="image.tif", is_scanimage=False, is_ndpi=False) as tiff:
        sources = [page.aspage() for page in _all_pages(tiff)]
        _check_whole(tiff, sources)
        first = sources[0]
        # ImageJ and MetaMorph can store a whole stack behind one page.
        stack = tiff.series[0] if len(sources) == 1 and tiff.series[0].size > first.size else None
        if (
            tiff.is_imagej
            and stack is None
            and (tiff.imagej_metadata or {}).get("images", 1) > len(sources) * first.samplesperpixel
        ):
            raise ImageError("truncated TIFF file (planes are missing)")
        stack = stack if stack is not None and stack.is_truncated else None
        values = stack.size if stack is not None else sum(source.size for source in sources)
        check_size(values // first.samplesperpixel, first.samplesperpixel, max_megapixels)
        if stack is None:
            pages = [_page(source, source.asarray(), file) for source in sources]
        else:
            pages = [_page(first, plane, file) for plane in stack.asarray().reshape(-1, first.size)]
            pages[1:] = [
                replace(page, metadata=tiff_tags.layout_only(page.metadata)) for page in pages[1:]
            ]
        notices = sorted({notice for source in sources for notice in tiff_tags.notices(source)})
    return Document(TIFF, pages, tuple(notices))


def _default_layout(page: Page) -> Layout:
    first_extra = COLOUR_SAMPLES.get(page.colour, 1)
    extras = [
        EXTRASAMPLE.UNASSALPHA if sample == page.alpha else EXTRASAMPLE.UNSPECIFIED
        for sample in range(first_extra, page.pixels.shape[-1])
    ]
    return Layout(_PHOTOMETRICS.get(page.colour, PHOTOMETRIC.MINISBLACK), False, tuple(extras))


def _write_page(writer: tifffile.TiffWriter, page: Page) -> None:
    layout = page.metadata.native or _default_layout(page)
    pixels = _recoded(page.pixels, layout.photometric, page.white)
    options = tiff_tags.write_options(page.metadata)
    is_stack = pixels.ndim > 3 and page.metadata.native is None
    if pixels.shape[-1] == 1:
        pixels = pixels[..., 0]
    else:
        options["planarconfig"] = "separate" if layout.planar else "contig"
        pixels = np.moveaxis(pixels, -1, 0) if layout.planar else pixels
    if page.maximum:  # tifffile packs odd depths only without compression
        options["bitspersample"] = page.maximum.bit_length()
    else:
        # ImageJ takes an uncompressed stack to be one block of data, which these pages are not.
        predictor = pixels.dtype.kind in "iu" and pixels.itemsize <= 4
        options |= {
            "compression": "adobe_deflate",
            "compressionargs": {"level": 3},
            "predictor": predictor,
        }
    writer.write(
        pixels,
        photometric=layout.photometric,
        extrasamples=layout.extra_samples or None,
        volumetric=page.pixels.ndim > 3 and not is_stack,
        metadata={} if is_stack else None,
        maxworkers=1,
        **options,
    )


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    native = document.pages[0].metadata.native
    big = sum(page.pixels.nbytes for page in document.pages) > _CLASSIC_LIMIT or bool(
        native and native.big
    )
    # Copied tags are raw bytes, so the byte order has to stay.
    order: Literal["<", ">"] = native.byte_order if native else "<"
    handle = tifffile.FileHandle(file, name="image.tif")
    with tifffile.TiffWriter(
        handle, bigtiff=big, byteorder=order, ome=False, shaped=None
    ) as writer:
        for page in document.pages:
            _write_page(writer, page)
    directories = [parse_exif(page.metadata.exif)[1] for page in document.pages]
    if any(directories):
        file.seek(0)
        with tifffile.TiffFile(file, name="image.tif") as tiff:
            pointers = [
                (written.aspage().tags[tiff_tags.placeholder(tag)].offset, tag, entries)
                for written, of_page in zip(_all_pages(tiff), directories)
                for tag, entries in of_page.items()
            ]
        for pointer in pointers:
            append_directory(file, *pointer)
