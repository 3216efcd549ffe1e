"""Magnitudes of a complex signal, whose noise raises the dark parts."""

from dataclasses import replace
from functools import cache

import numpy as np

from wpdenoise.noise.assumed import found_noise
from wpdenoise.noise.differences import Measurement
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.units import pixel_sample, sample_blocks

# Without any signal, the mean is this many times the deviation.
_RAYLEIGH_RATIO = 1.913
_FEWEST_BLOCKS = 12
# What looks like air is believed up to this factor on the noise that the whole picture shows.
_MOST_OF_AIR = 1.4
# Amplitudes, in σ, between which the deviation is nearly a straight line.
_KNOTS = (0, 1, 1.5, 2, 3, 5, 12)
_FAR = 1e6


@cache
def _moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return amplitudes, and their magnitudes' means and deviations, under noise of 1."""
    amplitudes, magnitudes = np.linspace(0, 12, 241), np.linspace(0, 20, 801)
    weights = magnitudes * np.i0(np.outer(amplitudes, magnitudes)) * np.exp(-(magnitudes**2) / 2)
    means = weights @ magnitudes / weights.sum(axis=1)
    return amplitudes, means, np.sqrt(2 + amplitudes**2 - means**2)


def _sigma_of_background(picture: Picture) -> float | None:
    blocks = sample_blocks(picture.pixels[..., 0], picture.valid, 8, 4096)
    if len(blocks) < _FEWEST_BLOCKS:
        return None
    means = blocks.mean(axis=(1, 2))
    level = np.quantile(means, 0.03)
    for _ in range(8):  # climbs to the darkest mode
        chosen = np.abs(means - level) <= 0.18 * level
        level = means[chosen].mean() if chosen.any() else level
    if chosen.sum() < _FEWEST_BLOCKS or level > 1.05 * _RAYLEIGH_RATIO * blocks[chosen].std():
        return None
    return float(np.sqrt(np.mean(blocks[chosen] ** 2) / 2))


def _sigma_of_tissue(seen: NoiseModel, picture: Picture) -> float:
    values = pixel_sample(picture.pixels)
    brightness = seen.brightness if len(seen.brightness) > 1 else np.median(values, keepdims=True)
    levels = np.sqrt(np.mean(seen.levels**2, axis=0))
    if not levels.all():
        return 0.0
    _, means, deviations = _moments()
    return float(np.median(levels / np.interp(brightness / levels, means / deviations, deviations)))


def rician_noise(picture: Picture, measurement: Measurement | None) -> NoiseModel:
    """Return the noise of the real and imaginary parts.

    Air tells it best. But a masked brain has none, and its dark tissue only looks like some.
    """
    seen = found_noise(picture, "auto", None, measurement)
    sigma, of_air = _sigma_of_tissue(seen, picture), _sigma_of_background(picture)
    channels = picture.pixels.shape[2]
    if (
        of_air
        and of_air < _MOST_OF_AIR * (sigma or np.inf)
        and (seen.belief or picture.valid is None)
    ):
        return white_noise(of_air, channels)
    return replace(white_noise(sigma * seen.belief, channels), source=seen.source)


def magnitude_noise(sigma: float, spectrum: np.ndarray) -> NoiseModel:
    """Return the noise of the magnitudes themselves, which is weaker in the dark."""
    amplitudes, means, deviations = _moments()
    knots = np.searchsorted(amplitudes, _KNOTS)
    # A last knot far above them flattens the trend that the curve goes on with.
    brightness, levels = np.append(means[knots], _FAR), np.append(deviations[knots], 1)
    levels = np.tile(sigma * levels, (len(spectrum), 1))
    return NoiseModel("camera", sigma * brightness, levels, spectrum)


def without_floor(means: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    """Return the amplitudes whose magnitudes have these means."""
    amplitudes, table, _ = _moments()
    ratios = means / np.maximum(sigma, 1e-300)
    far = np.sqrt(np.maximum(1 - np.maximum(ratios, 1) ** -2.0, 0)) * means
    return np.where(ratios < table[-1], np.interp(ratios, table, amplitudes) * sigma, far)
