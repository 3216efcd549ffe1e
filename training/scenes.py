"""Pairs of clean and noisy pictures, with the noise model that each pair really has."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training import pictures, sensors
from training.drawings import cells, log_uniform, stars
from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.core.tiling import extract_tiles
from wpdenoise.noise.curve import fit_curve
from wpdenoise.noise.model import NoiseModel, white_noise

SIZE = 256
# Photographs carry about this much grain of their own, so less cannot be told from none.
_LEAST_NOISE = 0.3 / 255


@dataclass
class Scene:
    clean: np.ndarray
    noisy: np.ndarray
    noise: NoiseModel


def in_channels(rng: Generator, picture: np.ndarray, channels: int) -> np.ndarray:
    """Reduce colour ``(3, ...)`` to one channel, when grey is asked for."""
    if channels == 3:
        return picture
    weights = [0.299, 0.587, 0.114] if rng.random() < 0.7 else np.eye(3)[rng.integers(3)]
    return np.tensordot(np.asarray(weights, np.float32), picture, 1)[None]


def clean_picture(rng: Generator, photos: list[Image.Image], *, enlarged: float) -> np.ndarray:
    """Return a picture; a share is `enlarged`, as soft as a many-megapixel photograph is."""
    if rng.random() < 0.2:
        picture = pictures.drawing(rng, photos, SIZE)
        if rng.random() < enlarged:
            picture = ndimage.gaussian_filter(picture, (0, *[rng.uniform(0.4, 1.3)] * 2))
    else:
        zoom = log_uniform(rng, 1.1, 3) if rng.random() < enlarged else rng.choice([1, 0.8])
        picture = pictures.photograph(rng, photos, SIZE, zoom)
    picture = pictures.recolour(rng, picture)
    if rng.random() < 0.25:
        picture = picture * log_uniform(rng, 0.3, 1.3)
    return np.clip(picture, 0, 1).astype(np.float32)


def measure_noise(kind: str, noisy: np.ndarray, residual: np.ndarray) -> NoiseModel:
    """Return the model that a perfect estimator would report."""
    tiles = extract_tiles(to_opponent(residual), 8, 4)
    energy = walsh.forward(tiles).reshape(64, len(noisy), -1) ** 2 + _LEAST_NOISE**2
    variance = energy.mean(axis=0)
    spectrum = energy.mean(axis=2) / variance.mean(axis=1)
    brightness = extract_tiles(noisy.mean(axis=0)[None], 8, 4).mean(axis=(0, 1)).ravel()
    knots, variances = fit_curve(brightness, variance, np.ones_like(variance))
    return NoiseModel(kind, knots, np.sqrt(variances), np.sqrt(spectrum.T))


def real_scene(rng: Generator, photos: list[Image.Image], channels: int) -> Scene:
    """Return a scene from a simulated microscope or camera."""
    clean = clean_picture(rng, photos, enlarged=0.6)
    if rng.random() < (0.4 if channels == 1 else 0.15):
        kind, jpeg_share = "poisson", 0.08
        clean = in_channels(rng, clean, channels) ** rng.choice([1.0, 2.2]).item()
        clean = clean * rng.uniform(0.3, 1)
        noisy = sensors.photon_counter(rng, clean)
    else:
        kind, jpeg_share = "camera", 0.5
        noisy = (sensors.camera if rng.random() < 0.75 else sensors.correlated)(rng, clean)
        clean, noisy = in_channels(rng, np.stack([clean, noisy], axis=1), channels).swapaxes(0, 1)
    if rng.random() < jpeg_share:
        kind, noisy = "camera", sensors.jpeg(rng, noisy)
    elif rng.random() < 0.8:
        noisy = sensors.eight_bit(noisy)
    return Scene(clean, noisy, measure_noise(kind, noisy, noisy - clean))


def few_photon_scene(
    rng: Generator, photos: list[Image.Image], channels: int, size: int = SIZE
) -> Scene:
    """Return bare counts, so few that many pixels have none."""
    if rng.random() < 0.25:
        picture = (cells if rng.random() < 0.7 else stars)(rng, size)
    else:
        picture = pictures.photograph(rng, photos, size, rng.choice([1, 2])) ** rng.choice(
            [1.0, 2.0]
        )
    clean = in_channels(rng, picture.astype(np.float32), channels)
    photons = log_uniform(rng, 0.12, 5) / max(float(clean.mean()), 0.02)
    noisy = (rng.poisson(clean * photons) / photons).astype(np.float32)
    knots = (
        np.quantile(clean.mean(axis=0), [0.05, 0.5, 0.97]) + np.array([0.02, 0.03, 0.04]) / photons
    )
    levels = np.tile(np.sqrt(knots / photons), (channels, 1))
    return Scene(clean, noisy, NoiseModel("poisson", knots, levels, np.ones((channels, 64))))


def white_scene(rng: Generator, photos: list[Image.Image], channels: int) -> Scene:
    clean = in_channels(rng, clean_picture(rng, photos, enlarged=0.15), channels)
    sigma = log_uniform(rng, 2, 90) / 255
    noisy = clean + sigma * rng.standard_normal(clean.shape, np.float32)
    if rng.random() < 0.5:
        noisy = sensors.eight_bit(noisy)
    return Scene(clean, noisy, white_noise(sigma, channels))


def noiseless_scene(rng: Generator, photos: list[Image.Image], channels: int) -> Scene:
    clean = in_channels(rng, clean_picture(rng, photos, enlarged=0.15), channels)
    stored = sensors.jpeg(rng, clean) if rng.random() < 0.2 else sensors.eight_bit(clean)
    return Scene(clean, stored, white_noise(0.0, channels))
