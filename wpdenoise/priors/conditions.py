"""What the adaptive prior's network is told about the noise. Training shares this code."""

from functools import reduce

import numpy as np

from wpdenoise.noise.model import NoiseModel
from wpdenoise.noise.network import moment_scores

SIDE = 8
STRIDE = 4
# How many `image_conditions` there are, by the number of channels.
IMAGE_CONDITIONS = {channels: 67 * channels + 4 for channels in (1, 3)}
# Places in `image_conditions`.
IS_POISSON, IS_IN_DOUBT, LOG_LEVEL_RANGE = -4, -3, -2


def tile_means(planes: np.ndarray) -> np.ndarray:
    """Return the mean of every tile of ``(channels, H, W)``, as ``(channels, rows, columns)``."""
    bands = reduce(np.add, (planes[:, offset::STRIDE] for offset in range(STRIDE)))
    blocks = reduce(np.add, (bands[:, :, offset::STRIDE] for offset in range(STRIDE)))
    pairs = blocks[:, 1:] + blocks[:, :-1]
    return (pairs[:, :, 1:] + pairs[:, :, :-1]) / np.float32(SIDE * SIDE)


def image_conditions(noise: NoiseModel) -> np.ndarray:
    """Return what all tiles share: the spectrum, the moments, and the kind of noise."""
    kind = [
        noise.kind == "poisson",
        noise.kind != "white",
        np.log(noise.level_range[1] / noise.level_range[0]),
        2 * noise.compression,
    ]
    parts = [np.log(noise.spectrum).ravel() / 2, moment_scores(noise).ravel(), kind]
    return np.concatenate(parts).astype(np.float32)


def tile_conditions(
    planes: np.ndarray, noise: NoiseModel, clipping: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each tile's noise level ``(channels, rows, columns)``, and its conditions.

    The ``3 * channels + 1`` conditions are the log level relative to the image's, the share of
    pixels clipped at each end, and how fast the level grows with brightness. None has a unit.
    """
    channels = len(planes)
    grid = (planes.shape[1] // STRIDE - 1, planes.shape[2] // STRIDE - 1)
    conditions = np.zeros((4 * channels + 1, *grid), np.float32)
    if noise.kind != "white":
        means = tile_means(planes)
        height = np.maximum(means - clipping[0], 0) / noise.sigma
        conditions[3 * channels : -1] = np.log(0.1 + np.minimum(height, 200)) - 1.5
    if len(noise.brightness) == 1:
        level = np.broadcast_to(noise.levels[:, :, None], (channels, *grid))
        conditions[:channels] = np.log(noise.levels[:, :, None] / noise.sigma)
    else:
        brightness = means.mean(axis=0)
        level = noise.level_at(brightness)
        conditions[:channels] = np.log(level / noise.sigma)
        conditions[-1] = 2 * np.log(noise.level_at(brightness + 2 * level[0])[0] / level[0])
    for end, clipped in enumerate((planes <= clipping[0], planes >= clipping[1]), start=1):
        if clipped.any():
            share = tile_means(clipped.view(np.uint8))
            conditions[end * channels : (end + 1) * channels] = 4 * share
    return level.astype(np.float32), conditions
