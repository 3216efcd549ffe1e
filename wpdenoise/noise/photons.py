"""Counts of so few photons that every one of them matters."""

import numpy as np

from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.units import pixel_sample

CELL = 48
# Beyond this, a pixel has no say worth the name in another's factor.
REACH = 4 * CELL
# Counts have noise of more than this share of their height up to about ten photons a pixel.
_NOISY = 0.3
# Counts that the estimator took for a camera's noise still have fine grain, and few values.
_WIDEST_GRAIN, _MOST_COUNTS = 1.5, 24
_ROUNDS = 3


def counts_few_photons(picture: Picture, noise: NoiseModel) -> bool:
    """Return whether the picture is bare counts, many of them zero."""
    if noise.kind == "white" or noise.scale > _WIDEST_GRAIN or picture.curve:
        return False
    step = 1 + picture.pixels.size // 2**18
    heights = picture.pixels[::step].astype(np.float64) - picture.clipping[0]
    lit = heights[heights > 0]
    if not lit.size or lit.size > 0.98 * heights.size:
        return False
    if noise.kind != "poisson" and np.unique(lit).size > _MOST_COUNTS:
        return False
    # Empty pixels beside a smooth spread of values are a mask, or clipped noise.
    mean = pixel_sample(picture.pixels).mean() - picture.clipping[0]
    return lit.min() > 0.3 * noise.levels.min() and noise.sigma > _NOISY * mean


def _hats(size: int) -> np.ndarray:
    """Return ``(knots, size)`` triangles that sum to one at every pixel."""
    knots = np.arange(0, size - 1 + CELL, CELL)
    return np.maximum(1 - np.abs(np.arange(size) - knots[:, None]) / CELL, 0).astype(np.float32)


def with_light_kept(picture: Picture, mean: np.ndarray, black: float) -> np.ndarray:
    """Scale the estimate ``(channels, H, W)`` smoothly, until each neighbourhood has its photons.

    The prior pulls an estimate by a few percent. The background and the bright objects on it are
    pulled differently, so each has factors of its own.
    """
    height, width, _ = picture.pixels.shape
    down, across = _hats(height), _hats(width)
    valid = True if picture.valid is None else picture.valid
    for plane, counts in zip(mean, np.moveaxis(picture.pixels, 2, 0)):
        light, counts = np.maximum(plane - black, 0) * valid, (counts - np.float64(black)) * valid
        if not light.any():
            continue
        totals = down @ light @ across.T
        typical = down.T @ (totals / np.outer(down.sum(1), across.sum(1))) @ across
        # Where a part has hardly any of the light, its ratio is left near one.
        prior = 1e-3 * totals + 1e-30
        bright = np.clip(light / (typical + 1e-30) - 1.25, 0, 1)
        for _ in range(_ROUNDS):
            factor = np.zeros_like(light)
            for share in (bright, 1 - bright):
                seen, given = (down @ (share * each) @ across.T for each in (counts, light))
                factor += share * (down.T @ ((seen + prior) / (given + prior)) @ across)
            light *= factor
        plane[...] = light + black
    return mean
