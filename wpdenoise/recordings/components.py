"""Channels that share their structure, as a few pictures: their principal components.

A sample is a list of blocks ``(h, w, channels)``, which are NaN where a pixel is to be ignored.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

# Detail is compared at these sizes, in pixels, to tell which channels have it in common.
_SIZES = (1, 2, 4)
# A channel stands alone if its detail is so many times its noise, in variance, and the others
# explain less than this share of it.
_PLAIN_DETAIL, _LEAST_SHARED = 1.5, 0.25
# A smooth component stands out in the means of cells this wide, even if it is too weak for pixels.
_CELL = 4
# A factor on the largest eigenvalue that noise alone gives (Marchenko and Pastur).
_ABOVE_THE_EDGE = 1.04
_CLIPPED_AT = 3.5
# Differences share their pixels, so a regression on them overfits so many times as much.
_OVERLAP = 2.25
# Noise whose variance is within this factor of that of its finest detail is white.
_WHITE = 1.15
# Coarse noise has about so many times fewer independent pixels; and its level is told this well.
_FEWER, _AS_ESTIMATED = 6, 1.5
_CHANNELS_EACH = 2
# So many volumes are those of one scan, if half have their noise within this factor.
_FEWEST_VOLUMES, _ONE_SCAN = 7, 1.3
# The means of cells differ from frame to frame at most so many times as much as white noise would
# make them, in variance.
_AS_BY_NOISE = 3

# Is given a picture, and returns the σ of its noise.
Judge = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class Components:
    centres: np.ndarray
    sigmas: np.ndarray
    """Each channel's noise. It is 0 for one that is constant or missing, and stays as it is."""
    basis: np.ndarray
    """``(channels, components)``, orthonormal. A channel that stands alone has its own column."""
    is_shared: np.ndarray
    """Which channels do not stand alone."""
    doubt: np.ndarray
    """Each channel's variance from the error of the basis, and from what it leaves out."""
    is_white: bool = False
    """Whether every component has white noise of 1."""
    holds_signal: bool = False

    @property
    def are_few(self) -> bool:
        """Whether a few components leave nothing but white noise."""
        return self.is_white and _CHANNELS_EACH * self.basis.shape[1] <= len(self.sigmas)

    def whitened(self, samples: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            values = ((samples - self.centres) / np.where(self.sigmas, self.sigmas, 1)).astype("f4")
        values[..., self.sigmas == 0] = 0
        return values


def cell_means(block: np.ndarray, side: int) -> np.ndarray:
    rows, columns = block.shape[0] // side, block.shape[1] // side
    cells = block[: rows * side, : columns * side].reshape(
        rows, side, columns, side, block.shape[2]
    )
    return cells.mean(axis=(1, 3))


def rows_of(blocks: list[np.ndarray]) -> np.ndarray:
    """Return ``(pixels, channels)``, without the pixels that are ignored."""
    rows = np.concatenate([block.reshape(-1, block.shape[2]) for block in blocks])
    return rows[np.isfinite(rows).all(axis=1)]


def are_frames(blocks: list[np.ndarray]) -> bool:
    """Return whether the channels differ less than places do, and mostly by noise alone."""
    rows, cells = rows_of(blocks), rows_of([cell_means(each, _CELL) for each in blocks])
    if not len(cells) or cells.mean(0, dtype="f8").std() > cells.mean(1, dtype="f8").std():
        return False
    of_pixels, of_cells = (np.median(each.var(axis=1, dtype="f8")) for each in (rows, cells))
    return bool(_CELL**2 * of_cells < _AS_BY_NOISE * of_pixels)


def _finest_detail(blocks: list[np.ndarray]) -> np.ndarray:
    """Return Haar's diagonal detail, where there is any: mostly noise, with its level."""
    rows = rows_of([np.diff(np.diff(block, axis=0), axis=1) / 2 for block in blocks])
    return rows[rows.any(axis=1)]


def _detail(blocks: list[np.ndarray], side: int) -> np.ndarray:
    means = [cell_means(block, side) for block in blocks]
    rows = rows_of([np.diff(each, axis=axis) for each in means for axis in (0, 1)])
    return side / 2**0.5 * rows[rows.any(axis=1)]


def _unexplained(rows: np.ndarray) -> np.ndarray:
    """Return what is left of each channel when it is regressed on all the others."""
    count, channels = rows.shape
    if count < 2 * _OVERLAP * channels:
        return rows
    scales = np.sqrt(np.mean(rows**2, axis=0)) + 1e-300
    scaled = rows / scales
    # The ridge serves channels that are copies of one another.
    precision = np.linalg.inv(scaled.T @ scaled / count + 1e-9 * np.eye(channels))
    left = (
        scaled
        @ (precision / np.diag(precision))
        * (count / (count - _OVERLAP * (channels - 1))) ** 0.5
    )
    return np.where(np.diag(precision) > 1e6, rows, left * scales)


def spread_of(rows: np.ndarray) -> np.ndarray:
    """Return each channel's deviation without its outliers, which are edges."""
    spread = plain = np.sqrt(np.mean(rows**2, axis=0))
    for _ in range(3):
        spread = np.sqrt(np.mean(np.minimum(np.abs(rows), _CLIPPED_AT * spread) ** 2, axis=0))
    are_sparse_counts = spread <= plain / 2  # which are all outliers
    return np.asarray(np.where(are_sparse_counts, plain, spread))


def _are_alone(blocks: list[np.ndarray]) -> np.ndarray:
    """The blocks are whitened. The size at which the others explain most decides."""
    channels = blocks[0].shape[2]
    has_detail: np.ndarray = np.zeros(channels, bool)
    explained = np.zeros(channels)
    for rows in (_detail(blocks, side) for side in _SIZES):
        if len(rows) >= 16 * channels:
            whole, left = (np.mean(each**2, axis=0) for each in (rows, _unexplained(rows)))
            is_plain = whole > _PLAIN_DETAIL
            has_detail |= is_plain
            explained = np.maximum(
                explained, is_plain * (whole - left) / np.maximum(whole - 1, 0.1)
            )
    return np.logical_and(has_detail, explained < _LEAST_SHARED)


class _Split(NamedTuple):
    signal: np.ndarray
    rest: np.ndarray
    level: float
    """The variance of the noise."""


def _split(rows: np.ndarray, is_noise: Callable[[np.ndarray, float], bool]) -> _Split:
    """Coarse noise has a variance above 1: that of the weak directions, if those are all alike."""
    count, channels = rows.shape
    (values, vectors), level = np.linalg.eigh(rows.T @ rows / count), 1.0
    edge, wide = (_ABOVE_THE_EDGE * (1 + (n * channels / count) ** 0.5) ** 2 for n in (1, _FEWER))
    middle = float(np.median(values))
    if (
        middle > _WHITE
        and values[channels // 4] * wide > middle
        and is_noise(vectors[:, 0], middle)
    ):
        level, edge = middle, wide
    is_signal = values > edge * level
    return _Split(vectors[:, is_signal][:, ::-1], vectors[:, ~is_signal], level)


def _shared(blocks: list[np.ndarray], judge: Judge | None) -> tuple[_Split, np.ndarray]:
    """Return also each channel's doubt. The blocks are whitened, and centred."""

    def is_noise(direction: np.ndarray, variance: float) -> bool:
        return bool(
            judge and _AS_ESTIMATED * judge(max(blocks, key=np.size) @ direction) ** 2 > variance
        )

    rows, cells = rows_of(blocks), _CELL * rows_of([cell_means(each, _CELL) for each in blocks])
    rows, cells = (each[_differs(each)] for each in (rows, cells))
    signal, rest, level = _split(rows, is_noise)
    left_out = np.zeros(len(rest))
    if len(cells) > rest.shape[1] > 0:
        smooth = _split(cells @ rest, lambda *_: level > 1)
        signal, rest = np.hstack([signal, rest @ smooth.signal]), rest @ smooth.rest
        excess = np.mean((cells @ rest) ** 2) - smooth.level if rest.size else 0
        left_out = max(excess, 0) / _CELL**2 * np.sum(rest**2, axis=1)
    return _Split(signal, rest, level), left_out + level * (1 + signal.shape[1]) / len(rows)


def _differs(rows: np.ndarray) -> np.ndarray:
    """Return which rows are not those of a flat area."""
    return np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)][: len(rows)]


def _local_noise(block: np.ndarray) -> Iterator[float]:
    """Yield each small cell's: its weakest eigenvalues that fit Marchenko and Pastur's law."""
    side = max(5, math.isqrt(3 * block.shape[2] // 2) + 1)
    for top, left in product(*(range(0, size - side + 1, side) for size in block.shape[:2])):
        rows = rows_of([block[top : top + side, left : left + side]])
        if np.count_nonzero(_differs(rows)) == side**2:
            values = np.linalg.eigvalsh(np.cov(rows.T))
            counts = np.arange(1, len(values) + 1)
            means = np.cumsum(values) / counts
            last = np.flatnonzero(values - values[0] <= 4 * np.sqrt(counts / side**2) * abs(means))[
                -1
            ]
            signals = len(values) - 1 - last
            yield math.sqrt(max(means[last], 0) * side**2 / (side**2 - signals))


def _as_one_scan(sigmas: np.ndarray, blocks: list[np.ndarray]) -> tuple[np.ndarray, bool]:
    """Return the sigmas, and whether they are sure to be those of white noise.

    The detail that one volume alone has, as a b0 does, would pass for its noise.
    """
    lower, middle, upper = np.quantile(sigmas, (0.25, 0.5, 0.75))
    if len(sigmas) < _FEWEST_VOLUMES or upper > _ONE_SCAN * lower:
        return sigmas, False
    variances = [sigma**2 for block in blocks for sigma in _local_noise(block)]
    # Coarse noise is stronger than its finest detail.
    is_white = bool(variances) and 0 < np.mean(variances) < _WHITE * middle**2
    level = np.mean(variances) ** 0.5 if is_white else middle
    return np.where(sigmas * _ONE_SCAN > lower, level, sigmas), bool(is_white)


def find_components(
    blocks: list[np.ndarray],
    sigma: float | None = None,
    judge: Judge | None = None,
    are_volumes: bool = False,
) -> Components:
    channels = blocks[0].shape[2]
    is_there = np.logical_or.reduce([np.isfinite(block).any(axis=(0, 1)) for block in blocks])
    blocks = [np.where(is_there, block, 0).astype(np.float64) for block in blocks]
    rows, detail = rows_of(blocks), _finest_detail(blocks)
    (sigmas, doubt), is_shared = np.zeros((2, channels)), np.zeros(channels, bool)
    if not len(detail):
        return Components(sigmas, sigmas, np.zeros((channels, 0)), is_shared, doubt)
    centres, varies = rows[_differs(rows)].mean(axis=0), detail.any(axis=0)
    sigmas[varies] = sigma or spread_of(_unexplained(detail[:, varies]))
    if are_volumes and not sigma:
        sigmas[varies], is_sure = _as_one_scan(sigmas[varies], [b[..., varies] for b in blocks])
        judge = None if is_sure else judge
    whitened = [(block - centres)[..., varies] / sigmas[varies] for block in blocks]
    are_alone = _are_alone(whitened)
    is_shared[varies] = ~are_alone & (np.count_nonzero(~are_alone) > 1)
    alone = np.eye(channels, dtype=np.float32)[:, varies & ~is_shared]
    if not is_shared.any():
        return Components(centres, sigmas, alone, is_shared, doubt)
    found, doubt[is_shared] = _shared(
        [each[..., is_shared[varies]] for each in whitened], None if sigma else judge
    )
    basis = np.zeros((channels, max(1, found.signal.shape[1])), np.float32)
    basis[is_shared] = found.signal if found.signal.size else found.rest[:, -1:]
    sigmas[is_shared] *= found.level**0.5
    is_white = found.level == 1 and found.rest.size > 0 and not alone.size
    return Components(
        centres,
        sigmas,
        np.hstack([basis, alone]),
        is_shared,
        doubt / found.level,
        is_white,
        found.signal.size > 0,
    )
