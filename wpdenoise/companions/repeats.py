"""Companions from a picture's own repeats."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.companions.base import Draft
from wpdenoise.companions.patches import (
    SIDE,
    inverse,
    laid_down,
    patch_sums,
    patches_at,
    smallest,
)

BLOCK, _RADIUS, _MATCHES = 32, 32, 32
_OFFSETS = np.array([0, 6, 13, 19, 26])
# How far away a pixel can change a companion.
REACH = BLOCK + 2 * _RADIUS + SIDE
_BLOCKS_AT_ONCE = 16
# How much of a difference in two patches' means is forgiven.
_FORGIVEN = 0.9
# The farthest matches fade out over this share of the distances, so that ties decide nothing.
_FADE = 0.1
# The search follows the pilot, and this share of what the pilot removed.
_NOISY_SHARE = 0.3
_FAR = np.float32(1e30)


def _queries(start: int, corners: int) -> np.ndarray:
    """Return a block's query positions along one axis. The last patch is always among them."""
    own = (start + _OFFSETS)[start + _OFFSETS < corners - 1]
    return np.append(own, corners - 1) if start + BLOCK >= corners else own


def _search(guide: np.ndarray, top: int, left: int) -> tuple[np.ndarray, ...]:
    """Return the rows, columns and distances of each query's matches, from itself outwards."""
    rows, columns = (_queries(at, side - SIDE + 1) for at, side in zip((top, left), guide.shape))
    first = max(0, top - _RADIUS), max(0, left - _RADIUS)
    beyond = BLOCK + _RADIUS + SIDE - 1
    window = guide[first[0] : top + beyond, first[1] : left + beyond]
    # Distances are differences of large sums, which round least about the queries' own mean.
    window = window - guide[top : top + BLOCK, left : left + BLOCK].mean()
    height, width = (side - SIDE + 1 for side in window.shape)
    # With each row's eight shifts stored in turn, a row of candidates is one matrix, uncopied.
    shifts = sliding_window_view(window, width, axis=1).reshape(-1, width)
    candidates = sliding_window_view(shifts, SIDE * SIDE, axis=0)[::SIDE].swapaxes(1, 2)
    discount = np.float32((1 - (1 - _FORGIVEN) ** 2) / SIDE**2)
    own = np.add.outer((rows - first[0]) * width, columns - first[1]).ravel()
    queries = candidates[own // width, :, own % width]
    queries = -2 * (queries - discount * queries.sum(axis=1, keepdims=True))
    distances = np.empty((len(own), height * width), np.float32)
    np.matmul(queries, candidates, out=distances.reshape(-1, height, width).swapaxes(0, 1))
    distances += (patch_sums(np.square(window)) - discount * patch_sums(window) ** 2).ravel()
    distances[np.arange(len(own)), own] = -_FAR
    places, distances = smallest(distances, _MATCHES + 1)
    order = np.argsort(distances)
    down, across = np.divmod(np.take_along_axis(places, order, 1), width)
    return down + first[0], across + first[1], np.take_along_axis(distances, order, 1)


def _combine(
    draft: Draft, rows: np.ndarray, columns: np.ndarray, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums for the two means, and for the regression, as `laid_down` gives them."""
    shape, rows, columns = draft.noisy.shape[1:], rows[:, :-1], columns[:, :-1]
    pilots, noisy = (patches_at(each, rows, columns) for each in (draft.pilot, draft.noisy))
    means = (pilots @ np.full(SIDE * SIDE, SIDE**-2, np.float32))[..., None]
    pilots -= means
    noisy -= means
    variance = draft.variance_at(means[0, :, 0, 0])[:, None]
    margins = distances[:, -1:] - distances[:, 1:-1]
    spread = margins[:, :1] + variance / 10

    shares = (margins / spread) ** 2
    shares = (shares / (shares.sum(axis=1, keepdims=True) + 1e-2))[:, None]
    rest = (1 - shares.sum(axis=2, keepdims=True)) * pilots[:, :, :1]
    near = rest + shares @ noisy[:, :, 1:], rest + shares @ pilots[:, :, 1:]
    patches = np.concatenate(near)[:, :, 0] + np.tile(means[:, :, 0], (2, 1, 1))
    near_sums = laid_down(patches, rows[:, 0], columns[:, 0], np.ones(len(rows)), shape)

    # Each patch of a group becomes that blend of the noisy ones which would best give its pilot.
    presence = np.ones(rows.shape, np.float32)
    presence[:, 1:] = np.clip(margins / (_FADE * spread), 1e-4, 1)
    gram = (pilots @ pilots.swapaxes(2, 3)).sum(axis=0)
    diagonal = np.einsum("gii->gi", gram)
    noise = SIDE**2 * len(pilots) ** 0.5 * variance + 1e-4 * diagonal.max(axis=1, keepdims=True)
    diagonal += noise / presence
    blends = inverse(gram) * (-noise / presence)[:, :, None]
    np.einsum("gii->gi", blends)[...] += 1
    weights = presence / (np.einsum("gij,gij->gi", blends, blends) + 0.02)
    patches = (blends * weights[..., None]) @ noisy
    patches += means * weights[..., None]
    return near_sums, laid_down(patches, rows, columns, weights, shape)


def repeats_of(draft: Draft, scheduler: Scheduler) -> list[np.ndarray]:
    """Return the mean of each patch's noisy matches, that of their pilots, and their regression."""
    channels, height, width = draft.noisy.shape
    corners = height - SIDE + 1, width - SIDE + 1
    # The last block of an axis may hold one corner, and then sees only the radius before it.
    if np.prod(np.clip(corners, 0, _RADIUS)) <= _MATCHES:
        return [np.zeros_like(draft.pilot)] * 3
    guide = (1 - _NOISY_SHARE) * draft.pilot[0] + _NOISY_SHARE * draft.noisy[0]
    run = BLOCK * _BLOCKS_AT_ONCE

    def work(start: tuple[int, int], _: Scheduler) -> tuple:
        lefts = range(start[1], min(start[1] + run, corners[1]), BLOCK)
        found = (_search(guide, start[0], left) for left in lefts)
        rows, columns, distances = map(np.concatenate, zip(*found))
        top, left = rows.min(), columns.min()
        area = np.s_[:, top : rows.max() + SIDE, left : columns.max() + SIDE]
        part = Draft(draft.noisy[area], draft.pilot[area], draft.noise)
        return area, _combine(part, rows - top, columns - left, distances)

    near = np.zeros((2 * channels + 1, height, width), np.float32)
    blend = np.zeros((channels + 1, height, width), np.float32)
    starts = [(i, j) for i in range(0, corners[0], BLOCK) for j in range(0, corners[1], run)]
    for area, sums in scheduler.map(work, starts):
        near[area] += sums[0]
        blend[area] += sums[1]
    for total in (near, blend):
        total[:-1] /= total[-1]
    planes = near[:channels], near[channels:-1], blend[:-1]
    return [np.subtract(each, draft.pilot, out=each) for each in planes]
