"""Simulated noise. Each sensor takes a clean ``(channels, H, W)`` picture in 0-1 and adds to it."""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import fft, ndimage

from training.drawings import log_uniform, smooth_field
from wpdenoise.core.colour import from_opponent, to_opponent

_BILINEAR = np.array([[1, 2, 1], [2, 4, 2], [1, 2, 1]], np.float32) / 4
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], np.float32) / 4


def _normal(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def photon_counter(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Poisson counts with read noise; the gain may fluctuate, as a photomultiplier's does."""
    photons = log_uniform(rng, 1.5, 600) / max(float(clean.mean()), 0.02)
    counts = rng.poisson(clean * photons).astype(np.float32)
    variance = rng.choice([0.0, rng.uniform(0, 0.6)]) * counts + log_uniform(rng, 0.05, 5) ** 2
    noise = (counts + np.sqrt(variance) * _normal(rng, clean.shape)) / photons - clean
    if rng.random() < 0.25:  # a scanning detector smears along the line
        noise = noise + rng.uniform(-0.1, 0.4) * np.roll(noise, 1, axis=rng.choice([1, 2]))
    return (clean + noise).astype(np.float32)


def _demosaic(rng: Generator, noise: np.ndarray) -> np.ndarray:
    rows, columns = np.indices(noise.shape[1:]) + rng.integers(2, size=(2, 1, 1))
    site = rows % 2 + columns % 2
    red, green, blue = (noise[colour] * (site == colour) for colour in range(3))
    green = ndimage.convolve(green, _CROSS, mode="wrap")
    guidance = rng.choice([0.0, 1.0, 1.0, rng.random()])
    for plane in (red, blue):  # gradient correction: green borrows the other colours' detail
        around = sum(np.roll(plane, step, axis) for step in (-2, 2) for axis in (0, 1))
        green = green + guidance * 0.5 * (plane - around / 4)
    guide = np.float32(guidance) * green
    red, blue = (
        guide + ndimage.convolve(plane - guide * (site == colour), _BILINEAR, mode="wrap")
        for colour, plane in ((0, red), (2, blue))
    )
    return np.stack([red, green, blue]).astype(np.float32)


def _filtered(planes: np.ndarray, responses: list[np.ndarray]) -> np.ndarray:
    return fft.irfft2(fft.rfft2(planes) * np.array(responses, np.float32), planes.shape[1:])


def _blur_response(size: int, width: float, stretch: float = 1.0) -> np.ndarray:
    squared = (stretch * fft.fftfreq(size)[:, None]) ** 2 + (fft.rfftfreq(size) / stretch) ** 2
    return np.exp(-2 * np.pi**2 * width**2 * squared)


def _develop(rng: Generator, noise: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Pass noise through a camera's own noise reduction and sharpening."""
    size = noise.shape[-1]
    softening = _blur_response(size, rng.choice([0, rng.uniform(0.2, 0.8)]))
    amount = rng.choice([0, rng.uniform(0, 2)])
    brightness = softening * (1 + amount * (1 - _blur_response(size, rng.uniform(0.6, 1.8))))
    chroma = brightness
    if rng.random() < 0.75:
        leak = rng.choice([0, log_uniform(rng, 0.02, 0.4)])
        chroma = leak + (1 - leak) * _blur_response(size, log_uniform(rng, 0.5, 3.5))
        chroma = chroma * rng.uniform(0.4, 1.2)
    noise = _filtered(to_opponent(noise), [brightness, chroma, chroma])
    if rng.random() < 0.3:  # coring leaves heavy tails
        detail = noise[0] - ndimage.uniform_filter(noise[0], rng.choice([3, 5]))
        limit = rng.uniform(0.3, 1.5) * detail.std()
        noise[0] -= rng.uniform(0.3, 0.9) * np.clip(detail, -limit, limit)
    if rng.random() < 0.3:  # edge-aware smoothing leaves more noise near detail
        edges = ndimage.gaussian_gradient_magnitude(clean.mean(axis=0), 1.2)
        noise *= 1 + rng.uniform(0, 0.8) * np.tanh(edges / log_uniform(rng, 0.005, 0.04))
    return from_opponent(noise)


def camera(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Shot and read noise on a mosaic, then white balance, colour matrix and tone curve."""
    gamma, toe = rng.uniform(1.6, 2.6), log_uniform(rng, 0.03, 0.25)
    linear = (clean + toe) ** gamma
    slope = (clean + toe) ** (1 - gamma) / gamma
    shoulder = rng.choice([0, rng.uniform(0, 0.9)])
    slope *= 1 - shoulder * clean**2
    if rng.random() < 0.5:  # a contrast curve also flattens the shadows
        slope *= 1 - rng.uniform(0, 0.85) * np.exp(-clean / rng.uniform(0.04, 0.2))
    mixing = rng.uniform(0, 0.55)
    raw = (1 - mixing) * linear + mixing * linear.mean(axis=0)
    balance = np.array([rng.uniform(1.1, 2.5), 1, rng.uniform(1.1, 2.5)], np.float32)[:, None, None]
    variance = balance * raw + balance**2 * log_uniform(rng, 0.001, 0.15)
    noise = np.sqrt(variance) * _normal(rng, clean.shape)
    if rng.random() < 0.9:
        noise = _demosaic(rng, noise)
    noise = (noise - mixing * noise.mean(axis=0)) / (1 - mixing) * slope
    return _add_at_random_level(rng, clean, _develop(rng, noise.astype(np.float32), clean))


def correlated(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Gaussian noise with an arbitrary spectrum and an arbitrary dependence on brightness."""
    size, stretch = clean.shape[-1], np.exp(rng.choice([0, 0.3]) * rng.normal())
    responses = [
        _blur_response(size, rng.choice([0, log_uniform(rng, 0.3, widest)]), stretch)
        + rng.choice([0, log_uniform(rng, 0.02, 0.5)])
        for widest in (1.3, 2.5)
    ]
    if rng.random() < 0.4:
        responses[1] = responses[0]
    noise = _filtered(_normal(rng, clean.shape), [responses[0], responses[1], responses[1]])
    noise /= noise.std(axis=(1, 2), keepdims=True)
    noise[1:] *= log_uniform(rng, 0.08, 1.5)
    gains = np.exp(rng.normal(0, 0.2, (3, 1, 1)) + rng.normal(0, 0.4) * np.cos(np.pi * clean))
    return _add_at_random_level(rng, clean, from_opponent(noise) * gains)


def _add_at_random_level(rng: Generator, clean: np.ndarray, noise: np.ndarray) -> np.ndarray:
    if rng.random() < 0.3:  # vignetting correction and local tone mapping
        noise = noise * np.exp(rng.uniform(0, 0.25) * smooth_field(rng, clean.shape[-1], 3))
    return (clean + noise * (log_uniform(rng, 1.5, 24) / 255 / noise.std())).astype(np.float32)


def eight_bit(planes: np.ndarray) -> np.ndarray:
    return np.round(np.clip(planes, 0, 1) * 255) / np.float32(255)


def jpeg(rng: Generator, planes: np.ndarray) -> np.ndarray:
    pixels = np.round(np.clip(planes, 0, 1) * 255).astype(np.uint8)
    picture = Image.fromarray(pixels[0] if len(pixels) == 1 else pixels.transpose(1, 2, 0))
    quality = int(rng.integers(85, 99) if rng.random() < 0.8 else rng.integers(65, 85))
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=quality, subsampling=int(rng.choice([0, 1, 2, 2])))
    return np.atleast_3d(np.asarray(Image.open(file))).transpose(2, 0, 1) / np.float32(255)
