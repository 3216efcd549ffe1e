"""A simulated camera. Noise arises on the raw mosaic, and is clipped and bent with the picture."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage, stats

from training.simulator.drawings import log_uniform, single, smooth_field
from training.simulator.sensors import blur_response, filtered, normal
from wpdenoise.core.colour import from_opponent, to_opponent

_HALVES = np.array([0.5, 1, 0.5], np.float32)


def _colour_matrix(rng: Generator) -> np.ndarray:
    """Return a matrix from the sensor's colours to the screen's, which keeps grey grey."""
    reach = np.array([[0, 0.9, 0.25], [0.4, 0, 0.45], [0.15, 0.9, 0]])
    matrix = -reach * rng.uniform(0, 1, (3, 3)) ** 0.7 * rng.choice([0.3, 1, 1, 1])
    return single(matrix + np.diag(1 - matrix.sum(axis=1)))


def _tone_curve(rng: Generator) -> Callable[[np.ndarray], np.ndarray]:
    power, toe = 1 / rng.uniform(1.8, 2.6), log_uniform(rng, 0.001, 0.03)
    contrast = float(rng.choice([0, rng.uniform(0, 1)]))

    def curve(linear: np.ndarray) -> np.ndarray:
        value = (np.clip(linear, 0, 1) + toe) ** power - toe**power
        value /= (1 + toe) ** power - toe**power
        return value + contrast * value * (1 - value) * (2 * value - 1)

    return curve


def _srgb(linear: np.ndarray) -> np.ndarray:
    linear = np.clip(linear, 0, 1)
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def _demosaic(mosaic: np.ndarray, site: np.ndarray, guidance: float, directed: bool) -> np.ndarray:
    """Interpolate green, then the other colours' differences from `guidance` times green."""
    padded = np.pad(mosaic, 2, "reflect")
    greens, slopes = [], []
    for lines in (padded[2:-2], padded[:, 2:-2].T):
        bend = 2 * lines[:, 2:-2] - lines[:, :-4] - lines[:, 4:]
        greens.append((lines[:, 1:-3] + lines[:, 3:-1]) / 2 + guidance * bend / 4)
        slopes.append(np.abs(lines[:, 1:-3] - lines[:, 3:-1]) + np.abs(bend))
    if directed:
        between = np.where(slopes[0] < slopes[1].T, greens[0], greens[1].T)
    else:
        between = (greens[0] + greens[1].T) / 2
    green = np.where(site == 1, mosaic, between)
    others = (mosaic - guidance * green) * np.stack([site == 0, site == 2])
    for axis in (1, 2):
        others = ndimage.convolve1d(others, _HALVES, axis, mode="mirror")
    return np.stack([others[0] + guidance * green, green, others[1] + guidance * green])


def _reduced(rng: Generator, noise: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Pass noise through a camera's own noise reduction and sharpening."""
    size = noise.shape[-1]
    softening = blur_response(size, rng.choice([0, rng.uniform(0.2, 0.9)]))
    amount = rng.choice([0, rng.uniform(0, 2)])
    brightness = softening * (1 + amount * (1 - blur_response(size, rng.uniform(0.6, 1.8))))
    chroma = brightness
    if rng.random() < 0.8:
        leak = rng.choice([0, log_uniform(rng, 0.02, 0.4)])
        chroma = leak + (1 - leak) * blur_response(size, log_uniform(rng, 0.5, 3.5))
        chroma = chroma * rng.uniform(0.4, 1.2)
    noise = filtered(to_opponent(noise), [brightness, chroma, chroma])
    if rng.random() < 0.3:  # coring leaves heavy tails
        detail = noise[0] - ndimage.uniform_filter(noise[0], rng.choice([3, 5]))
        limit = rng.uniform(0.3, 1.5) * detail.std()
        noise[0] -= rng.uniform(0.3, 0.9) * np.clip(detail, -limit, limit)
    if rng.random() < 0.3:  # edge-aware smoothing leaves more noise near detail
        edges = ndimage.gaussian_gradient_magnitude(clean.mean(axis=0), 1.2)
        noise *= 1 + rng.uniform(0, 0.8) * np.tanh(edges / log_uniform(rng, 0.005, 0.04))
    return from_opponent(noise)


def _lift(expected: np.ndarray, read: float) -> np.ndarray:
    """Return how much clipping at zero adds to the mean of Poisson counts with read noise."""
    means, counts = np.linspace(0, 7, 50) ** 2, np.arange(40)
    by_count = read * stats.norm.pdf(counts / read) - counts * stats.norm.sf(counts / read)
    return np.interp(expected, means, stats.poisson.pmf(counts, means[:, None]) @ by_count)


def photograph(
    rng: Generator, scene: np.ndarray, *, reduces_noise: bool, plain: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return what a camera makes of an RGB scene, without noise and with it.

    A `plain` development has the sRGB curve, and no style of its own.
    """
    size = scene.shape[-1]
    linear = scene**2.2
    if rng.random() < (0.15 if reduces_noise else 0.5):
        linear = linear * log_uniform(rng, 0.05, 1)
    if rng.random() < 0.3:  # strong colours leave a channel near black
        linear = linear * single(rng.permutation([1, *rng.random(2) ** 2]))[:, None, None]
    matrix, curve = _colour_matrix(rng), _srgb if plain else _tone_curve(rng)
    site = (np.indices((size, size)) + rng.integers(2, size=(2, 1, 1))) % 2
    site = site[0] + site[1]
    mosaic = np.choose(site, np.tensordot(np.linalg.inv(matrix), linear, 1)).clip(0)
    balance = single([rng.uniform(1.1, 2.6), 1, rng.uniform(1.1, 2.8)])[site]
    full = log_uniform(rng, *((80, 6000) if reduces_noise else (15, 3000)))
    photons = full / balance
    if rng.random() < 0.3:  # the correction of vignetting
        photons = photons * np.exp(rng.uniform(0, 0.4) * smooth_field(rng, size, 3))
    read = min(log_uniform(rng, 0.5, 6), 0.03 * full)
    noisy = single((rng.poisson(mosaic * photons) + read * normal(rng, site.shape)) / photons)
    if rng.random() < (0.4 if plain else 0.7):
        # Clipped raw counts look like few photons, so the truth is their mean over many shots.
        noisy = np.maximum(noisy, 0)
        mosaic = single(mosaic + _lift(mosaic * photons, read) / photons)
    guidance, directed = float(rng.choice([0, 1, 1, 1, rng.random()])), rng.random() < 0.5
    clean, noisy = (
        curve(np.tensordot(matrix, _demosaic(each, site, guidance, directed), 1))
        for each in (mosaic, noisy)
    )
    return clean, clean + _reduced(rng, noisy - clean, clean) if reduces_noise else noisy
