"""Writing a document as a new store, of version 0.4. Several images lie as bioformats2raw's do."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from wpdenoise.io.axes import Stack
from wpdenoise.io.document import Acquisition, Channel, Document, Page
from wpdenoise.io.ome_zarr import RECORD_KEY, pyramid
from wpdenoise.io.ome_zarr.reader import images_of
from wpdenoise.io.ome_zarr.replacing import check_is_ours, check_replaceable
from wpdenoise.io.ome_zarr.seal import write_seal
from wpdenoise.io.ome_zarr.workshop import Workshop
from wpdenoise.io.planes import each_plane

_CHUNK = 1024
_RGB = (Channel("red", (255, 0, 0)), Channel("green", (0, 255, 0)), Channel("blue", (0, 0, 255)))
_KINDS = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}


def _channels(told: Acquisition, count: int, samples: int) -> list[Channel]:
    """Each sample of RGB becomes a channel."""
    channels = [*told.channels, *[Channel("")] * count][:count]
    if samples != 3:
        return [each for each in channels for _ in range(samples)]
    return [Channel(f"{a.name} {b.name}".strip(), b.colour) for a in channels for b in _RGB]


def _pyramid(page: Page, told: Acquisition, levels: int) -> dict[str, Any]:
    x, y, z = (float(f"{step / 1000:.9g}") for step in page.metadata.voxel or (0, 0, 0))
    steps = {"t": told.seconds, "c": None, "z": z, "y": y, "x": x}
    units = {name: "second" if name == "t" else "micrometer" for name in steps if steps[name]}
    axes = [
        {"name": name, "type": kind} | ({"unit": units[name]} if name in units else {})
        for name, kind in _KINDS.items()
    ]
    datasets = []
    for level in range(levels):
        scale = [(step or 1.0) * 2 ** (level * (name in "yx")) for name, step in steps.items()]
        moves = [{"type": "scale", "scale": scale}]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    return {"version": "0.4", "name": told.name, "axes": axes, "datasets": datasets}


def _write_image(group: Any, page: Page, stack: Stack) -> None:
    (length, count, depth), (height, width, samples) = stack.planes.shape, page.pixels.shape[-3:]
    levels, arrays = 1 + max(0, math.ceil(math.log2(max(height, width) / _CHUNK))), []
    for level in range(levels):
        sides = [-(-side // 2**level) for side in (height, width)]
        array = group.create_array(
            str(level),
            shape=(length, count * samples, depth, *sides),
            chunks=(1, 1, 1, *(min(side, _CHUNK) for side in sides)),
            dtype=page.pixels.dtype,
            fill_value=0,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        arrays.append(array)
    highest = np.zeros(count)
    for (t, c, z), plane in zip(np.ndindex(stack.planes.shape), each_plane(page.pixels)):
        arrays[0][t, c * samples : (c + 1) * samples, z] = np.moveaxis(plane, 2, 0)
        highest[c] = max(highest[c], plane.max(initial=0, where=np.isfinite(plane)))
    told = page.metadata.acquisition or Acquisition()
    shown = [
        {
            "label": channel.name,
            "color": bytes(channel.colour or (255, 255, 255)).hex().upper(),
            "window": {"min": 0, "max": max(page.white, high), "start": 0, "end": high or 1},
        }
        for channel, high in zip(_channels(told, count, samples), highest.repeat(samples).tolist())
    ]
    group.attrs.update(multiscales=[_pyramid(page, told, levels)], omero={"channels": shown})


def _build(document: Document, root: Path) -> None:
    group, names = (
        zarr.create_group(root, zarr_format=2),
        list(map(str, range(len(document.pages)))),
    )
    group.attrs[RECORD_KEY] = document.record
    if len(names) > 1:
        group.attrs["bioformats2raw.layout"] = 3
        group.create_group("OME").attrs["series"] = names
    for name, page, stack in zip(names, document.pages, document.stated_stacks):
        _write_image(group.create_group(name) if len(names) > 1 else group, page, stack)
    for image in images_of(root):
        for larger, smaller in zip(image.levels, image.levels[1:]):
            for block in pyramid.blocks_of(smaller):
                pyramid.rebuild(root, larger, smaller, block)


def write_store(
    document: Document, target: Path, check_source: Callable[[], None], overwrite: bool
) -> None:
    """The pages' stacks have the axes t, c and z."""
    workshop = Workshop(target)
    with workshop.locked():
        workshop.clear()
        try:
            _build(document, workshop.root)
            images = images_of(workshop.root)
            check_is_ours(target, overwrite)
            check_replaceable(target, workshop.root, images, is_map=False)
            write_seal(workshop.root, images)
            check_source()
        except BaseException:
            workshop.clear()
            raise
        workshop.deliver()
