"""The tracks of cosmic rays: light that is sharper than the picture's own stars."""

import numpy as np

_RADIUS = 5
_OFFSETS = np.indices((2 * _RADIUS + 1,) * 2).reshape(2, -1) - _RADIUS
_DISTANCE = np.abs(_OFFSETS).max(axis=0)
# In σ: the height of a star that tells its sharpness; and how far a track's pixel is too sharp,
# alone and beside one that is.
_STAR, _TRACK, _BESIDE = 10, 4.5, 2.5
_FEWEST_STARS, _MOST_LOOKED_AT = 3, 20_000
# A star gives its nearest pixels at least the first share of its height, and its rim at most the
# second.
_WINGS, _RIM = 0.15, 0.35
_LEAST_ROUND, _LEAST_GROUND = 0.5, 0.8
# A track has a sharpness of 1. The limit lies this far from the stars' towards that.
_MARGIN = 0.2
# With more, the lines are the picture's own.
_MOST_TRACKS = 0.04
_ROUNDS = 4
_FIT_WIDTH, _RIDGE = 0.8, 1e-3


def _around(plane: np.ndarray, places: tuple[np.ndarray, ...], which: np.ndarray) -> np.ndarray:
    """The plane is padded by `_RADIUS`."""
    rows, columns = (at[:, None] + _RADIUS + steps[which] for at, steps in zip(places, _OFFSETS))
    return plane[rows, columns]


def _shifted(padded: np.ndarray, down: int, across: int) -> np.ndarray:
    height, width = (side - 2 * _RADIUS for side in padded.shape)
    return padded[_RADIUS + down :, _RADIUS + across :][:height, :width]


def _ridge(padded: np.ndarray) -> np.ndarray:
    """Return how far each pixel lies above its two neighbours, on the axis where that is most."""
    sums = (
        _shifted(padded, *step) + _shifted(padded, -step[0], -step[1]) for step in ((0, 1), (1, 0))
    )
    return _shifted(padded, 0, 0) - np.minimum(*sums) / 2


def _sharpness_of_stars(padded: np.ndarray, spread: float) -> float | None:
    """Return the ridge of a sharp star, as a share of its height. None if there are no stars."""
    plane, is_peak = _shifted(padded, 0, 0), _shifted(padded, 0, 0) > -np.inf
    for step in _OFFSETS.T[_DISTANCE == 1]:
        is_peak &= plane >= _shifted(padded, *step)
    for step in ((0, _RADIUS), (0, -_RADIUS), (_RADIUS, 0), (-_RADIUS, 0)):
        is_peak &= plane > _shifted(padded, *step) + _STAR * spread
    places = tuple(at[:_MOST_LOOKED_AT] for at in np.nonzero(is_peak))
    rim, beside = (
        _around(padded, places, each)
        for each in (_DISTANCE == _RADIUS, np.abs(_OFFSETS).sum(0) == 1)
    )
    ground = np.median(rim, axis=1)
    heights = plane[places] - ground
    has_wings = (beside.min(axis=1) - ground > _WINGS * heights) & (heights > _STAR * spread)
    is_star = has_wings & (rim.max(axis=1) - ground < _RIM * heights + 3 * spread)
    # Most peaks of other pictures lie on ridges, and most of their pixels are not the ground's.
    is_ground = np.abs(plane - _shifted(padded, _RADIUS, _RADIUS)) < _STAR / 2 * spread
    is_sky = is_star.sum() > _LEAST_ROUND * has_wings.sum() and is_ground.mean() > _LEAST_GROUND
    if is_star.sum() < _FEWEST_STARS or not is_sky:
        return None
    return float(np.quantile(_ridge(padded)[places][is_star] / heights[is_star], 0.9))


def values_under(plane: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Fit a quadratic to the others around each pixel found: it follows a star's flank and peak."""
    padded, is_near = np.pad(np.where(found, np.nan, plane), _RADIUS, "reflect"), _DISTANCE <= 3
    around, (y, x) = _around(padded, np.nonzero(found), is_near), _OFFSETS[:, is_near]
    terms = np.array([y**0, y, x, y * y, y * x, x * x], float)
    weights = np.exp(-(y * y + x * x) / 2 / _FIT_WIDTH**2) * np.isfinite(around)
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    mean = np.sum(weights * np.nan_to_num(around), axis=1)
    normal = np.einsum("nk,ik,jk->nij", weights, terms, terms) + _RIDGE * np.eye(len(terms))
    moments = (weights * np.nan_to_num(around - mean[:, None])) @ terms.T
    fitted = mean + np.linalg.solve(normal, moments[..., None])[:, 0, 0]
    fitted = fitted.clip(np.fmin.reduce(around, axis=1), plane[found])
    return np.where(np.isfinite(fitted), fitted, plane[found])


def find_tracks(plane: np.ndarray, spread: float) -> np.ndarray:
    """`spread` is the noise. A picture without stars has no tracks."""
    found, plane = np.zeros(plane.shape, bool), plane.astype(np.result_type(plane, "f4"))
    if min(plane.shape) <= 2 * _RADIUS or not spread:
        return found
    sharpness = _sharpness_of_stars(np.pad(plane, _RADIUS, "reflect"), spread)
    if sharpness is None:
        return found
    limit = sharpness + _MARGIN * (1 - sharpness)
    for _ in range(_ROUNDS):  # filling the sharpest pixels lays their neighbours bare
        padded, touched = np.pad(plane, _RADIUS, "reflect"), np.pad(found, _RADIUS)
        is_beside = np.logical_or.reduce(
            [_shifted(touched, *at) for at in _OFFSETS.T[_DISTANCE == 1]]
        )
        excess = _ridge(padded) - np.where(is_beside, _BESIDE, _TRACK) * np.float32(1.23 * spread)
        places = np.nonzero((excess > 0) & ~found)
        if len(places[0]) > 4 * _MOST_TRACKS * plane.size:
            return np.zeros_like(found)
        ground = np.median(_around(padded, places, _DISTANCE == _RADIUS), axis=1)
        heights = plane[places] - ground
        # A bright ground has more noise than `spread`.
        rough = np.median(np.abs(_around(padded, places, _DISTANCE == 3) - ground[:, None]), axis=1)
        found[places] = (excess[places] + 2 * spread > limit * heights) & (heights > 6 * rough)
        plane[found] = values_under(plane, found)
    return found if found.mean() < _MOST_TRACKS else np.zeros_like(found)
