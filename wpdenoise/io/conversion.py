"""Fitting a document into another format, and saying what that loses."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import BytesIO

import numpy as np
from PIL import ImageCms

from wpdenoise.common.errors import ImageError
from wpdenoise.io.depth import shown_range, with_depth
from wpdenoise.io.document import COLOUR_SAMPLES, Document, Page
from wpdenoise.io.formats import (
    DICOM,
    FITS,
    MICROSCOPES,
    MRC,
    NIFTI,
    NPY,
    PNM,
    RAW,
    TIFF,
    ZARR,
    Format,
)
from wpdenoise.io.orientation import upright
from wpdenoise.io.pillow import to_pillow
from wpdenoise.io.portable import portable_metadata
from wpdenoise.io.reordering import reordered

_OLD_PREVIEW = "the preview is still the noisy one; a raw developer shows the result"
_MRC_TYPES = ("bool", "int8", "uint8", "int16", "uint16", "float16", "float32")


def _lacking(pages: list[Page], target: Format) -> str | None:
    first = pages[0]
    *stack, height, width, samples = first.pixels.shape
    planes, channels = len(pages) * int(np.prod(stack)), samples - (first.alpha is not None)
    usual = COLOUR_SAMPLES.get(first.colour) if target.depths else 1
    if first.pixels.dtype.kind == "c" and target not in (NPY, TIFF, NIFTI):
        return "complex values; use TIFF, NumPy or NIfTI"
    if target.depths and planes > 1:
        return f"{planes} pages; use TIFF"
    if target is NIFTI and first.colour == "rgb" and first.pixels.dtype == np.uint8:
        usual = 3
    if "pages" not in target.holds and len({(p.pixels.shape, p.pixels.dtype) for p in pages}) > 1:
        return "pages of different sizes or types; use TIFF"
    if "channels" not in target.holds and channels != usual:
        return f"these {samples} channels; use TIFF"
    if "alpha" not in target.holds and any(page.is_transparent for page in pages):
        return "transparency; use PNG or TIFF"
    if max(height, width) > target.longest_side:
        return f"a side of over {target.longest_side} pixels; use PNG or TIFF"
    return None


def check_fits(document: Document, target: Format) -> None:
    """Raise if the format would lose pages, channels or transparency."""
    if target is RAW and document.format is not RAW:
        raise ImageError("DNG is written only from camera raw")
    if target is DICOM is not document.format:
        raise ImageError("DICOM is written only from DICOM")
    if target is ZARR and document.format not in MICROSCOPES:
        raise ImageError("OME-Zarr is written only from OME-Zarr, CZI, ND2 and LIF")
    if target is document.format and target in (DICOM, NIFTI):
        return
    if lacking := _lacking(document.main_pages, target):
        raise ImageError(f"{target.label} cannot hold {lacking}")


def _unpremultiplied(page: Page) -> Page:
    opacity = page.pixels[..., -1:] / np.float32(page.white)
    colours = page.pixels[..., :-1] / np.maximum(opacity, 1e-9)
    if page.pixels.dtype.kind != "f":
        colours = np.minimum(np.rint(colours), page.white)
    pixels = np.dstack([colours.astype(page.pixels.dtype), page.pixels[..., -1:]])
    return replace(page, pixels=pixels, premultiplied=False)


def _cmyk_to_rgb(page: Page) -> Page:
    inks, white = page.pixels[..., :4], np.float32(page.white)
    rgb = (white - inks[..., :3]) * (white - inks[..., 3:]) / white
    if page.metadata.icc and inks.ndim == 3:
        with suppress(ImageCms.PyCMSError):
            image = to_pillow(replace(page, pixels=np.rint(inks / white * 255).astype(np.uint8)))
            profiles = BytesIO(page.metadata.icc), ImageCms.createProfile("sRGB")
            shown = ImageCms.profileToProfile(image, *profiles, outputMode="RGB")
            rgb = np.asarray(shown) * (white / 255)
    rgb = rgb if inks.dtype.kind == "f" else np.rint(rgb)
    pixels = np.concatenate([rgb.astype(inks.dtype), page.pixels[..., 4:]], axis=-1)
    alpha = None if page.alpha is None else 3
    return replace(
        page, pixels=pixels, colour="rgb", alpha=alpha, metadata=replace(page.metadata, icc=None)
    )


def _with_table(page: Page, target: Format, notices: list[str]) -> Page:
    """Keep a look-up table if the format can. Else keep the values, or for display the colours."""
    if page.table is None:
        return page
    colours, is_bytes = page.table.colours, page.pixels.dtype == np.uint8
    if "table" in target.holds and is_bytes:
        if target is not TIFF and colours.itemsize > 1:
            return replace(page, table=replace(page.table, colours=(colours >> 8).astype(np.uint8)))
        return page
    if not (target.depths and is_bytes):
        notices.append(f"the look-up table is not kept in {target.label}")
        return replace(page, table=None)
    notices.append(
        f"the look-up table is applied, as {target.label} has none; TIFF and PNG keep it"
    )
    return replace(page, pixels=colours[page.pixels[..., 0]], colour="rgb", table=None)


def _for_display(page: Page, target: Format, notices: list[str]) -> Page:
    """Return values between black and white."""
    kind = page.pixels.dtype.kind
    if kind == "b":
        if "bilevel" in target.holds and page.pixels.shape[2] == 1:
            return page
        page = replace(page, pixels=page.pixels * np.uint8(255))
    if kind == "f" and "float" in target.holds and page.pixels.itemsize <= 4:
        is_kept = np.isfinite(page.pixels).all() and shown_range(page) == (0, 1)
    else:
        is_kept = target is PNM and (page.maximum or 2**16) < 2**16
    page = page if is_kept else with_depth(page, target.depths, notices)
    return _unpremultiplied(page) if page.premultiplied else page


def _as_array(page: Page, source: Format, target: Format, notices: list[str]) -> Page:
    if target is MRC and page.pixels.dtype.name not in _MRC_TYPES:
        notices.append(f"{page.pixels.dtype.name} values are stored as float32; TIFF keeps them")
        with np.errstate(over="ignore"):
            return replace(page, pixels=page.pixels.astype(np.float32))
    if target is NIFTI and page.pixels.dtype == np.float16:
        return replace(page, pixels=page.pixels.astype(np.float32))
    if target is not TIFF or not page.maximum:
        return page
    if source is not PNM:  # few programs read packed samples, and a photograph must stay bright
        return with_depth(page, (16,), notices)
    notices.append(f"values are kept, but the TIFF does not say that {page.maximum} is white")
    return replace(page, maximum=None)


def is_turned(source: Format, target: Format) -> bool:
    """Return whether pixels are turned upright. A FITS array keeps its rows in other arrays."""
    return source not in (target, RAW) and not (source is FITS and target in (NPY, MRC))


def is_developed(source: Format, target: Format) -> bool:
    """FITS, MRC and NumPy get a raw file's own samples."""
    return source is RAW and target not in (RAW, FITS, MRC, NPY)


def as_shown(page: Page, target: Format | None = None) -> Page:
    """Return a raw page developed, for the screen or for a format, and any other as it is."""
    if page.sensor is None:
        return page
    from wpdenoise.io.raw.developing import developed

    return developed(page, 8 if target is None or target.depths == (8,) else 16)


def _placing_of_mosaic(page: Page) -> tuple[str, ...]:
    pattern = page.sensor and page.sensor.pattern
    if not pattern or len(pattern) != 2:
        return ()
    return (f"BAYERPAT= '{''.join('RGB'[colour] for row in pattern for colour in row)}'",)


def _converted_page(page: Page, source: Format, target: Format, notices: list[str]) -> Page:
    if is_developed(source, target):
        notices.append("developed by LibRaw, with the camera's white balance; DNG keeps it raw")
        page = upright(as_shown(page, target))
    elif source is RAW:
        notices.append(f"{target.label} gets the sensor's own values, which are not developed")
    if is_turned(source, target):  # not every viewer honours the tag in every format
        page = upright(page)
    if "zeros" in page.guesses:  # they were only guessed to be missing, so they stay zeros
        page = replace(page, no_data=None)
    is_marked = page.mask is not None or (
        page.no_data is not None and "no_data" not in target.holds
    )
    page = _with_table(page, target, notices)
    if target.depths:
        page = _for_display(page, target, notices)
    else:
        page = _as_array(page, source, target, notices)
    if page.alpha is not None and "alpha" not in target.holds:
        page = page.opaque()
    if page.colour == "cmyk" and "cmyk" not in target.holds:
        notices.append(f"CMYK is converted to RGB for {target.label}; JPEG and TIFF keep it")
        page = _cmyk_to_rgb(page)
    metadata, lost = portable_metadata(page, target)
    if is_marked:
        lost.append("which pixels are missing")
    if lost:
        notices.append(f"not kept in {target.label}: {', '.join(lost)}")
    if target is FITS and source.depths:
        metadata = replace(metadata, placing=("ROWORDER= 'TOP-DOWN'", *_placing_of_mosaic(page)))
    return replace(page, metadata=metadata)


def convert(document: Document, target: Format) -> Document:
    """Return the document as `target` can hold it, with a notice for each loss."""
    if target is RAW is document.format:
        from wpdenoise.io.raw.developing import has_preview

        if has_preview(document.pages[0]):
            return replace(document, notices=(*document.notices, _OLD_PREVIEW))
    if target is document.format:
        return document
    check_fits(document, target)
    notices, pages = list(document.notices), document.main_pages
    if len(pages) < len(document.pages):
        notices.append(f"reduced-size previews are not kept in {target.label}")
    change = partial(_converted_page, source=document.format, target=target, notices=notices)
    pages = (
        [change(pages[0].plane(0))] if target.depths else [page.mapped(change) for page in pages]
    )
    told = tuple(dict.fromkeys(notices))
    lossy_source = None if document.format is RAW else document.lossy_source
    stacks, is_unrounded = document.without_previews().stated_stacks, document.is_unrounded
    converted = Document(target, pages, told, lossy_source, stacks, is_unrounded=is_unrounded)
    return reordered(converted, document.format)
