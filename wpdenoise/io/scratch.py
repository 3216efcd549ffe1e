"""Where the results for a stack wait, in any order, until their file is written."""

from pathlib import Path

import numpy as np

from wpdenoise.common.spill import spool
from wpdenoise.io.planes import Planes, SharedFile, raw_planes


class Scratch:
    """Room for arrays ``(..., H, W, samples)`` of given shapes and types."""

    def __init__(self, layout: list[tuple[tuple[int, ...], np.dtype]], folder: Path | None) -> None:
        sizes = [int(np.prod(shape)) * dtype.itemsize for shape, dtype in layout]
        self._layout, self._starts = layout, np.cumsum([0, *sizes]).tolist()
        self._shared = SharedFile(spool(self._starts[-1], folder), owned=True)

    def put(self, array: int, number: int, plane: np.ndarray) -> None:
        values = np.ascontiguousarray(plane, self._layout[array][1])
        with self._shared.lock:
            self._shared.file.seek(self._starts[array] + number * values.nbytes)
            self._shared.file.write(values.reshape(-1).view(np.uint8).data)

    def planes(self, array: int) -> Planes:
        shape, dtype = self._layout[array]
        stored = raw_planes(self._shared, self._starts[array], (1, *shape), dtype)
        return Planes(shape, dtype, stored.load)
