"""Fitting a document into another format, and saying what that loses."""

from contextlib import suppress
from dataclasses import replace
from io import BytesIO

import numpy as np
from PIL import ImageCms

from wpdenoise.errors import ImageError
from wpdenoise.io.document import COLOUR_SAMPLES, Document, Metadata, Page
from wpdenoise.io.exif import parse_exif, upright
from wpdenoise.io.formats import JPEG, NPY, PNM, TIFF, WEBP, Format
from wpdenoise.io.jpeg import LONGEST_SEGMENT
from wpdenoise.io.pillow import to_pillow

_LABELS = {"icc": "ICC profile", "exif": "EXIF", "xmp": "XMP", "dpi": "DPI"}


def _main_pages(document: Document) -> list[Page]:
    return [page for page in document.pages if not page.is_preview] or document.pages


def _is_transparent(page: Page) -> bool:
    return page.alpha is not None and bool((page.pixels[..., page.alpha] < page.white).any())


def check_fits(document: Document, target: Format) -> None:
    """Raise if the format would lose pages, channels or transparency."""
    pages = _main_pages(document)
    first, lacking = pages[0], None
    *stack, height, width, samples = first.pixels.shape
    planes = len(pages) * int(np.prod(stack))
    if target is NPY and len({(page.pixels.shape, page.pixels.dtype) for page in pages}) > 1:
        lacking = "pages of different sizes or types; use TIFF"
    elif target.bits is None:
        return
    elif planes > 1:
        lacking = f"{planes} pages; use TIFF"
    elif samples - (first.alpha is not None) != COLOUR_SAMPLES.get(first.colour):
        lacking = f"these {samples} channels; use TIFF"
    elif "alpha" not in target.holds and _is_transparent(first):
        lacking = "transparency; use PNG or TIFF"
    elif max(height, width) > target.longest_side:
        lacking = f"a side of over {target.longest_side} pixels; use PNG or TIFF"
    if lacking:
        raise ImageError(f"{target.label} cannot hold {lacking}")


def _shown_range(page: Page) -> tuple[float, float]:
    """Return the values to show as black and white."""
    if page.pixels.dtype.kind == "u" and (page.pixels.itemsize <= 2 or page.maximum):
        return 0, page.white
    values = page.pixels[..., page.sample_groups()[0]]
    values = values[np.isfinite(values)].astype(np.float64)
    if values.size == 0:
        return 0, 1
    dark, bright = np.quantile(values, [0.1, 0.9])
    if page.pixels.dtype.kind == "f":  # a usual range, if the bulk lies in it; noise may overshoot
        for white in (1, 255, 65535):
            if (
                dark >= -white / 4
                and bright <= 1.25 * white
                and white / 16 <= values.max() <= 3 * white
            ):
                return 0, white
    elif values.min() >= 0 and values.max() <= 65535:
        return 0, 255 if values.max() <= 255 else 65535
    return values.min(), max(values.max(), np.nextafter(values.min(), np.inf))


def _with_depth(page: Page, bits: int, notices: list[str]) -> Page:
    pixels = page.pixels
    if pixels.dtype.kind == "u" and 8 * pixels.itemsize <= bits and page.maximum is None:
        return page
    low, high = _shown_range(page)
    bits = 8 if pixels.dtype.kind != "f" and 0 < high - low <= 255 else bits
    white = 2**bits - 1
    with np.errstate(over="ignore"):
        scaled = (pixels.astype(np.float64) - low) / (high - low) * white
    if page.alpha is not None:
        scaled[..., page.alpha] = pixels[..., page.alpha] / page.white * white
    source = f"{page.maximum.bit_length()}-bit" if page.maximum else pixels.dtype.name
    notices.append(
        f"{source} values are stored in {bits} bits, {low:g} to {high:g} as 0 to {white}; "
        "TIFF keeps full precision"
    )
    scaled = np.rint(np.clip(np.nan_to_num(scaled, copy=False), 0, white, out=scaled), out=scaled)
    return replace(page, pixels=scaled.astype(f"uint{bits}"), maximum=None)


def _unpremultiplied(page: Page) -> Page:
    opacity = page.pixels[..., -1:] / np.float32(page.white)
    colours = np.minimum(np.rint(page.pixels[..., :-1] / np.maximum(opacity, 1e-9)), page.white)
    pixels = np.dstack([colours.astype(page.pixels.dtype), page.pixels[..., -1:]])
    return replace(page, pixels=pixels, premultiplied=False)


def _cmyk_to_rgb(page: Page) -> Page:
    inks, white = page.pixels[..., :4], np.float32(page.white)
    rgb = (white - inks[..., :3]) * (white - inks[..., 3:]) / white
    if page.metadata.icc:
        with suppress(ImageCms.PyCMSError):
            image = to_pillow(replace(page, pixels=np.rint(inks / white * 255).astype(np.uint8)))
            profiles = BytesIO(page.metadata.icc), ImageCms.createProfile("sRGB")
            rgb = np.asarray(ImageCms.profileToProfile(image, *profiles, outputMode="RGB")) * (
                white / 255
            )
    pixels = np.dstack([np.rint(rgb).astype(inks.dtype), page.pixels[..., 4:]])
    alpha = None if page.alpha is None else 3
    return replace(
        page, pixels=pixels, colour="rgb", alpha=alpha, metadata=replace(page.metadata, icc=None)
    )


def _is_readable(exif: bytes) -> bool:
    try:
        parse_exif(exif)
    except Exception:  # Pillow raises nearly anything on damaged EXIF
        return False
    return True


def _portable_metadata(page: Page, target: Format, notices: list[str]) -> Metadata:
    metadata, lost, kept = page.metadata, [*page.metadata.native_names], {}
    longest = LONGEST_SEGMENT if target is JPEG else np.inf
    for name, label in _LABELS.items():
        value = getattr(metadata, name)
        fits = name in target.holds and (name == "icc" or len(value or ()) <= longest)
        if name == "icc" and target is WEBP and page.colour == "grey":  # WebP is always RGB
            fits = False
        if name == "exif" and target is TIFF and value:
            fits = _is_readable(value)
        if fits:
            kept[name] = value
        elif value:
            lost.append(label)
    text = {
        key: value
        for key, value in metadata.text.items()
        if {"text", key} & target.holds and len(value.encode()) <= longest
    }
    if len(text) < len(metadata.text):
        lost.append("text")
    if lost:
        notices.append(f"not kept in {target.label}: {', '.join(lost)}")
    return Metadata(**kept, text=text)


def _converted_page(page: Page, target: Format, notices: list[str]) -> Page:
    page = upright(page)  # not every viewer honours the tag in every format
    if target.bits is not None:
        page = replace(page, pixels=page.pixels.reshape(page.pixels.shape[-3:]))
        if page.pixels.dtype.kind == "b" and (
            "bilevel" not in target.holds or page.pixels.shape[2] > 1
        ):
            page = replace(page, pixels=page.pixels * np.uint8(255))
        if page.pixels.dtype.kind != "b" and not (
            target is PNM and (page.maximum or 2**16) < 2**16
        ):
            page = _with_depth(page, target.bits, notices)
        if page.premultiplied:
            page = _unpremultiplied(page)
    elif target is TIFF and page.maximum and page.maximum & (page.maximum + 1):
        notices.append(f"values are kept, but TIFF cannot say that {page.maximum} is white")
        page = replace(page, maximum=None)
    if page.alpha is not None and "alpha" not in target.holds:
        page = replace(page, pixels=np.delete(page.pixels, page.alpha, axis=-1), alpha=None)
    if page.colour == "cmyk" and "cmyk" not in target.holds:
        notices.append(f"CMYK is converted to RGB for {target.label}; JPEG and TIFF keep it")
        page = _cmyk_to_rgb(page)
    return replace(page, metadata=_portable_metadata(page, target, notices))


def convert(document: Document, target: Format) -> Document:
    """Return the document as `target` can hold it, with a notice for each loss."""
    if target is document.format:
        return document
    check_fits(document, target)
    notices, pages = list(document.notices), _main_pages(document)
    if len(pages) < len(document.pages):
        notices.append(f"reduced-size previews are not kept in {target.label}")
    pages = [_converted_page(page, target, notices) for page in pages]
    return Document(target, pages, tuple(dict.fromkeys(notices)), document.lossy_source)
