"""NumPy arrays. A last axis of up to 4 is channels, and any further leading axes are a stack."""

import math
from typing import BinaryIO

import numpy as np

from wpdenoise.errors import ImageError
from wpdenoise.io.document import Document, Metadata, Page, as_one_array, check_size
from wpdenoise.io.formats import NPY


def read(file: BinaryIO, max_megapixels: float) -> Document:
    version, headers = np.lib.format.read_magic(file), np.lib.format
    shape, _, dtype = (
        headers.read_array_header_1_0 if version == (1, 0) else headers.read_array_header_2_0
    )(file)
    if dtype.kind not in "biuf" or len(shape) < 2:
        raise ImageError(f"an array of type {dtype} and shape {shape} is not an image")
    samples = shape[-1] if len(shape) > 2 and shape[-1] <= 4 else 1
    check_size(math.prod(shape) // max(samples, 1), samples, max_megapixels)
    if math.prod(shape) * dtype.itemsize > -file.tell() + file.seek(0, 2):
        raise ImageError("truncated NumPy file")
    file.seek(0)
    array = np.load(file, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)
    pixels = array if len(shape) > 2 and shape[-1] <= 4 else array[..., None]
    colour = {1: "grey", 3: "rgb"}.get(samples, "other")
    return Document(NPY, [Page(pixels, colour, metadata=Metadata(native=(shape, dtype)))])


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    first, array = document.pages[0], as_one_array(document.pages)
    if first.metadata.native is not None:
        shape, dtype = first.metadata.native
        array = array.reshape(shape).astype(array.dtype.newbyteorder(dtype.byteorder), copy=False)
    elif array.shape[-1] == 1:
        array = array[..., 0]
    np.save(file, array, allow_pickle=False)
