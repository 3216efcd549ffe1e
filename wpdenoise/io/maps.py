"""Files for the maps of uncertainty and of what was removed."""

import re
from dataclasses import replace

import numpy as np

from wpdenoise.io.conversion import check_fits, convert
from wpdenoise.io.document import Document, Metadata, Page
from wpdenoise.io.formats import FITS, NIFTI, NPY, Format
from wpdenoise.io.orientation import orientation_only, upright
from wpdenoise.io.planes import Pixels, Planes, plane_at
from wpdenoise.io.reordering import reordered

# ImageJ's range for display, and its calibration of the values, are untrue of a map.
_OF_THE_VALUES = re.compile(r"^(min|max|cf|c\d+|vunit)=.*\n?", re.MULTILINE)


def _single(dtype: np.dtype) -> np.dtype:
    return np.dtype("c8" if dtype.kind == "c" else "f4")


def removed(noisy: np.ndarray, denoised: np.ndarray) -> np.ndarray:
    exact, known = np.result_type(noisy, np.float32), np.isfinite(noisy)
    return np.subtract(
        noisy, denoised, out=np.zeros(noisy.shape, _single(noisy.dtype)), where=known, dtype=exact
    )


def residual(before: Page, after: Page) -> Pixels:
    """Return what was removed from a page. That of a stack is worked out as it is written."""
    noisy, denoised = before.opaque().pixels, after.opaque().pixels
    return Planes(
        noisy.shape,
        _single(noisy.dtype),
        lambda n: removed(plane_at(noisy, n), plane_at(denoised, n)),
    )


def _map_page(source: Page, values: Pixels, *, turned: bool) -> Page:
    colour = source.colour if source.colour in ("grey", "rgb") else "other"
    description = source.metadata.text.get("Description", "")
    is_imagej = description.startswith("ImageJ=")  # it carries a stack's axes
    text = {"Description": _OF_THE_VALUES.sub("", description)} if is_imagej else {}
    page = Page(values, colour, is_preview=source.is_preview, metadata=source.metadata)
    page = page.mapped(upright) if turned else page
    return replace(
        page,
        metadata=Metadata(
            dpi=page.metadata.dpi,
            voxel=page.metadata.voxel,
            acquisition=page.metadata.acquisition,
            placing=page.metadata.placing,
            text=text,
            exif=None if turned else orientation_only(page.metadata),
        ),
    )


def map_document(
    source: Document, maps: list[Pixels], target: Format, *, signed: bool, turned: bool
) -> Document:
    """Return one float map per page: as it is in a format of arrays, else scaled to be seen.

    If the denoised image was `turned` upright for its format, so is the map.
    """
    turned &= not (source.format is FITS and target is FITS)  # its coordinates must stay true
    pages = [_map_page(page, values, turned=turned) for page, values in zip(source.pages, maps)]
    check_fits(Document(NPY, pages), target)
    if target is NIFTI is source.format:  # it must lie where its volume does
        from wpdenoise.io.nifti import of_map

        pages = [replace(pages[0], metadata=of_map(source.pages[0].metadata))]
    if not target.depths:
        arrays = Document(target, pages, stated_stacks=source.stated_stacks, is_unrounded=True)
        return reordered(arrays, source.format)
    values = np.nan_to_num(pages[0].plane(0).pixels)
    peak = float(np.quantile(np.abs(values), 0.999)) or 1.0
    low = -peak if signed else 0
    shown = np.rint(np.clip((values - low) / (peak - low), 0, 1) * 255).astype(np.uint8)
    picture = convert(Document(NPY, [replace(pages[0], pixels=shown)]), target)
    scale = f"black is {low:.4g} and white is {peak:.4g}"
    page = picture.pages[0]
    return Document(
        target, [replace(page, metadata=replace(page.metadata, text={"Comment": scale}))], (scale,)
    )
