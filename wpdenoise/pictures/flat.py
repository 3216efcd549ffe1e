"""Finding areas of one colour, which have no noise."""

import numpy as np

_FLAT_SIDE = 8
_ROWS = 256


def flat_areas(pixels: np.ndarray, region: tuple[slice, slice]) -> np.ndarray | None:
    """Return which of the region's pixels lie in an 8×8 square of one colour, if any do.

    Such areas are masks, borders, saturation or drawing.
    """
    (down, across), flat = region, None
    for top in range(down.start, down.stop, _ROWS):
        found = _flat_in_strip(pixels, (slice(top, min(top + _ROWS, down.stop)), across))
        if found is not None:
            if flat is None:
                flat = np.zeros((down.stop - down.start, found.shape[1]), bool)
            flat[top - down.start :][:_ROWS] = found
    return flat


def _flat_in_strip(pixels: np.ndarray, region: tuple[slice, slice]) -> np.ndarray | None:
    top, left = (max(0, axis.start - _FLAT_SIDE) for axis in region)
    planes = np.moveaxis(
        pixels[top : region[0].stop + _FLAT_SIDE, left : region[1].stop + _FLAT_SIDE], 2, 0
    )
    if min(planes.shape[1:]) < _FLAT_SIDE:
        return None
    flat = np.ones((planes.shape[1] - _FLAT_SIDE + 1, planes.shape[2] - _FLAT_SIDE + 1), bool)
    for plane in map(np.ascontiguousarray, planes):
        even = plane[:-1, :-1] == plane[1:, :-1]
        for neighbour in (plane[:-1, 1:], plane[1:, 1:]):
            even &= plane[:-1, :-1] == neighbour
        for step in (1, 2, 3):  # grows the squares from 2 to 3, 5 and 8 pixels
            even = even[step:] & even[:-step]
            even = even[:, step:] & even[:, :-step]
        flat &= even
        if not flat.any():
            return None
    flat = np.pad(flat, _FLAT_SIDE - 1)
    for step in (1, 2, 4):
        flat = flat[step:] | flat[:-step]
        flat = flat[:, step:] | flat[:, :-step]
    return flat[
        region[0].start - top : region[0].stop - top, region[1].start - left : region[1].stop - left
    ]
