"""Putting the planes of a stack in the order that another format takes for granted."""

from dataclasses import replace

import numpy as np

from wpdenoise.io.axes import Stack
from wpdenoise.io.document import Document, as_one_array
from wpdenoise.io.formats import FITS, MICROSCOPES, MRC, NIFTI, NPY, TIFF, Format
from wpdenoise.io.planes import Planes, plane_at, plane_count

# From the slowest axis to the fastest. An empty order keeps the stack's own.
_ORDERS = {NIFTI: "ctz", MRC: "ctz", TIFF: "tzc", FITS: "", NPY: ""}


def reordered(document: Document, source: Format) -> Document:
    """Return a converted document as one page that has its stack's axes, if it is one stack."""
    target, pages = document.format, document.pages
    # Only ImageJ's description needs an order, and it is written only with a voxel's size.
    is_free = target is TIFF and (source in MICROSCOPES or not pages[0].metadata.voxel)
    if target is source or target not in _ORDERS or is_free:
        return document
    if len({(page.pixels.shape, page.pixels.dtype) for page in pages}) > 1:
        return document
    pixels = as_one_array(pages)
    count, stacks = plane_count(pixels), tuple(document.stacks())
    if len(stacks) > 1 or sorted(stacks[0].planes.flat) != list(range(count)):
        stacks = (Stack(np.arange(count), ("",)),)
    names, numbers = stacks[0].names(), stacks[0].planes
    moved = sorted(range(numbers.ndim), key=lambda axis: _ORDERS[target].find(names[axis]))
    axes = tuple(names[axis] for axis in moved if numbers.shape[axis] > 1)
    numbers = numbers.transpose(moved).squeeze()
    if count > 1:
        shape, flat, old = (*numbers.shape, *pixels.shape[-3:]), numbers.ravel(), pixels
        pixels = Planes(shape, old.dtype, lambda number: plane_at(old, flat[number]))
    stack = Stack(np.arange(count).reshape(numbers.shape), axes)
    return replace(document, pages=[replace(pages[0], pixels=pixels)], stated_stacks=(stack,))
