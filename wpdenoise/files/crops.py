"""Denoising only a part of a file, with the noise of the whole."""

from dataclasses import replace

import numpy as np

from wpdenoise.common.errors import ImageError, OptionError
from wpdenoise.files.job import Crop, Job
from wpdenoise.io.document import Document, Page
from wpdenoise.io.formats import DICOM, FITS, MRC, NIFTI, NPY, RAW, Format
from wpdenoise.io.orientation import as_seen, upright
from wpdenoise.io.parts import of_a_part

# Developing a raw file mixes pixels up to this far apart.
_MARGIN = 24


def checked_crop(crop: object) -> Crop | None:
    if crop is None:
        return None
    values = np.array(crop, object).ravel().tolist()
    are_whole = len(values) == 4 and all(isinstance(each, int | np.integer) for each in values)
    if not are_whole or min(values[:2]) < 0 or min(values[2:]) < 1:
        raise OptionError("`crop` must be four whole numbers: the left, top, width and height")
    return Crop(*map(int, values))


def check_can_crop(job: Job, source: Format, target: Format) -> None:
    if target in (RAW, FITS, MRC, NIFTI, DICOM) or (target is NPY and source in (RAW, FITS)):
        raise ImageError(
            f"`crop` would move its pixels' places in {target.label}; write TIFF or PNG"
        )
    if job.uncertainty or job.residual:
        raise ImageError("`crop` is a preview, and does not go with `uncertainty` or `residual`")


def with_cores(source: Document, crop: Crop | None) -> Document:
    """Tell each page which of its stored pixels are wanted. Previews are left out."""
    if crop is None:
        return source

    def with_core(page: Page) -> Page:
        shape, core = (*page.pixels.shape[-3:-1], 1), []
        for places, size in zip(np.indices(shape, sparse=True)[:2], shape):
            seen = as_seen(np.broadcast_to(places, shape), page.metadata)
            if (part := seen[crop.region]).shape[:2] != (crop.height, crop.width):
                raise ImageError(
                    f"is {seen.shape[1]}x{seen.shape[0]}, and `crop` reaches beyond it"
                )
            core.append(slice(max(0, part.min() - _MARGIN), min(size, part.max() + 1 + _MARGIN)))
        return replace(page, core=(core[0], core[1]))

    source = source.without_previews()
    return replace(source, pages=list(map(with_core, source.pages)))


def cropped(page: Page, crop: Crop) -> Page:
    """Return the part, upright, with only the metadata that is true of it."""

    def cut(plane: Page) -> Page:
        plane = upright(plane)
        metadata = of_a_part(plane.metadata, crop.width, crop.height)
        return replace(
            plane, pixels=plane.pixels[..., *crop.region, :], metadata=metadata, mask=None
        )

    return page.mapped(cut)
