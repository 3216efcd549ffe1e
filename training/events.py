"""Brief events in a stack, which a second pass must not average away.

They teach most when they are just plain to see, so they are sized by the scene's own noise.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from training.drawings import log_uniform, single
from training.scenes import Scene
from training.sequences import gaussian_field

_SPOT_WIDTH = 1.3
# For white noise, and for the other kinds, which are fewer and come from those who measure.
_ACTIVE_SHARES, _FLASHING_SHARES = (0.08, 0.3), (0.35, 0.65)


def sigma_for_spots(scene: Scene, light: float) -> float:
    """Return the σ of the white noise that would hide a spot as well as the scene's does.

    It is in the units of the picture that was exposed, whose mean was `light`.
    """
    blurred = ndimage.gaussian_filter(np.mean(scene.noisy - scene.clean, axis=0), _SPOT_WIDTH)
    sigma = blurred.std() * 2 * _SPOT_WIDTH * np.sqrt(np.pi * len(scene.clean))
    return float(sigma * (light + 1e-3) / (np.abs(scene.clean).mean() + 1e-3))


def _with_flashes(rng: Generator, stack: np.ndarray, sigma: float) -> np.ndarray:
    """Add spots that show in one frame, or fade over a few."""
    frames, _, size, _ = stack.shape
    times, places, stack = np.arange(frames), np.arange(size), stack.copy()
    sign = 1 if rng.random() < 0.85 else -1
    for _ in range(int(log_uniform(rng, 1.5, 14) * frames)):
        width = log_uniform(rng, 0.7, 1.8 if rng.random() < 0.75 else 5)
        down, across = np.exp(-np.square((places - rng.uniform(0, size, (2, 1))) / width) / 2)
        spot = np.minimum(np.outer(down, across) * rng.choice([1, 1, 2]), 1)
        age = times - rng.integers(frames)
        course = (age >= 0) * float(rng.choice([0, 0, rng.uniform(0.2, 0.9)])) ** np.abs(age)
        tint = 1 - rng.choice([0, 0.8]) * rng.random((3, 1, 1))
        light = single(sign * sigma * log_uniform(rng, 2.5, 12) * spot * tint)
        stack += single(course)[:, None, None, None] * light
    return stack


def with_activity(rng: Generator, stack: np.ndarray, sigma: float) -> np.ndarray:
    """Add a crowd of cells that each fire and fade by themselves, as in calcium imaging."""
    frames, _, size, _ = stack.shape
    count, lead = int(size**2 / log_uniform(rng, 15, 200)), 8
    fires = rng.random((lead + frames, count)) < log_uniform(rng, 0.02, 0.35)
    traces = signal.lfilter([1], [1, -rng.uniform(0.1, 0.9)], rng.exponential(fires), axis=0)
    traces = (traces[lead:] + rng.uniform(0, 2) * rng.random(count)) * rng.lognormal(0, 0.5, count)
    points, width = np.zeros((frames, size * size)), log_uniform(rng, 0.6, 2.2)
    points[:, rng.choice(size * size, count, replace=False)] = traces
    cells = ndimage.gaussian_filter(points.reshape(frames, size, size), (0, width, width))
    cells *= 2 * np.pi * width**2 * log_uniform(rng, 1, 7)
    haze = gaussian_field(rng, frames, size, rng.uniform(2, 10), log_uniform(rng, 3, 30))
    light = sigma * (cells - cells.mean() / 2 + rng.uniform(0, 0.6) * haze)
    return single(stack * rng.uniform(0.2, 0.8) + light[:, None])


def with_events(rng: Generator, stack: np.ndarray, scene: Scene) -> np.ndarray:
    """Return the stack itself, or a copy with events. `scene` is a trial exposure of it."""
    is_real = scene.kind != "white"
    sigma = sigma_for_spots(scene, float(stack.clip(0, 1).mean())) if is_real else scene.sigma
    if rng.random() < _ACTIVE_SHARES[is_real]:
        stack = with_activity(rng, stack, sigma)
    return _with_flashes(rng, stack, sigma) if rng.random() < _FLASHING_SHARES[is_real] else stack
