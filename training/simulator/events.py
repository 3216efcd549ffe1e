"""Brief events in a stack, which a second pass must not average away.

They teach most when they are just plain to see, so they are sized by the scene's own noise.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from training.simulator.drawings import log_uniform, single
from training.simulator.scenes import Scene
from training.simulator.sequences import frames_of, gaussian_field

_SPOT_WIDTH = 1.3
# For white noise, and for the other kinds, which are fewer and come from those who measure.
_ACTIVE_SHARES, _FLASHING_SHARES = (0.08, 0.3), (0.35, 0.65)
# A change counts more in the loss from the first of these heights, and in full from the second.
# They are in the deviations of noise that is blurred to a spot's width.
_PLAIN_HEIGHTS, _MOST_EMPHASIS = (2, 4), 4


def _as_spots(planes: np.ndarray) -> np.ndarray:
    """Return the mean of ``(..., channels, H, W)`` over its channels, blurred to a spot's width."""
    return ndimage.gaussian_filter(planes.mean(axis=-3), _SPOT_WIDTH, axes=(-2, -1))


def emphasis_of(scene: Scene, count: int, size: int) -> np.ndarray:
    """Return what each pixel of a sheet's first frames counts in the loss.

    Brief events are too rare for the squared error to keep them, and they are what users measure.
    So a pixel counts more where it plainly differs from the mean of the frames on either side.
    """
    clean = frames_of(scene.clean, size)[:count]
    brief = _as_spots(ndimage.convolve1d(clean, [-0.5, 1, -0.5], axis=0, mode="mirror"))
    heights = np.abs(brief) / (_as_spots(scene.noisy - scene.clean).std() + 1e-9)
    return np.interp(heights, _PLAIN_HEIGHTS, (1, _MOST_EMPHASIS))


def sigma_for_spots(scene: Scene, light: float) -> float:
    """Return the σ of the white noise that would hide a spot as well as the scene's does.

    It is in the units of the picture that was exposed, whose mean was `light`.
    """
    blurred = _as_spots(scene.noisy - scene.clean)
    sigma = blurred.std() * 2 * _SPOT_WIDTH * np.sqrt(np.pi * len(scene.clean))
    return float(sigma * (light + 1e-3) / (np.abs(scene.clean).mean() + 1e-3))


def with_flashes(rng: Generator, stack: np.ndarray, sigma: float) -> np.ndarray:
    """Add spots that show in one frame, or fade over a few."""
    frames, channels, size, _ = stack.shape
    times, places, stack = np.arange(frames), np.arange(size), stack.copy()
    sign = 1 if rng.random() < 0.85 else -1
    for _ in range(int(log_uniform(rng, 1.5, 14) * frames)):
        width = log_uniform(rng, 0.7, 1.8 if rng.random() < 0.75 else 5)
        down, across = np.exp(-np.square((places - rng.uniform(0, size, (2, 1))) / width) / 2)
        spot = np.minimum(np.outer(down, across) * rng.choice([1, 1, 2]), 1)
        age = times - rng.integers(frames)
        course = (age >= 0) * float(rng.choice([0, 0, rng.uniform(0.2, 0.9)])) ** np.abs(age)
        tint = 1 - rng.choice([0, 0.8]) * rng.random((channels, 1, 1))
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
    return with_flashes(rng, stack, sigma) if rng.random() < _FLASHING_SHARES[is_real] else stack
