"""Noise that the frames of a stack have in common, from none of it to all."""

from io import BytesIO

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageSequence

from training.simulator import sensors
from training.simulator.drawings import log_uniform, single
from training.simulator.scenes import Scene
from training.simulator.sequences import frames_of, sheet_of

# How many frames at the end of a sheet are used up.
SPARE = 2
_PATTERN_SHARE, _MIXED_SHARE, _CODED_SHARE = 0.22, 0.14, 0.1
_DARK_SHARE = 0.35


def _with_pattern(rng: Generator, clean: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Return frames with a part of their noise replaced by the last frame's."""
    share = log_uniform(rng, 0.02, 0.3) if rng.random() < 0.5 else rng.uniform(0.2, 0.95)
    noise = noisy - clean
    pattern = noise[-1].copy()
    if rng.random() < 0.2:  # a few pixels make most of it
        pattern = pattern * np.exp(0.6 * sensors.normal(rng, pattern.shape[1:]) - 0.36)
    noise[-1] = noise[0, :, ::-1]
    return clean + share**0.5 * pattern + (1 - share) ** 0.5 * noise


def _mixing(rng: Generator, count: int) -> np.ndarray:
    """Return a matrix along the stack that repeats, averages or interpolates its frames."""
    times, style = np.arange(count - SPARE)[:, None], rng.random()
    if style < 0.3:
        factor = rng.choice([1.25, 1.5, 2, 2, 2.5, 3])
        weights = 1.0 * (np.arange(count) == (times + rng.uniform(0, factor)) // factor)
    elif style < 0.6:
        age, length = np.arange(count) - times, rng.integers(2, SPARE + 2)
        weights = (age >= 0) * (age < length) * rng.choice([1, rng.uniform(0.1, 1)]) ** np.abs(age)
    else:
        places = times / log_uniform(rng, 1.05, 3.5) + rng.random()
        weights = np.maximum(1 - np.abs(np.arange(count) - places), 0)
    return single(weights / weights.sum(axis=1, keepdims=True))


def _as_video(rng: Generator, frames: np.ndarray) -> np.ndarray:
    """Pass frames in 0-1 through AV1, which codes each from the last."""
    levels = np.moveaxis(np.rint(255 * frames.clip(0, 1)).astype(np.uint8), 1, 3)
    file, (first, *others) = BytesIO(), map(Image.fromarray, levels.squeeze())
    quality = int(rng.integers(55, 90))
    first.save(file, "AVIF", save_all=True, append_images=others, quality=quality, max_threads=1)
    decoded = [
        np.array(each.convert(first.mode)) for each in ImageSequence.Iterator(Image.open(file))
    ]
    return single(np.moveaxis(np.reshape(decoded, levels.shape), 3, 1) / 255)


def any_sharing(rng: Generator, scene: Scene, size: int) -> Scene:
    """Return a sheet of frames, which may now share some of their noise."""
    clean, noisy = frames_of(scene.clean, size), frames_of(scene.noisy, size)
    kind, sigma = rng.random(), scene.sigma
    if kind < _PATTERN_SHARE:
        noisy = _with_pattern(rng, clean, noisy)
    elif kind < _PATTERN_SHARE + _MIXED_SHARE:
        mixing = _mixing(rng, len(clean))
        clean, noisy = (np.tensordot(mixing, each, 1) for each in (clean, noisy))
        sigma *= float(np.sqrt(np.square(mixing).sum(axis=1).mean()))
        if rng.random() < 0.3:  # a codec never repeats exactly
            noisy += rng.uniform(0, 0.25) * np.std(noisy - clean) * sensors.normal(rng, noisy.shape)
    if scene.kind == "white" and rng.random() < _CODED_SHARE:
        # A codec smears the pixels that were clipped at black, which leaves a cast.
        black = np.quantile(clean, rng.uniform(0.3, 0.9)) * (rng.random() < _DARK_SHARE)
        clean, noisy, scene = (
            (clean - black).clip(0, 1),
            noisy - clean,
            scene._replace(kind="camera"),
        )
        noisy = _as_video(rng, clean + noisy)
    return scene._replace(clean=single(sheet_of(clean)), noisy=single(sheet_of(noisy)), sigma=sigma)
