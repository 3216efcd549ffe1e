"""Scenes of every source: what the estimator should say of them, and what it does say.

The estimator learns from their patches. The denoisers learn from their pixels under its verdict,
mistakes included.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy import ndimage

from training.feeds.examples import Record, make_example, perhaps_moved, perhaps_on_steep_ground
from training.simulator import chains, drawings, lookalikes, mixture, scenes
from training.simulator.drawings import pick, single, smooth_field
from training.simulator.pictures import Photos, in_channels
from training.simulator.scenes import SIZE, Scene, Source
from training.simulator.truth import relative_variance, removable_share, true_noise
from wpdenoise.nn.weights import Weights
from wpdenoise.noise.estimation import noise_from
from wpdenoise.noise.model import (
    MOSTLY_COMPRESSION,
    NoiseModel,
    is_blotchy,
    is_compression,
    transposed,
)
from wpdenoise.noise.network import KINDS, judge, moment_scores
from wpdenoise.noise.patches import PATCH, PatchStatistics, patch_statistics, telling_patches
from wpdenoise.noise.rician import magnitude_noise
from wpdenoise.pictures.filling import filled
from wpdenoise.pictures.picture import range_of

PATCHES = 128
_OVERLAID_SHARE = 0.08
# For other scenes, and for drawings.
_CUT_OUT_SHARES = (0.04, 0.35)
# Noise counts as none where less than the first share of it can be removed; in full, the second.
_WORTH_REMOVING = (0.05, 0.15)
# Photographs have grain of their own, which may as well be removed. So one counts in full as an
# example of no noise only if its smoother parts vary by this much.
_ROUGH = 6 / 255
# The estimator errs more on real files than on the scenes that it learned from.
_EXTRA_LEVEL_ERROR = 0.08
_LEAST_CHANCE_OF_A_MISTAKE = 0.15
_STRAY_SHARE, _OVERLAP = 0.25, 0.15
_CAMERA_SHARE, _GRAIN_OVERLAP, _OTHER_GRAIN_SHARE = 0.65, 0.2, 0.1


class Sighting(NamedTuple):
    """A scene, and the patches of it that the estimator is shown."""

    source: Source
    scene: Scene
    statistics: PatchStatistics
    corners: np.ndarray


def _overlaid(rng: Generator, planes: np.ndarray) -> np.ndarray:
    """Lay captions or a mask over a picture, so that those are no sign of a clean one."""
    is_covered = smooth_field(rng, SIZE, int(rng.integers(2, 5))) > rng.uniform(0, 1)
    cover = in_channels(rng, drawings.text(rng, SIZE), len(planes)) * rng.choice([0, 1])
    return np.where(is_covered, planes.min() + np.ptp(planes) * cover, planes)


def _cut_out(rng: Generator, image: np.ndarray) -> np.ndarray:
    """Return which pixels are not transparent: some shapes, or all but a drawing's paper."""
    is_inked = (image != np.median(image, axis=(0, 1))).any(axis=2)
    if rng.random() < 0.4 and not is_inked.all():
        return ndimage.binary_closing(is_inked, iterations=int(rng.integers(1, 8)))
    shapes = smooth_field(rng, SIZE, int(rng.integers(3, 10))) > rng.uniform(-0.8, 0.8)
    return shapes[: len(image), : image.shape[1]]


def sighting(
    rng: Generator, photos: Photos, channels: int, shares: dict[Source, float] | None = None
) -> Sighting:
    while True:
        source = pick(rng, shares or mixture.shares_for(channels))
        scene = mixture.scene_of(source, rng, photos, channels)
        planes = _overlaid(rng, scene.noisy) if rng.random() < _OVERLAID_SHARE else scene.noisy
        corner = rng.integers(8, size=2) * (rng.random() < 0.2)  # off the JPEG grid
        height, width = (SIZE, SIZE) if rng.random() < 0.87 else rng.integers(24, 140, 2)
        image = planes.transpose(1, 2, 0)[corner[0] :, corner[1] :][:height, :width]
        valid = None
        if rng.random() < _CUT_OUT_SHARES[source is lookalikes.clean_graphic]:
            valid = _cut_out(rng, image)
            image = filled(image, valid, float(image.min()))
        patches = telling_patches(image, valid, PATCHES)
        if patches is not None and patches.size:
            statistics = patch_statistics(patches.pixels, range_of(image))
            return Sighting(source, scene, statistics, patches.corners + corner[:, None])


def _kinds(seen: Sighting) -> np.ndarray:
    """Return how far the scene counts as an example of each kind."""
    scene, kinds = seen.scene, np.eye(len(KINDS), dtype=np.float32)
    if scene.kind == "none":
        is_photograph = seen.source is scenes.noiseless
        return kinds[0] * (np.clip(seen.statistics.unit / _ROUGH, 0.2, 1) if is_photograph else 1)
    worth = np.interp(removable_share(scene), _WORTH_REMOVING, (0, 1))
    return worth * kinds[KINDS.index(scene.kind)] + (1 - worth) * kinds[0]


def patches_record(rng: Generator, seen: Sighting) -> Record:
    """Return the estimator's inputs, and what it should say of them."""
    scene, statistics, channels = seen.scene, seen.statistics, len(seen.scene.clean)
    chosen = np.resize(rng.permutation(len(statistics.brightness)), PATCHES)
    log_variance, log_spectrum = np.zeros((channels, PATCHES)), np.zeros((channels, 64))
    moments = np.zeros((channels, 3))
    if scene.kind != "none":
        noise = true_noise(scene)
        moments, log_spectrum = moment_scores(noise), 2 * np.log(noise.spectrum)
        local = sliding_window_view(relative_variance(scene), (PATCH, PATCH))
        log_variance += 2 * np.log(noise.level_at(statistics.brightness[chosen]) / statistics.unit)
        log_variance += np.log(local[*seen.corners[:, chosen]].mean(axis=(1, 2)))
        log_variance += log_spectrum.mean(axis=1, keepdims=True)
        log_spectrum -= log_spectrum.mean(axis=1, keepdims=True)
    if scene.kind == "white":  # the level before clipping
        log_variance[:], log_spectrum[:] = 2 * np.log(scene.sigma / statistics.unit), 0
    return {
        "features": statistics.features[chosen].astype(np.float16),
        "kinds": single(_kinds(seen)),
        "has_noise": single(scene.kind != "none"),
        "log_variance": single(log_variance.T),
        "log_spectrum": single(log_spectrum),
        "moments": single(moments),
        "compression": single(scene.compression),
    }


def with_level_error(rng: Generator, noise: NoiseModel) -> NoiseModel:
    errors = rng.normal(0, _EXTRA_LEVEL_ERROR, 1 + len(noise.levels))
    return replace(noise, levels=noise.levels * np.exp(errors[0] + errors[1:, None] / 2))


def _assumed_noise(rng: Generator, seen: Sighting, estimator: Weights) -> NoiseModel | None:
    """Return None for a clean scene that is left alone, and for white noise, which is trusted."""
    scene, noise = seen.scene, noise_from(seen.statistics, estimator)
    chance = judge(seen.statistics.features, estimator).chance_of_noise
    if noise.kind == "white" or (scene.kind == "none" and chance < _LEAST_CHANCE_OF_A_MISTAKE):
        return None
    is_magnitude = seen.source is chains.magnitude and not scene.is_exported
    if is_magnitude and rng.random() < 0.6:  # as `--noise rician` has it
        return magnitude_noise(scene.sigma, noise.spectrum)
    return with_level_error(rng, noise)


def feeds_for(rng: Generator, seen: Sighting) -> list[str]:
    """The estimator can send a picture to the wrong network, so each sees some of the other's."""
    share = seen.scene.compression
    is_real = share <= MOSTLY_COMPRESSION or rng.random() < _STRAY_SHARE
    return ["real"] * is_real + ["compressed"] * (share > MOSTLY_COMPRESSION - _OVERLAP)


def _example(rng: Generator, scene: Scene, noise: NoiseModel) -> Record:
    # Most JPEG files have their blocks on the tile grid; cropped or rotated ones do not.
    pair = perhaps_moved(rng, single([scene.clean, scene.noisy]), 0.25)
    if rng.random() < 0.5:
        pair, noise = pair.swapaxes(2, 3), transposed(noise)
    example = make_example(pair[0], pair[1], noise, range_of(pair[1]))
    # A codec's error belongs to its own picture.
    return example if scene.compression else perhaps_on_steep_ground(rng, example)


def real_example(rng: Generator, seen: Sighting, estimator: Weights) -> Record | None:
    noise = _assumed_noise(rng, seen, estimator)
    return _example(rng, seen.scene, noise) if noise else None


def blotchy_example(rng: Generator, photos: Photos, estimator: Weights) -> Record | None:
    """Most are from cameras, but any scene may be taken for one.

    A few have other grain, or the feed would run dry under an estimator that sees no blotches.
    """
    seen = sighting(rng, photos, 3, mixture.CAMERAS if rng.random() < _CAMERA_SHARE else None)
    noise = _assumed_noise(rng, seen, estimator)
    if noise is None:
        return None
    is_its_own = is_blotchy(noise, _GRAIN_OVERLAP) and not is_compression(noise)
    is_kept = is_its_own or rng.random() < _OTHER_GRAIN_SHARE
    return _example(rng, seen.scene, noise) if is_kept else None
