"""Nikon's ND2, through nd2."""

import math
import weakref
from typing import Any

import nd2
import numpy as np

from wpdenoise.io.document import Acquisition, Channel, Document
from wpdenoise.io.formats import ND2, Reading
from wpdenoise.io.microscopes.scenes import Scene, document_of, path_of
from wpdenoise.io.planes import SharedFile

# The library maps its file into memory, so the file is opened anew after so many bytes.
_MOST_MAPPED = 2**26


class _Frames:
    def __init__(self, file: Any, loops: dict[str, int]) -> None:
        self._file, self._loops, self._mapped = file, loops, 0
        weakref.finalize(self, file.close)

    def plane(self, index: dict[str, int]) -> np.ndarray:
        file = self._file
        if self._mapped > _MOST_MAPPED:
            file.close()
            file.open()
            self._mapped = 0
        number = np.ravel_multi_index(
            [0, *(index[axis] for axis in self._loops)], [1, *self._loops.values()]
        )
        frame = file.read_frame(number)
        self._mapped += frame.nbytes
        plane = frame[index["C"]] if "C" in index else frame
        return np.array(plane[..., ::-1] if file.is_rgb else plane)  # blue is stored first


def _stamped_period(file: Any) -> float:
    """Return the milliseconds between the first frames of two moments, on average."""
    indices = file.loop_indices[: file.attributes.sequenceCount]
    if not (moments := indices[-1].get("T", 0)):
        return 0
    start = next(number for number, index in enumerate(indices) if index["T"] == moments)
    first, last = (file.frame_metadata(n).channels[0].time.relativeTimeMs for n in (0, start))
    return float(last - first) / moments


def _seconds(file: Any) -> float | None:
    """Return the period that was set; or, for a run without delay, the one that was measured."""
    for loop in (each.parameters for each in file.experiment if "TimeLoop" in each.type):
        period = loop.periods[0] if getattr(loop, "periods", None) else loop
        return (period.periodMs or period.periodDiff.avg or _stamped_period(file)) / 1000 or None
    return None


def read(source: SharedFile, reading: Reading) -> Document:
    file = nd2.ND2File(path_of(source, ND2))
    sizes = {axis: size for axis, size in file.sizes.items() if axis not in "YXS"}
    loops = {axis: size for axis, size in sizes.items() if axis != "C"}
    frames, described = _Frames(file, loops), file.metadata.channels or []
    channels = tuple(Channel(each.channel.name, each.channel.color[:3]) for each in described)
    is_known = described[0].volume.axesCalibrated if described else (False,) * 3
    steps = tuple(1e-6 * step * known for step, known in zip(file.voxel_size(), is_known))
    plane = file.sizes.get("Y", 1), file.sizes.get("X", 1), file.sizes.get("S", 1)
    scene = Scene(
        sizes, plane, file.dtype, frames.plane, Acquisition("", _seconds(file), channels), steps
    )
    missing = math.prod(loops.values()) - file.attributes.sequenceCount
    notes = [f"the run was stopped early, so its last {missing} frames are black"] * (missing > 0)
    return document_of([scene], ND2, source, reading.max_megapixels, notes)
