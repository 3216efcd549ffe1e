"""Where a DICOM frame lies, and so which frames follow one another in depth or in time."""

from collections import defaultdict
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset

# What sets the images of one series apart, beside their place.
_KINDS = "SeriesInstanceUID Rows Columns SamplesPerPixel BitsAllocated EchoNumbers ImageType"
_KINDS += " PhotometricInterpretation PixelRepresentation"
# What sets the frames of an enhanced image apart, each in its functional group.
_FRAME_KINDS = {
    "FrameType": "MRImageFrameTypeSequence",
    "ComplexImageComponent": "MRImageFrameTypeSequence",
    "EffectiveEchoTime": "MREchoSequence",
    "InversionTimes": "MRModifierSequence",
    "StackID": "FrameContentSequence",
}


def stated(dataset: Dataset, frame: int, group: str, keyword: str) -> Any:
    """Return a frame's attribute. An enhanced image has it in a functional `group`."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    for groups in (*own[frame : frame + 1], *dataset.get("SharedFunctionalGroupsSequence", ())):
        if groups.get(group) and keyword in groups.get(group)[0]:
            return groups.get(group)[0].get(keyword)
    return dataset.get(keyword)


def is_phase(dataset: Dataset, frame: int) -> bool:
    kinds = ("ImageType", "FrameType", "ComplexImageComponent")
    told = (stated(dataset, frame, "MRImageFrameTypeSequence", keyword) for keyword in kinds)
    words = {str(word) for each in told for word in np.ravel(each)}
    return dataset.get("Modality") == "MR" and not words.isdisjoint({"P", "PHASE", "PHASE MAP"})


class Slice(NamedTuple):
    kind: Hashable
    """What all slices of a volume share."""
    depth: float | None
    """In millimetres, along the normal of its plane."""
    number: int
    """Its place in the order of acquisition."""


def slice_of(dataset: Dataset, frame: int = 0) -> Slice:
    axes = stated(dataset, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    corner = stated(dataset, frame, "PlanePositionSequence", "ImagePositionPatient")
    kind = tuple(str(dataset.get(keyword)) for keyword in _KINDS.split())
    kind += tuple(str(stated(dataset, frame, group, key)) for key, group in _FRAME_KINDS.items())
    number = frame + int(dataset.get("InstanceNumber") or 0)
    if not (axes and corner):
        return Slice(kind, None, number)
    axes = np.array(axes, float)
    depth = np.cross(axes[:3], axes[3:]) @ np.array(corner, float)
    return Slice((*kind, *axes.round(2)), round(float(depth), 3), number)


def grids_of(slices: list[Slice]) -> list[np.ndarray]:
    """Return each kind's indices as ``(times, depths)``, with -1 where a slice is missing."""
    kinds: dict[Hashable, dict[float, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index in sorted(range(len(slices)), key=lambda index: slices[index].number):
        kinds[slices[index].kind][slices[index].depth or 0].append(index)
    grids = []
    for by_depth in kinds.values():
        grids.append(np.full((max(map(len, by_depth.values())), len(by_depth)), -1))
        for column, depth in zip(grids[-1].T, sorted(by_depth)):
            column[: len(by_depth[depth])] = by_depth[depth]
    return grids


def slice_in(path: Path, *, may_be_volume: bool) -> Slice | None:
    """Return None for a file that is not one step of a series: a slice, or one whole volume."""
    dataset = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    count = int(dataset.get("NumberOfFrames") or 1)
    # Palettes may each be taken for something else.
    is_plain = "Rows" in dataset and dataset.get("PhotometricInterpretation") != "PALETTE COLOR"
    if not is_plain or (count > 1 and not may_be_volume):
        return None
    slices = [slice_of(dataset, frame) for frame in range(count)]
    if any(len(grid) > 1 for grid in grids_of(slices)):  # it has its own axis of time
        return None
    return slices[0]._replace(kind=(slices[0].kind, count))
