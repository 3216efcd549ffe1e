"""Isolated pixels that are far too bright or too dark, and the tracks of cosmic rays."""

from dataclasses import replace

import numpy as np

from wpdenoise.defects.coloured_dots import remove_coloured_dots
from wpdenoise.defects.stars import Stars, find_stars
from wpdenoise.defects.tracks import find_tracks, values_under
from wpdenoise.pictures.picture import Picture, float_type, range_of
from wpdenoise.pictures.units import robust_sigma

_STRIP = 256
_OFFSETS = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if i or j]).T
_BESIDE, _FAR = np.abs(_OFFSETS).sum(axis=0) == 1, np.abs(_OFFSETS).max(axis=0) == 2
# A star's nearest pixels get more than this share of its light.
_WINGS = 0.1
# In standard deviations of the surroundings: to be repaired, and to be plain without being asked.
_OUTLIER, _PLAIN = 5.5, 20
_FEWEST_PLAIN, _PLAIN_SHARE = 8, 5e-5
_GRID, _SCATTERED = 6, 0.7


def _least_spread(plane: np.ndarray) -> float:
    """Return the typical noise, but no less than one step between values, such as one photon."""
    rows = plane[:: 1 + plane.size // 2**14].astype(np.float64)
    steps = np.abs(np.diff(rows, axis=1))
    return max(np.median(steps) / 0.954, steps[steps > 0].min()) if steps.any() else 0.0


def _outliers(padded: np.ndarray, spread: float, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns, within a margin of 2, of pixels that stand alone."""
    height, width = padded.shape[0] - 4, padded.shape[1] - 4

    def shifted(i: int, j: int) -> np.ndarray:
        return padded[2 + i : 2 + i + height, 2 + j : 2 + j + width]

    # A pixel on a line or an edge has two opposite neighbours like itself.
    pairs = [(shifted(i, j), shifted(-i, -j)) for i, j in ((0, 1), (1, 0), (1, 1), (1, -1))]
    above = shifted(0, 0) - np.maximum.reduce([np.minimum(*pair) for pair in pairs])
    below = np.minimum.reduce([np.maximum(*pair) for pair in pairs]) - shifted(0, 0)
    rows, columns = np.nonzero(np.maximum(above, below) > 0.8 * limit * spread)
    around = padded[rows[:, None] + 2 + _OFFSETS[0], columns[:, None] + 2 + _OFFSETS[1]]
    beside, far = np.median(around[:, _BESIDE], axis=1), np.median(around[:, _FAR], axis=1)
    local = np.maximum(robust_sigma(around - far[:, None], axis=1), spread)
    excess = shifted(0, 0)[rows, columns] - beside
    has_wings = (beside - far) * np.sign(excess) > _WINGS * np.abs(excess) + local
    alone = (np.abs(excess) > limit * local) & ~has_wings
    return rows[alone], columns[alone]


def _find(pixels: np.ndarray, limit: float) -> np.ndarray:
    found = np.zeros(pixels.shape[:2], bool)
    for plane in np.moveaxis(pixels, 2, 0) if min(found.shape) >= 5 else ():
        padded, spread = np.pad(plane, 2, "reflect"), _least_spread(plane)
        for top in range(0, len(plane), _STRIP):
            strip: np.ndarray = padded[top : top + _STRIP + 4].astype(float_type(pixels))
            found[top:][_outliers(strip, spread, limit)] = True
    return found


def _stars_in(pixels: np.ndarray) -> Stars:
    plane = pixels[..., pixels.shape[2] // 2]
    if min(plane.shape) < _GRID:
        return Stars(np.zeros(plane.shape, bool), np.inf)
    return find_stars(plane, _least_spread(plane))


def has_plain_hot_pixels(pixels: np.ndarray) -> bool:
    """A sensor's are scattered over the frame. The dots of print and of sparkles are crowded."""
    found = _find(pixels, _PLAIN)
    if np.count_nonzero(found) >= _FEWEST_PLAIN:
        stars = _stars_in(pixels)
        found &= ~(stars.places | stars.are_like_tracks)
    rows, columns = np.nonzero(found)
    cells = np.unique(_GRID * (_GRID * rows // found.shape[0]) + _GRID * columns // found.shape[1])
    by_chance = _GRID**2 * (1 - (1 - _GRID**-2) ** len(rows))
    is_scattered = len(cells) > _SCATTERED * by_chance
    return is_scattered and len(rows) >= max(_FEWEST_PLAIN, _PLAIN_SHARE * found.size)


def _without_tracks(picture: Picture, stars: Stars) -> tuple[Picture, np.ndarray]:
    pixels, tracks = picture.pixels.copy(), np.zeros(picture.pixels.shape[:2], bool)
    for plane in np.moveaxis(pixels, 2, 0):
        found = find_tracks(plane, _least_spread(plane))
        found &= ~(stars.places & stars.are_like_tracks)
        found = found if picture.valid is None else found & picture.valid
        if found.any():
            values = values_under(plane, found)
            plane[found] = values if plane.dtype.kind == "f" else np.rint(values)
            tracks |= found
    return replace(picture, pixels=pixels), tracks


def without_hot_pixels(picture: Picture) -> tuple[Picture, int | None]:
    """Return the picture with each outlier filled in from its neighbours, and their number.

    That is None if the picture's stars are too sharp to tell from them.
    """
    stars = _stars_in(picture.pixels)
    if stars.are_like_hot_pixels:
        return picture, None
    picture, tracks = _without_tracks(picture, stars)
    if picture.pixels.shape[2] == 3 and min(picture.pixels.shape[:2]) > _GRID:
        tracks |= remove_coloured_dots(picture.pixels)
    found = _find(picture.pixels, _OUTLIER) & ~(tracks | stars.places)
    rows, columns = np.nonzero(found if picture.valid is None else found & picture.valid)
    padded, pixels = (
        np.pad(picture.pixels, [(1, 1), (1, 1), (0, 0)], "reflect"),
        picture.pixels.copy(),
    )
    down, across = _OFFSETS[:, ~_FAR] + 1
    around = padded[rows[:, None] + down, columns[:, None] + across]
    medians = np.median(around.astype(np.float64), axis=1)
    pixels[rows, columns] = medians if pixels.dtype.kind == "f" else np.rint(medians)
    return replace(picture, pixels=pixels, clipping=range_of(pixels)), len(rows) + int(tracks.sum())
