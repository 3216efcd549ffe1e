"""The line from stored numbers to measured values, in NIfTI and DICOM."""

from typing import NamedTuple

import numpy as np

# In steps. Beyond this, float32 would not tell all of a 16-bit type's values apart.
_FARTHEST_ORIGIN = 2**20


class Rescaling(NamedTuple):
    slope: float = 1
    intercept: float = 0

    def type_for(self, stored: np.dtype) -> np.dtype:
        """Return a float type from which every stored number comes back."""
        is_near = abs(self.intercept / self.slope) < _FARTHEST_ORIGIN
        return np.result_type(stored, "f4" if is_near and stored.kind in "iu" else "f8")

    def applied(self, stored: np.ndarray) -> np.ndarray:
        return stored * np.float64(self.slope) + self.intercept

    def undone(self, values: np.ndarray, stored: np.dtype, bits: int | None = None) -> np.ndarray:
        """Return the nearest numbers that fit the type, or so many of its bits."""
        numbers = (values - np.float64(self.intercept)) / self.slope
        if stored.kind not in "iu":
            return numbers.astype(stored)
        unused, ends = 8 * stored.itemsize - (bits or 8 * stored.itemsize), np.iinfo(stored)
        return np.rint(numbers).clip(ends.min >> unused, ends.max >> unused).astype(stored)


AS_STORED = Rescaling()
