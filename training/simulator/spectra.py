"""Gaussian noise of any spectrum: bands, ridges, streaks, power laws, and a tomogram's."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from training.simulator.drawings import log_uniform, pick, single
from training.simulator.sensors import filtered, normal

_SECTORS = 14

# Each spectrum takes the frequencies along and across some direction, and gives an amplitude.
Frequencies = tuple[np.ndarray, np.ndarray]


def frequencies(size: int, angle: float) -> Frequencies:
    down, across = single(fft.fftfreq(size))[:, None], single(fft.rfftfreq(size))
    sine, cosine = single([np.sin(angle), np.cos(angle)])
    return down * sine + across * cosine, down * cosine - across * sine


def _white(rng: Generator, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    return np.ones_like(along)


def _smeared(rng: Generator, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    length, width = log_uniform(rng, 0.5, 12), rng.choice([0, log_uniform(rng, 0.3, 1.5)])
    if rng.random() < 0.4:
        return np.abs(np.sinc(2.5 * length * along)) * np.exp(-20 * (width * across) ** 2)
    return np.exp(-20 * ((length * along) ** 2 + (width * across) ** 2))


def _ring(rng: Generator, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    radius = log_uniform(rng, 0.07, 0.5)
    return np.exp(-(((np.hypot(along, across) / radius - 1) / log_uniform(rng, 0.1, 0.7)) ** 2))


def _wave(rng: Generator, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    centre, widths = log_uniform(rng, 0.07, 0.5), [log_uniform(rng, 0.015, 0.15) for _ in range(2)]
    return np.exp(-(((np.abs(along) - centre) / widths[0]) ** 2) - (across / widths[1]) ** 2)


def _power_law(rng: Generator, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    power = rng.uniform(-1.1, -0.25) if rng.random() < 0.6 else rng.uniform(0.3, 2)
    radius = np.hypot(along, across * rng.choice([1, 1, 0]))
    return (radius + log_uniform(rng, 0.005, 0.05)) ** power


def _band_limited(rng: Generator, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    first, second = rng.uniform(0.12, 0.55, 2)
    if rng.random() < 0.5:
        return np.hypot(along, across) < first
    return (np.abs(along) < first) & (np.abs(across) < second)


def _echoes(rng: Generator, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """That of a small kernel with a few random taps."""
    response = np.ones(along.shape, np.complex64)
    for step_along, step_across in rng.integers(-3, 4, (rng.integers(1, 5), 2)):
        phase = 2 * np.pi * (step_along * along + step_across * across)
        response += rng.uniform(-0.9, 1) * np.exp(1j * single(phase))
    return np.abs(response)


def _lines(rng: Generator, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """White noise, under offsets that run a long way."""
    length = log_uniform(rng, 15, 200)
    return 1 + length**0.5 * log_uniform(rng, 0.2, 1.2) * np.exp(-((length * along) ** 2))


_SPECTRA = {
    _white: 0.14,
    _smeared: 0.22,
    _ring: 0.12,
    _wave: 0.11,
    _power_law: 0.18,
    _band_limited: 0.08,
    _echoes: 0.1,
    _lines: 0.05,
}


def any_response(rng: Generator, size: int) -> np.ndarray:
    """Return the frequency response of a sum of a few kinds of noise, of about unit power."""
    power = np.zeros((size, size // 2 + 1), np.float32)
    for _ in range(rng.choice([1, 1, 1, 2, 2, 3])):
        spectrum = pick(rng, _SPECTRA)
        is_upright = spectrum is _lines or rng.random() < 0.55
        angle = rng.integers(2) * np.pi / 2 if is_upright else rng.uniform(0, np.pi)
        part = single(spectrum(rng, *frequencies(size, angle))) ** 2
        power += log_uniform(rng, 0.15, 1) * part / (part.mean() + 1e-12)
    power[0, 0] = 0
    return np.sqrt(power / power.mean() + rng.choice([0, log_uniform(rng, 0.003, 0.3)]))


def coloured(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return noise of unit variance, with one random spectrum for all planes."""
    noise = filtered(normal(rng, shape), [any_response(rng, shape[-1])])
    return noise / noise.std()


def back_projected(rng: Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a tomogram's noise and its level. Rays that cross more of the body are noisier."""
    rows, columns = single(np.indices((size, size)) / size - rng.uniform(0.2, 0.8, (2, 1, 1)))
    along, across = frequencies(size, 0)
    radius, direction = np.hypot(along, across), np.arctan2(across, along)
    ramp = radius ** rng.uniform(0.3, 0.6) * np.exp(-((radius / log_uniform(rng, 0.2, 0.9)) ** 2))
    long, tilt = log_uniform(rng, 0.35, 1.2), rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
    short, density = long * rng.uniform(0.35, 0.95), rng.uniform(1, 5.5)
    white = fft.rfft2(normal(rng, (size, size)))
    noise, variance = np.zeros((2, size, size), np.float32)
    for angle in np.arange(_SECTORS) * np.pi / _SECTORS:
        turn = np.abs((direction - angle + np.pi / 2) % np.pi - np.pi / 2) * _SECTORS / np.pi
        part = fft.irfft2(white * single(ramp * np.maximum(1 - turn, 0)), (size, size))
        width = np.hypot(long * np.cos(angle - tilt), short * np.sin(angle - tilt))
        offset = (rows * np.sin(angle) + columns * np.cos(angle)) / width
        weight = single(np.exp(density * short / width * np.sqrt(np.maximum(1 - offset**2, 0))))
        noise += weight * part
        variance += weight**2
    return noise / noise.std(), np.sqrt(variance / variance.mean())
