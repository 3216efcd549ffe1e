"""NumPy arrays. A last axis of up to 4 is channels, and any further leading axes are a stack."""

import math
from typing import BinaryIO

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.io.document import Document, Metadata, Page, as_one_array, check_size
from wpdenoise.io.formats import NPY
from wpdenoise.io.planes import SharedFile, each_plane, raw_planes


def read(source: SharedFile, max_megapixels: float) -> Document:
    file = source.file
    version, headers = np.lib.format.read_magic(file), np.lib.format
    shape, is_fortran, dtype = (
        headers.read_array_header_1_0 if version == (1, 0) else headers.read_array_header_2_0
    )(file)
    if dtype.kind not in "biufc" or len(shape) < 2:
        raise ImageError(f"an array of type {dtype} and shape {shape} is not an image")
    full, start = shape if len(shape) > 2 and shape[-1] <= 4 else (*shape, 1), file.tell()
    # In Fortran's order each plane is spread over the whole file.
    held = full if is_fortran or 0 in full else full[-3:]
    check_size(math.prod(held) // max(full[-1], 1), full[-1], max_megapixels)
    if start + math.prod(shape) * dtype.itemsize > file.seek(0, 2):
        raise ImageError("truncated NumPy file")
    if is_fortran:
        pixels = source.array_at(start, full[::-1], dtype).T
    else:
        pixels = raw_planes(source, start, full, dtype)
    colour = {1: "grey", 3: "rgb"}.get(full[-1], "other")
    return Document(NPY, [Page(pixels, colour, metadata=Metadata(native=(shape, dtype)))])


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    native, pixels = document.pages[0].metadata.native, as_one_array(document.pages)
    shape, dtype = pixels.shape[:-1] if pixels.shape[-1] == 1 else pixels.shape, pixels.dtype
    if native is not None:
        shape, dtype = native[0], dtype.newbyteorder(native[1].byteorder)
    header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
    np.lib.format.write_array_header_1_0(file, header)
    file.writelines(np.ascontiguousarray(plane, dtype).data for plane in each_plane(pixels))
