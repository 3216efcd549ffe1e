"""Telling a look-up table, whose indices are intensities, from a real palette."""

from dataclasses import dataclass

import numpy as np

EXPANDED = "the palette is expanded to RGB; `lut=True` denoises its indices instead"
KEPT = (
    "the palette is taken for a look-up table, so its indices are denoised; `lut=False` overrules"
)

_FEWEST_ENTRIES = 32
# In levels of 0-255: how far rounding can bend a ramp, and how steep one can be.
_BEND, _STEEPEST = 2, 24
_MOST_MARKS = 0.2
_LEAST_STRAIGHT = 0.55


@dataclass(frozen=True)
class Table:
    colours: np.ndarray
    """``(entries, 3)``, in 8 or 16 bits."""
    marks: np.ndarray
    """The entries that lie off the ramp, and are kept for annotation."""


def _marks(levels: np.ndarray) -> np.ndarray | None:
    """Return the entries that are in no straight run of three; None if this is no ramp."""
    steps = np.diff(levels, axis=0)
    straight = (np.abs(np.diff(steps, axis=0)) <= _BEND).all(axis=1)
    straight &= (np.abs(steps[1:]) <= _STEEPEST).all(axis=1)
    marks = np.flatnonzero(np.convolve(straight, np.ones(3)) == 0)
    if straight.mean() < _LEAST_STRAIGHT or len(marks) > _MOST_MARKS * len(levels):
        return None
    # A ramp goes on past a mark. The rows of a colour cube are straight too, but end in a jump.
    ramp = np.delete(levels, marks, axis=0)
    jumps = (np.abs(np.diff(ramp, axis=0)) > 2 * _STEEPEST).any(axis=1)
    is_stepped = np.mean(~steps.any(axis=1)) > 0.5
    return marks if jumps.sum() <= 2 or is_stepped else None


def find_table(indices: np.ndarray, colours: np.ndarray, is_table: bool | None) -> Table | None:
    """Return the table, if we are told that it is one, or its colours change steadily."""
    if is_table is False:
        return None
    levels = colours.astype(np.float64) / (1 if colours.itemsize == 1 else 257)
    used = int(indices.max()) + 1
    changes = np.flatnonzero(np.diff(levels, axis=0).any(axis=1))
    unpadded = changes[-1] + 1 if len(changes) else 0
    for length in (max(used, unpadded), used):
        if _FEWEST_ENTRIES <= length <= len(levels):
            marks = _marks(levels[:length])
            if marks is not None:
                return Table(colours, marks)
    return Table(colours, np.zeros(0, int)) if is_table else None
