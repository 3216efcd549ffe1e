"""Writing TIFF that ImageJ, GDAL and Pillow all read."""

from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from PIL.ExifTags import Base
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from wpdenoise.io.axes import Stack
from wpdenoise.io.document import COLOUR_SAMPLES, Document, Page, as_one_array
from wpdenoise.io.exif import append_children, parse_block, pin_maker_note
from wpdenoise.io.ifd import Dialect
from wpdenoise.io.planes import each_plane, plane_count
from wpdenoise.io.tiff import tags as tiff_tags
from wpdenoise.io.tiff.calibration import imagej_description
from wpdenoise.io.tiff.reader import all_pages
from wpdenoise.io.tiff.samples import recoded
from wpdenoise.io.tiff.tags import Storage

_PHOTOMETRICS = {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED}
_CLASSIC_LIMIT = 2**32 - 2**28
_TAG_BYTES = 1024


def _default_storage(page: Page) -> Storage:
    alpha = EXTRASAMPLE.ASSOCALPHA if page.premultiplied else EXTRASAMPLE.UNASSALPHA
    extras = [
        alpha if sample == page.alpha else EXTRASAMPLE.UNSPECIFIED
        for sample in range(COLOUR_SAMPLES.get(page.colour, 1), page.pixels.shape[-1])
    ]
    photometric = _PHOTOMETRICS.get(page.colour, PHOTOMETRIC.MINISBLACK)
    return Storage(PHOTOMETRIC.PALETTE if page.table else photometric, False, tuple(extras))


def _is_imagej(page: Page) -> bool:
    return page.metadata.text.get("Description", "").startswith("ImageJ=")


def _is_too_large(pages: list[Page]) -> bool:
    """Return whether the pages, with their tags, might outgrow classic TIFF's offsets."""
    sizes = (page.pixels.nbytes + _TAG_BYTES * plane_count(page.pixels) for page in pages)
    return sum(sizes) > _CLASSIC_LIMIT


def _in_one_block(pages: list[Page]) -> list[Page]:
    """Join an ImageJ stack's pages, unless they differ.

    ImageJ shows a stack's tables, labels and overlays only if its planes are one block of data.
    """

    def tags(page: Page) -> set[tuple[int, Any]]:
        return set(page.metadata.native.tags if page.metadata.native else ())

    first, shared = pages[0], tags(pages[0])
    is_uniform = all(
        (page.pixels.shape, page.pixels.dtype) == (first.pixels.shape, first.pixels.dtype)
        and not page.is_preview
        and tags(page) <= shared
        for page in pages
    )
    return (
        [replace(first, pixels=as_one_array(pages))] if _is_imagej(first) and is_uniform else pages
    )


def _with_table(page: Page, photometric: int, options: dict[str, Any]) -> int:
    """Hand a palette to tifffile, and return the photometric that the samples allow."""
    if photometric != PHOTOMETRIC.PALETTE or page.table is None:
        return photometric
    if page.pixels.dtype.kind != "u":  # ImageJ still finds the table among the tags
        return PHOTOMETRIC.MINISBLACK
    colours = page.table.colours.astype(np.uint16) * (
        257 if page.table.colours.itemsize == 1 else 1
    )
    colormap = np.pad(colours, [(0, 256**page.pixels.itemsize - len(colours)), (0, 0)]).T
    for tag in [tag for tag in options["extratags"] if tag[0] == Base.ColorMap]:
        colormap = np.frombuffer(tag[3], page.metadata.native.dialect.order + "u2").reshape(3, -1)
        options["extratags"].remove(tag)
    options["colormap"] = colormap
    return photometric


def _write_page(
    writer: tifffile.TiffWriter, page: Page, dialect: Dialect, is_bare: bool, record: str
) -> None:
    """Where nothing describes the file, tifffile records a stack's shape."""
    storage = page.metadata.native or _default_storage(page)
    options = tiff_tags.write_options(page, dialect, record)
    photometric = _with_table(page, storage.photometric, options)
    tells_shape = is_bare and page.pixels.ndim > 3 and page.metadata.native is None
    if page.pixels.shape[-1] > 1:
        options["planarconfig"] = "separate" if storage.planar else "contig"

    def arranged(pixels: np.ndarray) -> np.ndarray:
        if pixels.shape[-1] == 1:
            return pixels[..., 0]
        return np.moveaxis(pixels, -1, -3 - storage.volumetric) if storage.planar else pixels

    def stored(pixels: np.ndarray) -> np.ndarray:
        return arranged(recoded(pixels, storage.photometric, storage.white))

    data: Any
    if is_streamed := page.pixels.ndim > 3 and not storage.volumetric:
        data = map(stored, each_plane(page.pixels))
        options["tile"] = None
    else:
        data = stored(np.asarray(page.pixels[()] if page.pixels.ndim == 3 else page.pixels))
    if is_streamed or page.maximum:
        options["shape"] = arranged(np.broadcast_to(0, page.pixels.shape)).shape
        options["dtype"] = page.pixels.dtype
    if page.maximum:  # tifffile packs odd depths only without compression, and little-endian
        bits, (height, width, samples) = page.maximum.bit_length(), page.pixels.shape[-3:]
        row = width * samples ** (not storage.planar)
        data = (
            bytes(imagecodecs.packints_encode(strip, bits, runlen=row))
            for part in (data if is_streamed else [data])
            for strip in np.ascontiguousarray(part).reshape(-1, height, row)
        )
        options |= {"bitspersample": bits, "tile": None, "rowsperstrip": height}
    elif _is_imagej(page) and not dialect.big and _is_too_large([page]):
        options["truncate"] = True
    elif storage.compressed and not _is_imagej(page):
        # No predictor: ImageJ cannot undo it for 48-bit colour or 16-bit stacks.
        options |= {"compression": "adobe_deflate", "compressionargs": {"level": 3}}
    writer.write(
        data,
        photometric=photometric,
        extrasamples=storage.extra_samples or None,
        volumetric=storage.volumetric,
        metadata={} if tells_shape else None,
        maxworkers=1,
        **options,
    )


def _with_mask_pages(pages: list[Page]) -> list[Page]:
    masks = (page.metadata.native and page.metadata.native.mask_page for page in pages)
    return [page for pair in zip(pages, masks) for page in pair if page is not None]


def _calibrated(page: Page, stack: Stack) -> Page:
    """State the axes and the voxel size of a page from another format, as ImageJ does."""
    metadata = page.metadata
    if metadata.native or metadata.text or not metadata.voxel:
        return page
    text = {"Description": imagej_description(metadata, stack)}
    return replace(page, metadata=replace(metadata, text=text))


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    first, *others = document.pages
    pages = document.pages if others else [_calibrated(first, document.stacks()[0])]
    pages = _in_one_block(_with_mask_pages(pages))
    native, exifs = pages[0].metadata.native, [parse_block(page.metadata.exif) for page in pages]
    # Copied tags are raw bytes, so the byte order has to stay.
    dialect = native.dialect if native else exifs[0].dialect
    # ImageJ reads no BigTIFF. Past 4 GB it keeps the whole stack behind the first page.
    is_imagej = _is_imagej(pages[0]) and len(pages) == 1 and pages[0].pixels.ndim > 3
    if _is_too_large(pages) and not (is_imagej and not (pages[0].maximum or exifs[0].children)):
        dialect = replace(dialect, big=True)
    handle = tifffile.FileHandle(file, name="image.tif")
    with tifffile.TiffWriter(
        handle, bigtiff=dialect.big, byteorder=dialect.order, ome=False, shaped=None
    ) as writer:
        pinned = pin_maker_note(file, exifs[0])
        for page in pages:
            is_bare = not (page.metadata.text or pages[0].metadata.text)
            _write_page(writer, page, dialect, is_bare, document.record * (page is pages[0]))
    if not any(exif.children for exif in exifs):
        return
    file.seek(0)
    with tifffile.TiffFile(file, name="image.tif") as tiff:  # tifffile writes no EXIF itself
        written = [page.tags for page in all_pages(tiff)]
    for tags, exif in zip(written, exifs):
        pointers = append_children(file, dialect, exif, pinned=pinned and exif is exifs[0])
        for tag, pointer in pointers.items():
            file.seek(tags[tiff_tags.placeholder(tag)].offset)
            file.write(dialect.packed_entry(tag, pointer))
