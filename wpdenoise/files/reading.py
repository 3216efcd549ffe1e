"""From an input to its rasters: their colour samples, and never their alpha."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wpdenoise.common.errors import FileError, blaming
from wpdenoise.files.crops import with_cores
from wpdenoise.files.job import STREAM, Settings
from wpdenoise.files.sigma_maps import with_sigma_map
from wpdenoise.io.document import Document, Page
from wpdenoise.io.exif import parse_block
from wpdenoise.io.files import read_file, read_stream
from wpdenoise.io.formats import Reading
from wpdenoise.io.ome_zarr import is_store
from wpdenoise.pictures.raster import Origin, Raster
from wpdenoise.pipeline.frames import Frame


def read_input(path: Path, reading: Reading) -> Document:
    with blaming(path):
        if path == STREAM:
            return read_stream(sys.stdin.buffer, reading)
        if is_store(path) and path.exists():
            raise FileError(f"{path}: an OME-Zarr store can only be denoised by itself")
        return read_file(path, reading)


def as_asked(source: Document, name: Path, settings: Settings) -> Document:
    """Return a document with the user's crop, map of the noise and mask."""
    source = with_sigma_map(with_cores(source, settings.crop), name, settings)
    return settings.mask.laid_over(source) if settings.mask else source


def rasters_of(page: Page, number: int = 0, channel: int = 0) -> Frame:
    """Return the parts of a plane in memory that are denoised apart."""
    levels, rasters = page.levels(0) if page.levels else None, []
    if levels is not None and levels.shape[2] > 1 and page.alpha is not None:
        levels = np.insert(levels, page.alpha, 0, axis=2)
    types = (page.stored_type, "float32", "float64") if page.stored_type else ()
    for index, part in enumerate(page.sample_groups()):
        mask = page.visible(part)
        if page.shares is not None:
            mask = page.shares > 0 if mask is None else mask & (page.shares > 0)
        raster = Raster(
            page.pixels[..., part],
            mask,
            is_colour=page.is_rgb(part),
            is_mosaic=page.is_mosaic,
            guesses=page.guesses,
            sensor=page.sensor,
            levels=levels if levels is None or levels.shape[2] == 1 else levels[..., part],
            core=page.core,
            origin=Origin(number, index, channel, types),
            iso=parse_block(page.metadata.exif).iso,
        )
        rasters.append(raster)
    return rasters


def each_raster(source: Document) -> Iterator[Raster]:
    for number in range(len(source.places)):
        yield from rasters_of(source.plane(number), number)
