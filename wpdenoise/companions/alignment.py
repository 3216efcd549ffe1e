"""Following the motion between the pilots of two planes, strip by strip.

It is found at half their size, and then refined once at the full size, where fine detail fixes the
fraction of a pixel.
"""

from collections.abc import Sequence

import numpy as np

from wpdenoise.companions.base import Draft
from wpdenoise.companions.motion import doubled, motion_between, pyramid, solved, terms_of, warped
from wpdenoise.companions.strips import enlarged, shrunk, within
from wpdenoise.pictures.picture import Region

# The last step pools its equations on cells of 2**_HALVINGS pixels, and smooths them so often.
_HALVINGS, _SMOOTHINGS = 2, 4
# In rows at half the size: the refined motion is right this far inside its own rows.
MARGIN = 16


def source_of(
    area: Region, motion: np.ndarray, shape: tuple[int, ...]
) -> tuple[Region, tuple[int, int]]:
    """Return the part of a plane that an area's motion draws on, and the area's corner in it."""
    down, across = (
        slice(max(0, axis.start - reach), min(size, axis.stop + reach))
        for axis, size, part in zip(area, shape, motion)
        for reach in [int(np.abs(part).max()) + 3]
    )
    return (down, across), (area[0].start - down.start, area[1].start - across.start)


def motion_of(own: Draft, others: Sequence[Draft], rows: slice, wide: slice) -> np.ndarray:
    """Return ``(2, others, rows, columns)`` at half the size, from what the `wide` rows show."""
    height, width = shape = own.pilot.shape[1:]
    halves = np.array([other.half[wide] for other in others])
    rough = motion_between(pyramid(own.half[wide]), pyramid(halves))[..., within(rows, wide), :]
    top = 2 * rows.start
    size = min(2 * rows.stop, height) - top, width

    def terms(part: slice) -> np.ndarray:
        area = slice(top + part.start, top + part.stop), slice(0, width)
        motion = 2 * enlarged(rough, 1, size, (part, area[1]))
        source, corner = source_of(area, motion, shape)
        pilots = np.array([[other.pilot[0, source[0]] for other in others]])
        moved = warped(pilots, motion, corner)[0]
        return np.array(list(terms_of(own.pilot[0, area[0]], moved, motion)))

    motion = solved(shrunk(terms, size, _HALVINGS, 1), _SMOOTHINGS)
    return doubled(motion / 2, rough.shape[-2:])
