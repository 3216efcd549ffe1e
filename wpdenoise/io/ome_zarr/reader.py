"""Finding the images of an OME-Zarr store, and reading blocks of them."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from wpdenoise.errors import ImageError
from wpdenoise.io.axes import CHANNELS, Stack
from wpdenoise.io.ome_zarr import has_zarr_files
from wpdenoise.io.planes import decoding

LABEL = "OME-Zarr"
_VERSIONS = ("0.4", "0.5")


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


@dataclass(frozen=True)
class Image:
    """A pyramid, from the full size down."""

    levels: list[Level]
    axes: tuple[str, ...]
    """The names of all but its last two axes, as `Stack` has them."""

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
    scales = (each.get("scale") for each in dataset.get("coordinateTransformations", ()))
    scale = tuple(next(filter(None, scales), [1.0] * array.ndim))
    chunks = array.shards or array.chunks
    return Level(name, array.shape, chunks, array.dtype.newbyteorder("="), scale)


def _image(root: Path, group: str, pyramid: dict[str, Any], version: str | None) -> Image:
    version, axes = pyramid.get("version", version) or _VERSIONS[0], pyramid.get("axes")
    if version not in _VERSIONS or not axes:
        raise ImageError(f"{LABEL} {version} is not supported; convert it to 0.4 or 0.5")
    levels = [_level(root, group, dataset) for dataset in pyramid["datasets"]]
    if {len(axes)} != {len(each) for level in levels for each in (level.shape, level.scale)}:
        raise ImageError(f"damaged {LABEL} store (its axes do not match its arrays)")
    kinds = {"space": "z", "time": "t", "x": "z", "y": "z", "z": "z", "t": "t"}
    names = [kinds.get(axis.get("type") or axis["name"], CHANNELS) for axis in axes]
    if names[-2:] != ["z", "z"]:
        raise ImageError("its last two axes are not rows and columns")
    return Image(levels, tuple(names[:-2]))


def groups_of(root: Path, name: str = ".") -> Iterator[tuple[str, Any]]:
    """Yield each group that is no label: the root, or the wells and fields of a plate too."""
    node = zarr.open(root / name, mode="r")
    if isinstance(node, zarr.Group):
        yield name, node
        for child in sorted(os.listdir(root / name)):
            if child != "labels" and has_zarr_files(root / name / child):
                yield from groups_of(root, _inside(name, child))


def images_of(root: Path) -> list[Image]:
    os.listdir(root)  # tells a missing or forbidden store as any file is told
    if not has_zarr_files(root):
        raise ImageError("not a Zarr store, or an unfinished one")
    images = []
    with decoding(LABEL):
        for name, group in groups_of(root):
            ome = group.attrs.get("ome", group.attrs)
            if "image-label" not in ome:
                pyramids = ome.get("multiscales", ())
                images += [_image(root, name, each, ome.get("version")) for each in pyramids]
    if not images:
        raise ImageError(f"holds no {LABEL} image: it has no multiscales, or only labels")
    return images
