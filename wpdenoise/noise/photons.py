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
# A ground lies within so many σ of its end of the range.
_GROUND = 3
_ROUNDS = 3
# In photons a pixel. Anything fainter is the trace of single photons, and must not be raised.
_FAINTEST_OBJECT = 0.1


def has_few_photons(picture: Picture, noise: NoiseModel) -> bool:
    """Return whether these are bare counts, many of them zero."""
    if noise.kind == "white" or noise.scale > _WIDEST_GRAIN or picture.curve:
        return False
    step, black = 1 + picture.pixels.size // 2**18, picture.clipping[0]
    heights = np.abs(picture.pixels[::step].astype(np.float64) - black)
    heights = heights if picture.valid is None else heights[picture.valid[::step]]
    lit = heights[heights > 0]
    if not lit.size or lit.size > 0.98 * heights.size:
        return False
    if noise.kind != "poisson" and np.unique(lit).size > _MOST_COUNTS:
        return False
    # Empty pixels beside a smooth spread of values are a mask, or clipped noise.
    mean = abs(pixel_sample(picture.pixels).mean() - black)
    return lit.min() > 0.3 * noise.levels.min() and noise.sigma > _NOISY * mean


def is_black_on_white(picture: Picture, noise: NoiseModel) -> bool:
    """Return whether a picture's ground lies at its bright end, and is quietest there.

    One in colour must also be bare counts, as photographs against a white sky are like that too.
    """
    if noise.kind == "white" or picture.curve:
        return False
    (low, high), middle = picture.clipping, np.median(pixel_sample(picture.pixels))
    if high - middle >= min(_GROUND * noise.sigma, middle - low):
        return False
    is_quietest = picture.pixels.shape[2] == 1 and noise.levels[0, -1] <= noise.levels[0, 0]
    return is_quietest or has_few_photons(picture.negative(), noise)


def _hats(size: int) -> np.ndarray:
    """Return ``(knots, size)`` triangles that sum to one at every pixel."""
    knots = np.arange(0, size - 1 + CELL, CELL)
    return np.maximum(1 - np.abs(np.arange(size) - knots[:, None]) / CELL, 0).astype(np.float32)


class _Neighbourhoods:
    def __init__(self, height: int, width: int) -> None:
        self._down, self._across = _hats(height), _hats(width)
        self.areas = np.outer(self._down.sum(1), self._across.sum(1))

    def sums(self, plane: np.ndarray) -> np.ndarray:
        return self._down @ plane @ self._across.T

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Interpolate one value per neighbourhood to every pixel."""
        return self._down.T @ values @ self._across

    def brightness(self, light: np.ndarray, least: float) -> np.ndarray:
        """Return how far each pixel belongs to a bright object, and not to the background."""
        typical = self.spread(self.sums(light) / self.areas)
        return np.clip((light - least) / (typical + 1e-30) - 1.25, 0, 1)


def _scaled(
    light: np.ndarray, counts: np.ndarray, bright: np.ndarray, around: _Neighbourhoods
) -> np.ndarray:
    # Where a part has hardly any of the light, its ratio is left near one.
    prior = 1e-3 * around.sums(light) + 1e-30
    for _ in range(_ROUNDS):
        factor = np.zeros_like(light)
        for share in (bright, 1 - bright):
            seen, given = (around.sums(share * each) for each in (counts, light))
            factor += share * around.spread((seen + prior) / (given + prior))
        light *= factor
    return light


def with_light_kept(picture: Picture, mean: np.ndarray, *, is_counted: bool) -> np.ndarray:
    """Scale the estimate ``(channels, H, W)`` smoothly, until each neighbourhood has its photons.

    The prior pulls an estimate by a few percent. The background and the bright objects on it are
    pulled differently, so each has factors of its own. For counts the pull is a share of the noise,
    which can be all of a dim background. No factor brings that back, so it is shifted first.
    """
    around = _Neighbourhoods(*picture.pixels.shape[:2])
    valid = True if picture.valid is None else picture.valid
    black = picture.clipping[0] if is_counted else 0.0
    for plane, counts in zip(mean, np.moveaxis(picture.pixels, 2, 0)):
        light, counts = plane - black, (counts - np.float64(black)) * valid
        least = 0.0
        if is_counted and (counts > 0).any():
            least = _FAINTEST_OBJECT * counts[counts > 0].min()
            dim = (1 - around.brightness(np.maximum(light, 0) * valid, least)) * valid
            light += around.spread(around.sums(dim * (counts - light)) / (around.sums(dim) + 1))
        light = np.maximum(light, 0) * valid
        if light.any():
            plane[...] = _scaled(light, counts, around.brightness(light, least), around) + black
    return mean
