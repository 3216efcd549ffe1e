"""Moving the odd lines of a plane to where the even ones lie, and back."""

import numpy as np


def lines_within(width: int, shift: int) -> list[tuple[slice, slice]]:
    """Return where the even and the odd lines lie in the aligned picture."""
    starts = enumerate((max(shift, 0), max(-shift, 0)))
    return [(slice(row, None, 2), slice(start, start + width)) for row, start in starts]


def aligned(plane: np.ndarray, shift: int) -> np.ndarray:
    """Return a wider picture. Where a line has no pixels, it has those of the line beside it."""
    (height, width), rows = plane.shape[:2], np.arange(len(plane))
    wide = np.zeros((height, width + abs(shift), *plane.shape[2:]), plane.dtype)
    places, beside = lines_within(width, shift), np.where(rows < height - 1, rows + 1, rows - 1)
    for (own, _), (_, others) in zip(places, places[::-1]):
        wide[own, others] = plane[beside[own]]
    for own, columns in places:
        wide[own, columns] = plane[own]
    return wide
