"""Finding areas of one colour, which have no noise."""

import numpy as np

_FLAT_SIDE = 8


def flat_areas(pixels: np.ndarray, region: tuple[slice, slice]) -> np.ndarray | None:
    """Return which of the region's pixels lie in an 8×8 square of one colour, if any do.

    Such areas are masks, borders, saturation or drawing.
    """
    top, left = (max(0, axis.start - _FLAT_SIDE) for axis in region)
    planes = np.moveaxis(
        pixels[top : region[0].stop + _FLAT_SIDE, left : region[1].stop + _FLAT_SIDE], 2, 0
    )
    if min(planes.shape[1:]) < _FLAT_SIDE:
        return None
    flat = np.ones((planes.shape[1] - 1, planes.shape[2] - 1), bool)
    for plane in map(np.ascontiguousarray, planes):
        for neighbour in (plane[1:, :-1], plane[:-1, 1:], plane[1:, 1:]):
            flat &= plane[:-1, :-1] == neighbour
    for step in (1, 2, 3):  # grows the squares from 2 to 3, 5 and 8 pixels
        flat = flat[step:] & flat[:-step]
        flat = flat[:, step:] & flat[:, :-step]
    if not flat.any():
        return None
    flat = np.pad(flat, _FLAT_SIDE - 1)
    for step in (1, 2, 4):
        flat = flat[step:] | flat[:-step]
        flat = flat[:, step:] | flat[:, :-step]
    return flat[
        region[0].start - top : region[0].stop - top, region[1].start - left : region[1].stop - left
    ]
