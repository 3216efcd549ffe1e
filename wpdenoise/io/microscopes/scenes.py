"""From a maker's images, with any axes, to pages that OME can hold."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.io.axes import CHANNELS, Stack
from wpdenoise.io.document import Acquisition, Document, Metadata, Page, check_size
from wpdenoise.io.formats import Format
from wpdenoise.io.planes import Planes, SharedFile, decoding, plane_count

_OME_AXES = "TCZ"
_MOST_PLANES, _MOST_IMAGES = 10**7, 10**5


@dataclass(frozen=True)
class Scene:
    sizes: dict[str, int]
    """Of the axes that its planes lie on. Each index of one that OME lacks becomes an image."""
    plane: tuple[int, int, int]
    dtype: np.dtype
    load: Callable[[dict[str, int]], np.ndarray]
    """Is given an index on each of those axes."""
    acquisition: Acquisition
    steps: tuple[float | None, ...]
    """On x, y and z, in metres."""


def path_of(source: SharedFile, kind: Format) -> str:
    name = getattr(source.file, "name", None)
    if not (isinstance(name, str) and os.path.isfile(name)):
        raise ImageError(f"{kind.label} cannot be read from a pipe; give the file's name")
    return os.path.abspath(name)


def _pages(scene: Scene, kind: Format, source: SharedFile) -> Iterator[Page]:
    leading = tuple(scene.sizes.get(axis, 1) for axis in _OME_AXES)
    others = {axis: size for axis, size in scene.sizes.items() if axis not in _OME_AXES}
    if math.prod(scene.sizes.values()) > _MOST_PLANES or math.prod(others.values()) > _MOST_IMAGES:
        raise ImageError(f"claims {math.prod(scene.sizes.values()):,} planes, which is too many")
    x, y, z = (abs(float(step or 0)) * 1e9 for step in scene.steps)

    def load(fixed: dict[str, int], number: int) -> np.ndarray:
        index = fixed | dict(zip(_OME_AXES, map(int, np.unravel_index(number, leading))))
        with source.lock, decoding(kind.label):
            values = scene.load({axis: index[axis] for axis in scene.sizes})
            return np.array(values, scene.dtype, order="C").reshape(scene.plane)

    for index in np.ndindex(*others.values()):
        fixed = dict(zip(others, index))
        places = (f"{axis}{at + 1}" for axis, at in fixed.items() if others[axis] > 1)
        name = " ".join([scene.acquisition.name, *places]).strip()
        metadata = Metadata(
            voxel=(x, y or x, z) if x else None,
            acquisition=replace(scene.acquisition, name=name),
            native_names=(f"the rest of the {kind.label} metadata",),
        )
        pixels = Planes((*leading, *scene.plane), scene.dtype, partial(load, fixed))
        yield Page(pixels, "rgb" if scene.plane[2] == 3 else "grey", metadata=metadata)


def document_of(
    scenes: list[Scene], kind: Format, source: SharedFile, max_megapixels: float, notes: list[str]
) -> Document:
    if not scenes:
        raise ImageError(f"this {kind.label} file holds no image")
    for scene in scenes:
        check_size(scene.plane[0] * scene.plane[1], scene.plane[2], max_megapixels)
    pages = [page for scene in scenes for page in _pages(scene, kind, source)]
    starts, stacks = np.cumsum([0, *(plane_count(page.pixels) for page in pages)]), []
    for page, start, stop in zip(pages, starts, starts[1:]):
        numbers = np.arange(start, stop).reshape(page.pixels.shape[:3])
        stacks.append(Stack(numbers, ("t", CHANNELS, "z")))
    pages = [page.squeezed() for page in pages]
    return Document(kind, pages, tuple(dict.fromkeys(notes)), stated_stacks=tuple(stacks))
