"""A pool of simulated scenes on disk.

The estimator learns from the scenes' patches, and then the denoisers from their pixels.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from tqdm import trange

from training import pictures, scenes
from training.truth import true_noise
from wpdenoise.nn.weights import network_name
from wpdenoise.noise.network import KINDS, moment_scores
from wpdenoise.noise.patches import patch_statistics, telling_patches

SEED = 0
SCENES = {1: 14000, 3: 19000}
PATCHES = 160
_STEPS = 2**16 - 1


def _record_type(channels: int, features: int) -> np.dtype:
    return np.dtype(
        [
            ("features", "f2", (PATCHES, features)),
            ("brightness", "f4", (PATCHES,)),
            ("unit", "f4"),
            ("kind", "i8"),
            ("log_variance", "f4", (PATCHES, channels)),
            ("log_spectrum", "f4", (channels, 64)),
            ("moments", "f4", (channels, 3)),
            ("low", "f4"),
            ("step", "f4"),
            ("pair", "u2", (2, channels, scenes.SIZE, scenes.SIZE)),
        ]
    )


def _record(rng: Generator, photos: pictures.Photos, channels: int) -> tuple[Any, ...]:
    """Return the estimator's inputs, what it should say of them, and the pixels in 16 bits."""
    while True:
        scene = scenes.any_scene(rng, photos, channels)
        top, left = rng.integers(8, size=2) * (rng.random() < 0.3)  # off the JPEG grid
        side = scenes.SIZE if rng.random() < 0.92 else rng.integers(24, 128)
        image = scene.noisy.transpose(1, 2, 0)[top : top + side, left : left + side]
        patches = telling_patches(image, None, PATCHES)
        if patches is not None and patches.shape[-1] > 1:
            break
    statistics = patch_statistics(patches, (image.min(), image.max()))
    chosen = np.resize(rng.permutation(len(statistics.features)), PATCHES)
    noise, brightness = true_noise(scene), statistics.brightness[chosen]
    log_spectrum = 2 * np.log(noise.spectrum) * (scene.kind != "white")
    centre = log_spectrum.mean(axis=1, keepdims=True)
    log_variance = 2 * np.log(noise.level_at(brightness) / statistics.unit) + centre
    pair = np.stack([scene.clean, scene.noisy])
    if scene.kind == "white":  # the level before clipping
        log_variance[:] = 2 * np.log(scene.sigma / statistics.unit)
    step = np.ptp(pair) / _STEPS
    return (
        *(statistics.features[chosen], brightness, statistics.unit),
        *(KINDS.index(scene.kind), log_variance.T, log_spectrum - centre),
        *(moment_scores(noise), pair.min(), step, np.rint((pair - pair.min()) / step)),
    )


def pixels_of(record: np.void, *place: slice) -> np.ndarray:
    """Return a scene's clean and noisy planes, or a part of them."""
    return record["pair"][:, :, *place] * record["step"] + record["low"]


def simulate(folder: Path, channels: int, count: int, path: Path, *, validation: bool) -> None:
    photos, partial = pictures.load_photographs(folder, validation=validation), Path(f"{path}.part")
    for index in trange(count, desc="simulating noise", disable=None):
        record = _record(np.random.default_rng([SEED, 4, validation, index]), photos, channels)
        if index == 0:
            layout = _record_type(channels, np.shape(record[0])[1])
            pool = np.lib.format.open_memmap(partial, "w+", layout, (count,))
        pool[index] = record
    pool.flush()
    partial.replace(path)


def load(folder: Path, channels: int, run: Path, *, held_out: bool = False) -> np.ndarray:
    """Return the scenes of the training or the held-out photographs, simulated on first use."""
    path = run / f"{network_name(channels, '-held-out' if held_out else '-scenes')}.npy"
    if not path.exists():
        run.mkdir(parents=True, exist_ok=True)
        count = SCENES[channels] // (25 if held_out else 1)
        simulate(folder, channels, count, path, validation=held_out)
    return np.load(path, mmap_mode="r")
