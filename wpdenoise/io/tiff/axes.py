"""The axes that ImageJ, OME and others give to a TIFF's pages."""

from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import tifffile

from wpdenoise.io.axes import CHANNELS, Stack

_NAMES = {"Z": "z", "T": "t", "C": CHANNELS, "E": CHANNELS, "S": CHANNELS}
_WITHOUT_AXES = ("generic", "uniform")


def _stack(series: Any, numbers: dict[int, range]) -> Stack | None:
    count = series.size // series.keyframe.size
    indices: list[int | None]
    if series.is_truncated or series.kind == "imagej":
        indices = list(range(series.keyframe.index, series.keyframe.index + len(series)))
        indices = indices[:1] if series.is_truncated else indices
    else:  # a set of OME files names planes that lie in the others
        indices = [None if page is None else page.index for page in series[:count]]
    each = len(numbers[series.keyframe.index])
    planes = np.array([n for i in indices for n in ([-1] * each if i is None else numbers[i])])
    leading = np.flatnonzero(np.cumprod(series.shape) == len(planes))
    if len(planes) < 2 or not leading.size:
        return None
    shape, names = series.shape[: leading[0] + 1], series.axes[: leading[0] + 1]
    planes = planes.reshape(shape)
    for axis in range(planes.ndim):
        is_here = np.moveaxis(planes >= 0, axis, 0).reshape(planes.shape[axis], -1).any(axis=1)
        planes = planes.compress(is_here, axis)
    return Stack(planes, tuple(_NAMES.get(name, "") for name in names))


def stated_stacks(file: BinaryIO, numbers: dict[int, range]) -> tuple[Stack, ...]:
    """`numbers` are those of each main page's planes, by the page's index. -1 is a missing one."""
    file.seek(0)
    # Whatever is wrong with such a record, the pages themselves are still good.
    with suppress(Exception), tifffile.TiffFile(file, name="image.tif", _multifile=False) as tiff:
        named = (series for series in tiff.series if series.kind not in _WITHOUT_AXES)
        return tuple(filter(None, (_stack(series, numbers) for series in named)))
    return ()
