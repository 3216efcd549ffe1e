"""Companions from a library of clean pictures.

Patches are matched by shape alone, so the library's brightness, contrast and units do not matter.
"""

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.companions.base import Draft
from wpdenoise.companions.library import Library
from wpdenoise.companions.patches import (
    SIDE,
    inverse,
    laid_down,
    patches_at,
    smallest,
)

_STRIDE, _PROBES, _MATCHES = 4, 4, 16
_SEARCHED_AT_ONCE, _COMBINED_AT_ONCE = 2**14, 256
# The Gaussian is fitted to more of the matches than their likelihoods alone would allow.
_TEMPERATURE = 4.0
_FAR = 1e30


def _search(library: Library, queries: np.ndarray) -> np.ndarray:
    """Return, per query, the corners of the likest patches in the likest cells."""
    probes = min(_PROBES, len(library.centres))
    parts = np.array_split(-queries, -(-len(queries) // _COMBINED_AT_ONCE))
    cells = np.vstack([smallest(part @ library.centres.T, probes)[0] for part in parts]).ravel()
    order = np.argsort(cells, kind="stable")
    visits = np.split(order, np.cumsum(np.bincount(cells, minlength=len(library.centres)))[:-1])
    members = np.split(library.corners, np.cumsum(library.cell_sizes)[:-1])
    found = np.empty((len(cells), _MATCHES), library.corners.dtype)
    misfit = np.full(found.shape, _FAR, np.float32)
    for visitors, corners in zip(visits, members):
        if len(visitors):
            count = min(_MATCHES, len(corners))
            products = queries[visitors // probes] @ -library.shapes_at(corners)[0].T
            places, misfit[visitors, :count] = smallest(products, count)
            found[visitors] = corners[places[:, np.arange(_MATCHES) % count]]
    best = smallest(misfit.reshape(len(queries), -1), _MATCHES)[0]
    return np.take_along_axis(found.reshape(len(queries), -1), best, 1)


def _shares(scores: np.ndarray) -> np.ndarray:
    shares = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
    return shares / shares.sum(axis=1, keepdims=True)


def _combine(
    shapes: np.ndarray, noisy: np.ndarray, query: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Return the matches' mean by likelihood, and a Gaussian posterior's: ``(2, channels, N, 64)``.

    The `shapes` are ``(channels, N, matches, 64)``. Their brightness decides, and colour follows.
    """
    sizes, seen = ((shapes[0] @ each[..., None])[..., 0] for each in (query, noisy))
    misfits = np.square(noisy).sum(axis=1, keepdims=True) - 2 * sizes * seen + sizes**2
    # Where even the best match is off by more than the noise, the choice is that much less sure.
    doubt = np.maximum(misfits.min(axis=1, keepdims=True) / SIDE**2, variance)
    sharp, wide = (_shares(-misfits / (2 * heat * doubt)) for heat in (1, _TEMPERATURE))
    centre = (wide * sizes)[:, None] @ shapes
    spread = (shapes * sizes[..., None] - centre) * np.sqrt(wide)[..., None]
    gram = spread[0] @ spread[0].swapaxes(1, 2)
    diagonal = np.einsum("nii->ni", gram)
    diagonal += variance + 1e-4 * diagonal.max(axis=1, keepdims=True)
    pull = inverse(gram) @ (spread[0] @ (noisy - centre[0, :, 0])[..., None])
    means = [(sharp * sizes)[:, None] @ shapes, centre + pull.swapaxes(1, 2) @ spread]
    return np.stack(means)[:, :, :, 0]


def examples_of(draft: Draft, library: Library, scheduler: Scheduler) -> list[np.ndarray]:
    """Return the mean of each patch's matches in the library, and their Gaussian posterior's."""
    channels, height, width = draft.noisy.shape
    if min(height, width) < SIDE:
        return [np.zeros_like(draft.pilot)] * 2
    tops, lefts = (np.r_[0 : side - SIDE : _STRIDE, side - SIDE] for side in (height, width))

    def work(band: np.ndarray, _: Scheduler) -> tuple[slice, np.ndarray]:
        area = slice(band[0], band[-1] + SIDE)
        rows, columns = (each.ravel() for each in np.meshgrid(band - band[0], lefts, indexing="ij"))
        pilots = patches_at(draft.pilot[:, area], rows, columns)
        means = pilots.mean(axis=2, keepdims=True)
        variance = draft.variance_at(means[0])
        noisy = patches_at(draft.noisy[:1, area], rows, columns)[0]
        noisy -= noisy.mean(axis=1, keepdims=True)
        queries = (pilots[0] - means[0] + noisy) / 2
        matches, patches = _search(library, queries), np.stack([pilots, pilots], axis=1)
        shared = min(channels, len(library.pieces))
        for start in range(0, len(rows), _COMBINED_AT_ONCE):
            some = slice(start, start + _COMBINED_AT_ONCE)
            shapes = library.shapes_at(matches[some])[:shared]
            found = _combine(shapes, noisy[some], queries[some], variance[some])
            patches[:shared, :, some] = (found + means[:shared, some]).swapaxes(0, 1)
        layers = patches.swapaxes(0, 1).reshape(2 * channels, -1, SIDE * SIDE)
        shape = (area.stop - area.start, width)
        return area, laid_down(layers, rows, columns, np.ones(len(rows)), shape)

    total = np.zeros((2 * channels + 1, height, width), np.float32)
    bands = np.array_split(tops, min(len(tops), 1 + len(tops) * len(lefts) // _SEARCHED_AT_ONCE))
    for area, sums in scheduler.map(work, bands):
        total[:, area] += sums
    total[:-1] /= total[-1]
    return [np.subtract(each, draft.pilot, out=each) for each in np.split(total[:-1], 2)]
