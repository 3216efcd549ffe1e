"""Zeiss's CZI, through pylibCZIrw, which joins the tiles of each scene."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np
from PIL import ImageColor
from pylibCZIrw.czi import CziReader

from wpdenoise.common.errors import ImageError
from wpdenoise.common.wording import counted
from wpdenoise.io.document import Acquisition, Channel, Document
from wpdenoise.io.formats import CZI, Reading
from wpdenoise.io.microscopes.scenes import Scene, document_of, path_of
from wpdenoise.io.planes import SharedFile

_TYPES = {
    "Gray8": ("u1", 1),
    "Gray16": ("u2", 1),
    "Gray32Float": ("f4", 1),
    "Bgr24": ("u1", 3),
    "Bgr48": ("u2", 3),
    "Bgr96Float": ("f4", 3),
}
_DIMENSIONS = "Metadata/Information/Image/Dimensions"
_JOINED = "the tiles of each scene are joined into one picture"


def _channel(xml: ElementTree.Element, number: int) -> Channel:
    found = [
        each
        for place in (_DIMENSIONS, "Metadata/DisplaySetting")
        for each in xml.findall(f"{place}/Channels/Channel")[number : number + 1]
    ]
    name = next(filter(None, (each.get("Name") for each in found)), "")
    colour = next(filter(None, (each.findtext("Color") for each in reversed(found))), "")
    return Channel(name, ImageColor.getrgb(f"#{colour[-6:]}")[:3] if len(colour) > 6 else None)


def _seconds(xml: ElementTree.Element) -> float | None:
    """Return the step in time that was set, or else the mean one between the time stamps."""
    if step := float(xml.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment") or 0):
        return step
    stamps = (xml.findtext(f"{_DIMENSIONS}/T/Positions/List/Offsets") or "").split()
    return (float(stamps[-1]) - float(stamps[0])) / (len(stamps) - 1) if stamps[1:] else None


def _alike(places: list[dict[str, int]]) -> list[list[dict[str, int]]]:
    """Group the channels by the axes that they fill: only some have Airyscan's 32 detectors."""
    channels = defaultdict(list)
    groups: dict[frozenset, list[dict[str, int]]] = defaultdict(list)
    for place in places:
        channels[place.get("C", 0)].append(place)
    for own in channels.values():
        filled = {(axis, at) for place in own for axis, at in place.items() if axis not in "CTZ"}
        groups[frozenset(filled)] += own
    return list(groups.values())


def _blocks(reader: CziReader) -> dict[tuple[int | None, str], list[dict[str, int]]]:
    """Return the places of the full-sized blocks, by their scene and their type."""
    found = defaultdict(list)

    def note(_: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        found[place.pop("S", None), block.pixelType.name].append(place)
        return True

    reader.enumerate_subblocks_subset(note, only_layer0=True)
    return dict(sorted(found.items()))


def _plane(
    reader: CziReader, axes: dict[str, list[int]], index: dict[str, int], **where: Any
) -> np.ndarray:
    place = {axis: axes[axis][at] for axis, at in index.items()}
    return np.asarray(reader.read(plane=place, **where))[..., ::-1]  # blue is stored first


def _scenes(reader: CziReader, notes: list[str]) -> Iterator[Scene]:
    xml = ElementTree.fromstring(reader.raw_metadata or "<none/>")
    distances = (f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value" for axis in "XYZ")
    steps = tuple(float(xml.findtext(path) or 0) for path in distances)
    seconds = _seconds(xml)
    names = {
        each.get("Index"): each.get("Name") for each in xml.iterfind(f"{_DIMENSIONS}/S/*/Scene")
    }
    areas, whole = (
        reader.scenes_bounding_rectangle_no_pyramid,
        reader.total_bounding_rectangle_no_pyramid,
    )
    images = ((*key, some) for key, places in _blocks(reader).items() for some in _alike(places))
    for scene, kind, places in images:
        if kind not in _TYPES:
            raise ImageError(f"cannot denoise CZI pixels of type {kind}")
        axes = {axis: sorted({place[axis] for place in places}) for axis in places[0]}
        planes = len({tuple(place.values()) for place in places})
        notes += [_JOINED] * (planes < len(places))
        if missing := math.prod(map(len, axes.values())) - planes:
            notes.append(f"it lacks {counted(missing, 'plane')}, and the result is black there")
        area, (dtype, samples) = areas.get(scene, whole), _TYPES[kind]
        channels = tuple(_channel(xml, number) for number in axes.get("C", [0]))
        yield Scene(
            {axis: len(values) for axis, values in axes.items()},
            (area.h, area.w, samples),
            np.dtype(dtype),
            partial(_plane, reader, axes, roi=area, scene=scene, pixel_type=kind),
            Acquisition(names.get(str(scene)) or "", seconds, channels),
            steps,
        )


def read(source: SharedFile, reading: Reading) -> Document:
    notes: list[str] = []
    scenes = list(_scenes(CziReader(path_of(source, CZI)), notes))
    return document_of(scenes, CZI, source, reading.max_megapixels, notes)
