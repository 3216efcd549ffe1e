"""Within a neighbourhood, a recording is a still picture plus a few patterns that wax and wane.

A block is ``(frames, channels, h, w)``: what the frames have beyond their mean, in units of the
noise.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from wpdenoise.core.colour import to_opponent
from wpdenoise.pictures.units import box_blurred, robust_sigma

# A smooth pattern stands out sooner among the lowest quarter or half of the frequencies.
_BANDS = (4, 2, 1)
MOST_PATTERNS = 10
# The still picture and the patterns pay if there are at most so many of them for each frame, and
# if they miss at most this share of the noise's variance in frames that they have not seen.
_PICTURES_PER_FRAME, _MOST_MISSED = 0.21, 0.6
# The correlation of a smooth trace from frame to frame.
_SMOOTH = 0.4
# A trace may grow this much when it is fitted again; more would be the noise of single frames.
_MOST_GROWTH = 1.25
# A trace's jitter from frame to frame counts as noise, up to this factor on what noise explains.
_MOST_JITTER = 4
_MEMORIES = (0.5, 1, 2, 4, 8)
# More rounds would fit a trace's distribution to its noise.
_GRID, _ROUNDS = 48, 4


class Found(NamedTuple):
    traces: np.ndarray
    """``(frames, patterns)``, orthonormal."""
    noise: np.ndarray
    """The standard deviation of each cosine of the block."""
    pays: bool
    """Whether the block is better told by these than by each frame's neighbours."""


@cache
def _cosines(size: int) -> np.ndarray:
    matrix = np.cos(np.pi * (np.arange(size) + 0.5) * np.arange(size)[:, None] / size)
    return (matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).astype(np.float32)


def _spectra(block: np.ndarray) -> np.ndarray:
    opponent = to_opponent(block.swapaxes(0, 1)).swapaxes(0, 1)
    return _cosines(block.shape[2]) @ opponent @ _cosines(block.shape[3]).T


def _rows(block: np.ndarray) -> np.ndarray:
    return block.reshape(len(block), -1)


def _noise_of(spectra: np.ndarray) -> np.ndarray:
    """Noise that is correlated would pass for patterns, so its spectrum is measured here."""
    rows, count = _rows(spectra), len(spectra)
    strongest = np.linalg.eigh(rows @ rows.T)[1][:, -min(8, count // 4) :]
    total = np.einsum("tn,tn->n", rows, rows)
    rest = (total - np.square(strongest.T @ rows).sum(axis=0)).clip(0) + 1e-6 * total.mean() + 1e-20
    smooth = box_blurred(np.moveaxis(rest.reshape(spectra.shape[1:]), 0, 2), 3 if count > 40 else 5)
    variance = np.moveaxis(smooth, 2, 0)
    # Wilson and Hilferty's median of χ².
    variance *= np.median(total / variance.ravel()) / (count - 1) / (1 - 2 / 9 / (count - 1)) ** 3
    # Frequencies that have hardly any noise, as after resampling, must not get all the say.
    return np.sqrt(np.maximum(variance, np.median(variance)) + 1e-12).astype(np.float32)


def _missed(rows: np.ndarray, rank: int) -> float:
    """Return the variance that the even frames' patterns miss of the odd ones, beyond noise."""
    seen, unseen = (rows[start::2] - rows[::2].mean(axis=0) for start in (0, 1))
    traces = np.linalg.eigh(seen @ seen.T)[1][:, ::-1][:, : min(rank, len(seen) - 1)]
    patterns = traces.T @ seen
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-20
    left = np.square(unseen).sum(axis=1) - np.square(unseen @ patterns.T).sum(axis=1)
    return float(np.median(left)) / rows.shape[1] - 1 - 1 / len(seen)


def find_traces(block: np.ndarray) -> Found:
    count, spectra = len(block), _spectra(block)
    noise, traces = _noise_of(spectra), np.zeros((count, 0), np.float32)
    spectra /= noise
    for band in _BANDS:
        rows = _rows(spectra[..., : -(-block.shape[2] // band), : -(-block.shape[3] // band)])
        rows = rows - traces @ (traces.T @ rows)
        values, vectors = np.linalg.eigh(rows @ rows.T)
        # The largest eigenvalue that noise alone gives (Marchenko and Pastur).
        edge = ((count - 1) ** 0.5 + rows.shape[1] ** 0.5 + 0.5) ** 2
        traces = np.hstack([traces, vectors[:, values > edge][:, ::-1]])
    rank = traces.shape[1]
    # Neighbours can follow a smooth trace. One that jumps about troubles them too, so counts half.
    is_smooth = np.sum(traces[1:] * traces[:-1], axis=0) > _SMOOTH
    pays = (
        1 + (rank + is_smooth.sum()) / 2 < _PICTURES_PER_FRAME * count
        and _missed(_rows(block), rank) < _MOST_MISSED
    )
    traces = traces[:, :MOST_PATTERNS]
    # An eigenvector's sign is arbitrary, and must not depend on the route.
    signs = np.sign(traces[np.abs(traces).argmax(axis=0), np.arange(traces.shape[1])])
    return Found(traces * signs, noise, bool(pays))


@cache
def _smoothers(count: int) -> np.ndarray:
    """Return matrices that predict each frame from the others, with several memories."""
    distance = np.abs(np.arange(count) - np.arange(count)[:, None])
    weights = np.exp(-distance / np.array(_MEMORIES)[:, None, None]) * (distance > 0)
    return (weights / weights.sum(axis=2, keepdims=True)).astype(np.float32)


def _predicted(traces: np.ndarray) -> np.ndarray:
    guesses = _smoothers(len(traces)) @ traces
    gains = (guesses * traces).sum(axis=1) / (np.square(guesses).sum(axis=1) + 1e-30)
    guesses *= gains.clip(0, 1)[:, None]
    best = np.square(guesses - traces).sum(axis=1).argmin(axis=0)
    return guesses[best, :, np.arange(len(best))].T


def _posterior(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance under each column's own distribution (Kiefer and Wolfowitz).

    Its baseline is drawn in, and a rare spike keeps its height.
    """
    ordered = np.sort(scores, axis=0)
    ends = np.linspace(ordered[0], ordered[-1], _GRID // 2)
    ranks = ordered[np.linspace(0, len(scores) - 1, _GRID // 2).astype(int)]
    grid = np.vstack([ends, ranks]).T[:, None]
    likelihood = np.exp(-0.5 * np.square(scores.T[..., None] - grid).clip(max=60))
    weights = likelihood
    for _ in range(_ROUNDS):
        weights = weights / weights.sum(axis=2, keepdims=True)
        weights = likelihood * weights.mean(axis=1, keepdims=True)
    weights /= weights.sum(axis=2, keepdims=True)
    mean = (weights * grid).sum(axis=2)
    variance = (weights * np.square(grid - mean[..., None])).sum(axis=2)
    # A value that lies far from the whole grid has nothing to be drawn to.
    return np.where(np.abs(mean.T - scores) > 4, scores, mean.T), variance.T


def refitted(
    block: np.ndarray, patterns: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the traces that go with denoised patterns, and their variances."""
    basis, rows = (_rows(_spectra(each) / noise) for each in (patterns, block))
    covariance = np.linalg.inv(basis @ basis.T + np.eye(len(basis), dtype=np.float32))
    traces = rows @ basis.T @ covariance
    excess = np.maximum(np.linalg.norm(traces, axis=0) / _MOST_GROWTH, 1)
    traces, sigmas = traces / excess, np.sqrt(np.diag(covariance)) / excess
    jitter = robust_sigma(np.diff(traces, axis=0), axis=0) / 2**0.5
    sigmas, predicted = np.clip(jitter, sigmas, _MOST_JITTER * sigmas), _predicted(traces)
    mean, variance = _posterior((traces - predicted) / sigmas)
    return predicted + sigmas * mean, sigmas**2 * variance
