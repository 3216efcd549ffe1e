"""From an input to its rasters: their colour samples, and never their alpha."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wpdenoise.errors import FileError, blaming
from wpdenoise.files.job import STREAM
from wpdenoise.io.document import Document, Page
from wpdenoise.io.files import read_file, read_stream
from wpdenoise.io.formats import Reading
from wpdenoise.io.ome_zarr import is_store
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.survey import Frame


def read_input(path: Path, reading: Reading) -> Document:
    with blaming(path):
        if path == STREAM:
            return read_stream(sys.stdin.buffer, reading)
        if is_store(path) and path.exists():
            raise FileError(f"{path}: an OME-Zarr store can only be denoised by itself")
        return read_file(path, reading)


def rasters_of(page: Page) -> Frame:
    """Return the parts of a plane in memory that are denoised apart."""
    levels, rasters = page.levels(0) if page.levels else None, []
    if levels is not None and levels.shape[2] > 1 and page.alpha is not None:
        levels = np.insert(levels, page.alpha, 0, axis=2)
    for part in page.sample_groups():
        raster = Raster(
            page.pixels[..., part],
            page.visible(part),
            is_colour=page.is_rgb(part),
            is_mosaic=page.is_mosaic,
            guesses=page.guesses,
            sensor=page.sensor,
            levels=levels if levels is None or levels.shape[2] == 1 else levels[..., part],
        )
        rasters.append(raster)
    return rasters


def each_raster(source: Document) -> Iterator[Raster]:
    for page, number in source.planes():
        yield from rasters_of(source.pages[page].plane(number))
