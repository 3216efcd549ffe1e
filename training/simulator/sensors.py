"""Simulated noise. Each sensor takes a clean ``(channels, H, W)`` picture in 0-1 and adds to it."""

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import fft

from training.simulator.drawings import log_uniform, single, smooth_field
from training.simulator.pictures import compressed
from wpdenoise.core.colour import from_opponent


def normal(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def filtered(planes: np.ndarray, responses: list[np.ndarray]) -> np.ndarray:
    return fft.irfft2(fft.rfft2(planes) * np.array(responses, np.float32), planes.shape[1:])


def blur_response(size: int, width: float, stretch: float = 1.0) -> np.ndarray:
    squared = (stretch * fft.fftfreq(size)[:, None]) ** 2 + (fft.rfftfreq(size) / stretch) ** 2
    return np.exp(-2 * np.pi**2 * width**2 * squared)


def _field(rng: Generator, size: int, responses: list[np.ndarray]) -> np.ndarray:
    """Return a plane of Gaussian noise of unit variance for each frequency response."""
    noise = filtered(normal(rng, (len(responses), size, size)), responses)
    return noise / noise.std(axis=(1, 2), keepdims=True)


def _add_at_random_level(
    rng: Generator, clean: np.ndarray, noise: np.ndarray, least: float, most: float
) -> np.ndarray:
    if rng.random() < 0.2:  # vignetting correction and local tone mapping
        noise = noise * np.exp(rng.uniform(0, 0.25) * smooth_field(rng, clean.shape[-1], 3))
    if rng.random() < 0.5:
        noise = noise * np.exp(rng.normal(0, 0.4) * np.cos(np.pi * clean))
    return single(clean + noise * (log_uniform(rng, least, most) / 255 / noise.std()))


def photon_counter(rng: Generator, clean: np.ndarray, photons: float) -> np.ndarray:
    """Poisson counts, `photons` at a value of 1, with read noise. The gain may fluctuate."""
    counts = rng.poisson(clean * photons).astype(np.float32)
    if rng.random() < 0.45:  # a photomultiplier gives each photon its own charge
        excess = rng.uniform(0.05, 1)
        counts = rng.standard_gamma(counts / excess, dtype=np.float32) * excess
    read = log_uniform(rng, 0.03, 3) * min(1, 0.5 * (photons * float(clean.mean())) ** 0.5)
    noise = (counts + read * normal(rng, clean.shape)) / photons - clean
    if rng.random() < 0.25:  # a scanning detector smears along the line
        noise = noise + rng.uniform(-0.1, 0.25) * np.roll(noise, 1, axis=rng.choice([1, 2]))
    return single(clean + noise)


def correlated(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Gaussian noise with an arbitrary spectrum."""
    size, stretch = clean.shape[-1], np.exp(rng.choice([0, 0.3]) * rng.normal())
    responses = [
        blur_response(size, rng.choice([0, log_uniform(rng, 0.3, widest)]), stretch)
        + rng.choice([0, log_uniform(rng, 0.02, 0.5)])
        for widest in (1.3, 2.5)
    ]
    if rng.random() < 0.4:
        responses[1] = responses[0]
    noise = _field(rng, size, [responses[0], responses[1], responses[1]][: len(clean)])
    noise[1:] *= log_uniform(rng, 0.08, 1.5)
    gains = np.exp(rng.normal(0, 0.2, (len(clean), 1, 1)))
    return _add_at_random_level(rng, clean, from_opponent(noise) * gains, 1.5, 30)


def unbalanced(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """White noise with its own level in red, green and blue, as after white balance."""
    gains = single([log_uniform(rng, 1.2, 3), 1, log_uniform(rng, 1.2, 3)])
    gains = gains if rng.random() < 0.7 else rng.permutation(gains)
    sigma = log_uniform(rng, 3, 35) / 255 / gains.mean()
    return clean + sigma * gains[:, None, None] * normal(rng, clean.shape)


def grain(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Film grain several pixels wide, perhaps with a scanner's fine noise over it."""
    response = blur_response(clean.shape[-1], log_uniform(rng, 0.7, 2.8))
    noise = _field(rng, clean.shape[-1], [response] * len(clean))
    noise[1:] *= rng.choice([0.02, 1, log_uniform(rng, 0.15, 1)])
    noise += rng.choice([0, 0, log_uniform(rng, 0.05, 0.6)]) * normal(rng, clean.shape)
    return _add_at_random_level(rng, clean, from_opponent(noise), 3, 26)


def blotches(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Fine grain under the wide blobs of colour that a camera's noise reduction leaves."""
    size = clean.shape[-1]
    fine = blur_response(size, rng.choice([0, rng.uniform(0.3, 0.8)]))
    noise = _field(rng, size, [fine] * 3)
    noise[1:] *= log_uniform(rng, 0.08, 0.8)
    wide = blur_response(size, log_uniform(rng, 1.5, 6))
    noise[1:] += log_uniform(rng, 0.3, 1.5) * _field(rng, size, [wide] * 2)
    return _add_at_random_level(rng, clean, from_opponent(noise), 2.5, 18)


def heavy_tailed(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Noise of mean zero with far more outliers than a Gaussian has, on one side or both.

    At least one pixel in a hundred is in the tail. Rarer ones may be stars, and are left alone.
    """
    noise, style = normal(rng, clean.shape), rng.random()
    shape = clean.shape if rng.random() < 0.7 else clean.shape[1:]
    if style < 0.2:
        noise = rng.standard_t(rng.uniform(2.5, 6), clean.shape)
    elif style < 0.35:
        noise = rng.choice([-1, 1]) * rng.standard_gamma(log_uniform(rng, 0.5, 4), clean.shape)
    else:
        sizes = [rng.exponential(1, shape), rng.uniform(0.4, 1.6, shape), rng.normal(1, 0.2, shape)]
        signs = np.asarray([-1, -1, 1, rng.choice([-1, 1], shape)][rng.integers(4)])
        struck = rng.random(shape) < log_uniform(rng, 0.01, 0.12)
        noise = noise + struck * signs * sizes[rng.integers(3)] * log_uniform(rng, 3, 14)
    return _add_at_random_level(rng, clean, noise - noise.mean(), 3, 40)


def eight_bit(planes: np.ndarray) -> np.ndarray:
    return np.round(np.clip(planes, 0, 1) * 255) / np.float32(255)


def jpeg(rng: Generator, planes: np.ndarray, good_share: float = 0.8) -> np.ndarray:
    pixels = np.round(np.clip(planes, 0, 1) * 255).astype(np.uint8)
    picture = Image.fromarray(pixels[0] if len(pixels) == 1 else pixels.transpose(1, 2, 0))
    quality = int(rng.integers(85, 99) if rng.random() < good_share else rng.integers(65, 85))
    stored = compressed(picture, quality, int(rng.choice([0, 1, 2, 2])))
    return np.atleast_3d(np.asarray(stored)).transpose(2, 0, 1) / np.float32(255)
