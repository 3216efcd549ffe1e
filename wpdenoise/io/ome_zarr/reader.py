"""Finding the images of an OME-Zarr store, and reading blocks of them."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from wpdenoise.common.errors import ImageError
from wpdenoise.io.axes import CHANNELS, Stack
from wpdenoise.io.ome_zarr import has_zarr_files
from wpdenoise.io.ome_zarr.metadata import groups_of, ome_of
from wpdenoise.io.planes import decoding

LABEL = "OME-Zarr"
_VERSIONS = ("0.4", "0.5")
# An empty store can claim any size. The largest real volumes have about 10**15 samples.
_MOST_SAMPLES, _LONGEST_AXIS, _MOST_CHANNELS = 10**16, 10**8, 20_000


@dataclass(frozen=True)
class Level:
    """One array of a store."""

    name: str
    """Its path within the store."""
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    """What one file holds, and so what one task must write whole."""
    dtype: np.dtype
    scale: tuple[float, ...]
    translation: tuple[float, ...]


@dataclass(frozen=True)
class Image:
    """A pyramid, from the full size down."""

    levels: list[Level]
    axes: tuple[str, ...]
    """The names of all but its last two axes, as `Stack` has them."""
    group: str
    others: tuple[str, ...]
    """Arrays that are listed among its levels, and are none: masks, say."""

    @property
    def stack(self) -> Stack:
        return Stack(np.broadcast_to(0, self.levels[0].shape[:-2]), self.axes)


def read_block(array: Path, index: tuple[int | slice, ...]) -> np.ndarray:
    with decoding(LABEL):
        values = np.asarray(zarr.open_array(array, mode="r")[index])
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _inside(group: str, path: str) -> str:
    name = PurePosixPath(group, path)
    if name.is_absolute() or ".." in name.parts or "\\" in path:
        raise ImageError(f"damaged {LABEL} store (the path {path!r} leads out of it)")
    return str(name)


def _level(root: Path, group: str, dataset: dict[str, Any]) -> Level:
    name = _inside(group, dataset["path"])
    if not has_zarr_files(root / name):
        raise ImageError(f"damaged {LABEL} store (its array {name} is missing)")
    array = zarr.open_array(root / name, mode="r")
    if array.dtype.kind not in "biuf" or array.ndim < 2 or not array.size:
        raise ImageError(f"an array of type {array.dtype} and shape {array.shape} is not an image")
    stated = {"scale": [1.0] * array.ndim, "translation": [0.0] * array.ndim}
    for each in dataset.get("coordinateTransformations", ()):
        stated |= {key: each[key] for key in stated if each.get(key)}
    scale, translation = (tuple(map(float, values)) for values in stated.values())
    chunks = array.shards or array.chunks
    return Level(name, array.shape, chunks, array.dtype.newbyteorder("="), scale, translation)


def _is_reduction(smaller: Level, larger: Level, axes: list[str]) -> bool:
    """Return whether an array shows the same as another, in fewer pixels."""
    if (len(smaller.shape), smaller.dtype) != (len(larger.shape), larger.dtype):
        return False
    sizes = list(zip(larger.shape, smaller.shape))
    if smaller.shape == larger.shape or any(new > old for old, new in sizes):
        return False
    if any(old != new for (old, new), name in zip(sizes, axes) if name == CHANNELS):
        return False
    # Some writers give every level one scale. Then it must at least be no crop or projection.
    (height, rows), (width, columns) = sizes[-2:]
    factor = round(max(height / rows, width / columns))
    is_shrunk = factor > 1 and all(abs(old / factor - new) <= 1 for old, new in sizes[-2:])
    return smaller.scale != larger.scale or is_shrunk


def _pyramid(
    root: Path, group: str, datasets: list[dict[str, Any]], axes: list[str]
) -> tuple[list[Level], list[str]]:
    """Return the levels, and the names of the other arrays."""
    levels, others = [_level(root, group, datasets[0])], list[str]()
    for dataset in datasets[1:]:
        name, level = _inside(group, dataset["path"]), None
        # Past a mask, a smaller array may be the mask's own level.
        is_akin = not others or re.sub(r"\d", "", name) == re.sub(r"\d", "", levels[0].name)
        try:
            level = _level(root, group, dataset) if is_akin else None
        except Exception:
            if not has_zarr_files(root / name) or name[-1].isdecimal():
                raise
        if level and _is_reduction(level, levels[-1], axes):
            levels.append(level)
        else:
            others.append(name)
    return levels, others


def _check_size(shape: tuple[int, ...], axes: list[str]) -> None:
    channels = math.prod(size for size, name in zip(shape, axes) if name == CHANNELS)
    if math.prod(shape) > _MOST_SAMPLES or max(shape) > _LONGEST_AXIS or channels > _MOST_CHANNELS:
        raise ImageError(
            f"its shape {shape} is over the limit of {_MOST_SAMPLES:.0e} samples, "
            f"{_LONGEST_AXIS:.0e} on an axis, or {_MOST_CHANNELS:,} channels"
        )


def _image(root: Path, group: str, pyramid: dict[str, Any], version: str | None) -> Image:
    version, axes = pyramid.get("version", version) or _VERSIONS[0], pyramid.get("axes")
    if version not in _VERSIONS or not axes:
        raise ImageError(f"{LABEL} {version} is not supported; convert it to 0.4 or 0.5")
    kinds = {"space": "z", "time": "t", "x": "z", "y": "z", "z": "z", "t": "t"}
    names = [kinds.get(axis.get("type") or axis["name"], CHANNELS) for axis in axes]
    levels, others = _pyramid(root, group, pyramid["datasets"], names)
    if {len(axes)} != {len(each) for n in levels for each in (n.shape, n.scale, n.translation)}:
        raise ImageError(f"damaged {LABEL} store (its axes do not match its arrays)")
    if names[-2:] != ["z", "z"]:
        raise ImageError("its last two axes are not rows and columns")
    _check_size(levels[0].shape, names)
    return Image(levels, tuple(names[:-2]), group, tuple(others))


def images_of(root: Path) -> list[Image]:
    os.listdir(root)  # tells a missing or forbidden store as any file is told
    if not has_zarr_files(root):
        raise ImageError("not a Zarr store, or an unfinished one")
    images = []
    with decoding(LABEL):
        for name, attributes in groups_of(root):
            ome = ome_of(attributes)
            if "image-label" not in ome:
                pyramids = ome.get("multiscales", ())
                images += [_image(root, name, each, ome.get("version")) for each in pyramids]
    if not images:
        raise ImageError(f"holds no {LABEL} image: it has no multiscales, or only labels")
    return images
