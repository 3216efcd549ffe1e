"""Between the numbers that FITS stores and the values that they stand for."""

from typing import Any

import numpy as np

from wpdenoise.common.errors import ImageError

SCALING_CARDS = ("BSCALE", "BZERO", "BLANK")


def scaling(header: Any) -> tuple[float, float]:
    return header.get("BSCALE", 1), header.get("BZERO", 0)


def _resigned(values: np.ndarray) -> np.ndarray:
    """Swap between signed and unsigned integers, as the usual BZERO does."""
    other = np.dtype(f"{'u' if values.dtype.kind == 'i' else 'i'}{values.itemsize}")
    unsigned = values.view(f"u{values.itemsize}")
    return (unsigned ^ unsigned.dtype.type(1 << (8 * values.itemsize - 1))).view(other)


def physical(stored: np.ndarray, header: Any) -> tuple[np.ndarray, float | None]:
    """Return the values that the stored ones stand for, and which of them means "blank"."""
    (scale, zero), is_whole = scaling(header), stored.dtype.kind in "iu"
    blank = header.get("BLANK") if is_whole else None
    blank = blank if isinstance(blank, int) else None
    if (scale, zero) == (1, 0):
        return stored, blank
    if is_whole and (scale, zero) == (1, -int(np.iinfo(stored.dtype).min) or -128):
        return _resigned(stored), None if blank is None else blank + zero
    if not scale:
        raise ImageError("damaged FITS file (BSCALE is 0)")
    values = stored.astype(np.float64) * scale + zero
    return values if blank is None else np.where(stored == blank, np.nan, values), None


def to_stored(values: np.ndarray, header: Any, dtype: np.dtype) -> np.ndarray:
    scale, zero = scaling(header)
    if (scale, zero) == (1, 0):
        return values
    if values.dtype.kind in "iu":
        return _resigned(values)
    exact = (values - zero) / scale
    if dtype.kind == "f":
        return exact.astype(dtype)
    limits = np.iinfo(dtype)
    whole = np.clip(np.rint(exact), limits.min, limits.max)
    if isinstance(blank := header.get("BLANK"), int):
        whole[whole == blank] += 1 if blank < limits.max else -1
        whole[np.isnan(whole)] = blank
    return whole.astype(dtype)
