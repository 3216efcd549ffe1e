"""Measuring the noise that a simulated scene really has."""

from dataclasses import replace

import numpy as np
from scipy import fft

from training.simulator.drawings import single
from training.simulator.scenes import Scene
from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.core.tiling import extract_tiles
from wpdenoise.noise.curve import fit_curve
from wpdenoise.noise.model import NoiseModel
from wpdenoise.priors.conditions import tile_means

# Photographs carry about this much grain of their own, so less cannot be told from none.
_LEAST_NOISE = 0.3 / 255
_LEAST_VARIANCE = 0.005
_BINS = 12


def _without_bias(residual: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Subtract one channel's mean error at each value, which would pass for very coarse noise."""
    position = np.sqrt((clean - clean.min()) / (np.ptp(clean) + 1e-9))
    bins = (position * (_BINS - 0.01)).astype(np.intp)
    means = np.bincount(bins.ravel(), residual.ravel()) / (np.bincount(bins.ravel()) + 100)
    return residual - single(means)[bins]


def relative_variance(scene: Scene) -> np.ndarray:
    """Return each pixel's factor on the noise's variance. Its mean is about 1."""
    if scene.level is None:
        return np.ones(scene.clean.shape[1:], np.float32)
    # Compression leaves its error where there was no noise too.
    floor = _LEAST_VARIANCE + scene.compression / 4
    return (scene.level**2 / (np.mean(scene.level**2) + 1e-12) + floor) / (1 + floor)


def true_noise(scene: Scene) -> NoiseModel:
    """Return the model that a perfect estimator would report, where `relative_variance` is 1."""
    biased = single(scene.noisy - scene.clean)
    residual, channels = np.stack(list(map(_without_bias, biased, scene.clean))), len(biased)
    tiles = extract_tiles(to_opponent(residual), 8, 4)
    energy = walsh.forward(tiles).reshape(64, channels, -1) ** 2 + _LEAST_NOISE**2
    variance = energy.mean(axis=0)
    # Photon noise must be measured against the true light, or a lucky tile would seem brighter.
    lit = scene.clean if scene.kind == "poisson" else scene.noisy
    brightness = tile_means(lit.mean(axis=0)[None]).ravel()
    local = tile_means(relative_variance(scene)[None]).ravel()
    knots, variances = fit_curve(brightness, variance / local, local * np.ones_like(variance))
    spectrum = np.sqrt(energy.mean(axis=2) / variance.mean(axis=1)).T
    level = np.sqrt(np.interp(brightness, knots, variances.mean(axis=0)) * local)
    scores = extract_tiles(residual, 8, 4)[2:6, 2:6].reshape(16, channels, -1)
    scores = scores / single(level)
    scores /= scores.std(axis=(0, 2), keepdims=True) + 1e-9
    squares = scores * scores
    moments = [
        biased.mean(axis=(1, 2)) / (biased.std(axis=(1, 2)) + _LEAST_NOISE),
        (squares * scores).mean(axis=(0, 2)),
        (squares * squares).mean(axis=(0, 2)) - 3,
    ]
    noise = NoiseModel(scene.kind, knots, np.sqrt(variances), spectrum, np.stack(moments, axis=1))
    return replace(noise, compression=scene.compression)


def removable_share(scene: Scene) -> float:
    """Return about how much of the noise can be removed, as by a Wiener filter on each patch.

    Under strong texture that is next to nothing, and the picture is best left as it is.
    """
    pair = to_opponent(single([scene.noisy - scene.clean, scene.noisy]).swapaxes(0, 1))
    side, count = 16, scene.clean.shape[-1] // 16
    patches = pair[..., : side * count, : side * count].reshape(-1, 2, count, side, count, side)
    patches = patches.swapaxes(3, 4) - patches.mean(axis=(3, 5))[..., None, None]
    window = single(np.hanning(side + 2)[1:-1])
    power = np.square(fft.dctn(patches * np.outer(window, window), axes=(4, 5)))
    noise, seen = power.reshape(len(power), 2, -1, 4, 4, 4, 4).mean(axis=(4, 6)).swapaxes(0, 1)
    return float(np.sum(noise * np.minimum(noise / (seen + 1e-20), 1)) / (noise.sum() + 1e-20))
