"""Learning a `Prior` from clean images, in one pass and bounded memory."""

from collections.abc import Iterable, Iterator

import numpy as np
from PIL import Image

from wpdenoise.common.errors import PriorError
from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.core.posterior import Hyperparameters, Posterior, footnote_means
from wpdenoise.core.tiling import extract_tiles, tile_batches, under_tiles
from wpdenoise.core.tree import logit, node_count, reach
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.units import contrast, nominal_level
from wpdenoise.priors.stored import Prior

_LEVELS = 10
_SAMPLE_COEFFICIENTS = 2**21
_BATCH_COEFFICIENTS = 2**16
_EM_STEPS = 30
# Relative to the contrast: the lowest and highest level, and the detail that EM takes for noise.
_LEVEL_RANGE = (0.02, 6.0)
_GRAIN = 0.04
_PSEUDO_COUNT = 0.5
# Without colour images, colour differences are taken to lie this many levels below brightness.
_CHROMA_LEVELS_LOWER = 2


class _Reservoir:
    """A uniform sample of tiles from a stream: those that drew the smallest random keys."""

    def __init__(self, coefficients: int, rng: np.random.Generator) -> None:
        self._rng, self._size = rng, min(_SAMPLE_COEFFICIENTS // coefficients, 2**15)
        self._keys, self._tiles = [np.empty(0)], [np.empty((0, coefficients), np.float32)]
        self._threshold, self._count = 1.0, 0

    def add(self, coefficients: np.ndarray) -> None:
        keys = self._rng.random(int(coefficients.shape[1]))
        kept = keys < self._threshold
        self._keys.append(keys[kept])
        self._tiles.append(coefficients.T[kept].astype(np.float32))
        self._count += int(kept.sum())
        if self._count > 2 * self._size or len(self._keys) > 4096:
            self.sample()

    def sample(self) -> np.ndarray:
        keys = np.concatenate(self._keys)
        kept = np.argsort(keys)[: self._size]
        self._keys, self._tiles = [keys[kept]], [np.concatenate(self._tiles)[kept]]
        self._count = len(kept)
        if self._count == self._size:
            self._threshold = keys[kept[-1]]
        return self._tiles[0].T


def _shrunk(image: np.ndarray, side: int) -> np.ndarray:
    planes = [Image.fromarray(plane.astype(np.float32)) for plane in np.moveaxis(image, 2, 0)]
    return np.dstack(
        [np.asarray(plane.resize((side, side), Image.Resampling.BOX)) for plane in planes]
    )


def _coefficients(
    image: np.ndarray, valid: np.ndarray | None, level: float, side: int
) -> Iterator[np.ndarray]:
    """Yield whole, valid tiles' coefficients ``(side**2, channels, tiles)``, on the grey scale."""
    planes = np.moveaxis(image, 2, 0)
    grid = range(image.shape[0] // side), range(image.shape[1] // side)
    for rows, columns in tile_batches(*grid, _BATCH_COEFFICIENTS // side**2):
        block = under_tiles(planes, rows, columns, side, side).astype(np.float64)
        block = to_opponent(block) / (level * len(planes) ** 0.5)
        coefficients = walsh.forward(extract_tiles(block, side, side)).reshape(
            side**2, len(planes), -1
        )
        if valid is not None:
            whole = extract_tiles(under_tiles(valid[None], rows, columns, side, side), side, side)
            coefficients = coefficients[:, :, whole.all(axis=(0, 1, 2)).ravel()]
        yield coefficients


def fit_mixtures(
    coefficients: np.ndarray, means: np.ndarray, levels: np.ndarray, noise_variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's mixture weights and ``g_s``, by EM."""
    d_max = walsh.depth_of(len(means))
    nodes, inner = node_count(d_max), node_count(d_max - 1)
    weights, splits = np.full((len(levels), nodes), 1 / len(levels)), np.full(inner, 0.5)
    variances = np.broadcast_to(levels[:, None, None], (len(levels), nodes, 1))
    batch = _BATCH_COEFFICIENTS // len(means)
    for _ in range(_EM_STEPS):
        parts = (
            footnote_means(means[:, None]),
            variances,
            logit(splits[:, None]),
            np.log(weights[..., None]),
        )
        prior = Hyperparameters(*(part.astype(np.float32) for part in parts))
        level_counts = np.full_like(weights, _PSEUDO_COUNT / len(levels))
        split_counts = np.full(inner, _PSEUDO_COUNT)
        for start in range(0, coefficients.shape[1], batch):
            posterior = Posterior(coefficients[:, start : start + batch], prior, noise_variance)
            is_leaf = reach(posterior.split_probabilities, d_max)
            is_split = is_leaf[:inner] * posterior.split_probabilities
            is_leaf[:inner] -= is_split
            assert posterior.responsibilities is not None
            level_counts += np.einsum("lnt,nt->ln", posterior.responsibilities, is_leaf)
            split_counts += is_split.sum(axis=1)
        weights = level_counts / level_counts.sum(axis=0)
        splits = split_counts / (split_counts + level_counts.sum(axis=0)[:inner])
    return weights, splits


def fit_prior(pictures: Iterable[Picture], d_max: int, *, resize: bool, seed: int) -> Prior:
    side, rng = 2**d_max, np.random.default_rng(seed)
    brightness, chroma = _Reservoir(side**2, rng), _Reservoir(side**2, rng)
    total, total_square, total_contrast, count = np.zeros(side**2), 0.0, 0.0, 0
    for picture in pictures:
        image, valid = picture.pixels, picture.valid
        level = nominal_level(image)
        image_contrast = contrast(image) / level
        if resize:
            image, valid = _shrunk(image, side), None
        for coefficients in _coefficients(image, valid, level, side):
            grey = coefficients[:, 0]
            total += grey.sum(axis=1)
            total_square += np.sum(grey**2)
            total_contrast += image_contrast * grey.shape[1]
            count += grey.shape[1]
            coefficients[0] = 0  # the fitted prior sets each tile's mean aside
            brightness.add(grey)
            chroma.add(coefficients[:, 1:].reshape(side**2, -1))
    if count == 0:
        raise PriorError(f"no image holds a whole {side}×{side} tile to train on")
    means = total / count
    variance = max(total_square / count - means @ means, 0) / side**2
    typical = total_contrast / count or 1.0
    levels = np.geomspace(*_LEVEL_RANGE, _LEVELS) ** 2
    detail = np.append(0, means[1:]) / typical
    weights, splits = fit_mixtures(
        brightness.sample() / np.float32(typical), detail, levels, _GRAIN**2
    )
    if chroma.sample().size:
        fitted = fit_mixtures(chroma.sample() / np.float32(typical), 0 * detail, levels, _GRAIN**2)
    else:
        lowered = np.zeros_like(weights)
        np.add.at(lowered, np.maximum(np.arange(_LEVELS) - _CHROMA_LEVELS_LOWER, 0), weights)
        fitted = lowered, splits
    return Prior(
        means,
        float(variance),
        typical,
        levels * typical**2,
        np.stack([weights, fitted[0]]),
        np.stack([splits, fitted[1]]),
    )
