"""A noisy picture and its truth, as a denoiser is shown them."""

import numpy as np
from numpy.random import Generator

from training.simulator.drawings import log_uniform, single
from wpdenoise.core.colour import to_opponent
from wpdenoise.noise.model import NoiseModel
from wpdenoise.priors.conditions import image_conditions, tile_conditions

_STEEP_SHARE = 0.025
_LARGEST_HALF = 6e4

# Named arrays. Those of one feed have the same shapes.
Record = dict[str, np.ndarray]


def unit_of(level: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(level**2))


def halved_precision(values: np.ndarray) -> np.ndarray:
    return np.clip(values, -_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)


def make_example(
    clean: np.ndarray, noisy: np.ndarray, noise: NoiseModel, clipping: tuple[float, float]
) -> Record:
    """Return opponent planes in units of the noise, and what the network is told of that noise.

    The truth is kept as a difference, which half precision holds well however bright the picture.
    """
    level, conditions = tile_conditions(noisy, noise, clipping)
    unit = unit_of(level)
    return {
        "noisy": single(to_opponent((noisy - noisy.mean()) / unit)),
        "correction": halved_precision(to_opponent((clean - noisy) / unit)),
        "level": single(level / unit),
        "spectrum": single(noise.spectrum),
        "tile_conditions": conditions,
        "image_conditions": image_conditions(noise),
    }


def perhaps_moved(rng: Generator, layers: np.ndarray, share: float) -> np.ndarray:
    """Now and then, move ``(..., H, W)`` off the grid of tiles, and pad it as inference does.

    Mirrored noise would otherwise pass for structure.
    """
    if rng.random() > share:
        return layers
    down, across = rng.integers(1, 17, size=2)
    padding = [(0, 0)] * (layers.ndim - 2) + [(0, down), (0, across)]
    return np.pad(layers[..., down:, across:], padding, "symmetric")


def perhaps_on_steep_ground(rng: Generator, example: Record) -> Record:
    """Now and then, add a ramp or hills of up to a hundred σ a pixel, which no photograph has."""
    if rng.random() > _STEEP_SHARE:
        return example
    channels, _, size = example["noisy"].shape
    powers = np.vander(np.linspace(-1, 1, size), rng.choice([2, 2, 3, 5]), increasing=True)
    terms = rng.standard_normal((powers.shape[1],) * 2)
    terms[rng.random(terms.shape) < 0.4] = 0  # many slopes lie along an axis
    ground = powers @ terms @ powers.T * size / 2 * log_uniform(rng, 0.3, 100)
    ground = ground * np.append(1, rng.normal(0, 0.2, channels - 1))[:, None, None]
    faded = rng.choice([0, rng.random(), 1]) * (example["noisy"] + example["correction"])
    return example | {"noisy": single(faded + ground - example["correction"])}
