"""A pool of simulated scenes on disk.

The estimator learns from the scenes' patches, and then the denoisers from their pixels.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from tqdm import trange

from training import mixture, pictures, provenance, scenes
from training.recipe import Run
from training.truth import relative_variance, true_noise
from wpdenoise.nn.weights import network_name
from wpdenoise.noise.network import KINDS, moment_scores
from wpdenoise.noise.patches import PATCH, patch_statistics, telling_patches

SCENES = {1: 30000, 3: 20000}
_HELD_OUT_SCENES = 1000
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
            ("compression", "f4"),
            ("low", "f4"),
            ("step", "f4"),
            ("pair", "u2", (2, channels, scenes.SIZE, scenes.SIZE)),
        ]
    )


def _record(rng: Generator, photos: pictures.Photos, channels: int) -> dict[str, Any]:
    """Return the estimator's inputs, what it should say of them, and the pixels in 16 bits."""
    while True:
        scene = mixture.any_scene(rng, photos, channels)
        top, left = rng.integers(8, size=2) * (rng.random() < 0.2)  # off the JPEG grid
        side = scenes.SIZE if rng.random() < 0.9 else rng.integers(24, 128)
        seen = np.s_[top : top + side, left : left + side]
        image = scene.noisy.transpose(1, 2, 0)[seen]
        patches = telling_patches(image, None, PATCHES)
        if patches is not None and patches.size > 1:
            break
    statistics = patch_statistics(patches.pixels, (image.min(), image.max()))
    chosen = np.resize(rng.permutation(patches.size), PATCHES)
    noise, brightness = true_noise(scene), statistics.brightness[chosen]
    log_spectrum = 2 * np.log(noise.spectrum) * (scene.kind != "white")
    centre = log_spectrum.mean(axis=1, keepdims=True)
    local = sliding_window_view(relative_variance(scene)[seen], (PATCH, PATCH))
    log_variance = 2 * np.log(noise.level_at(brightness) / statistics.unit) + centre
    log_variance += np.log(local[*patches.corners[:, chosen]].mean(axis=(1, 2)))
    if scene.kind == "white":  # the level before clipping
        log_variance[:] = 2 * np.log(scene.sigma / statistics.unit)
    pair = np.stack([scene.clean, scene.noisy])
    step = np.ptp(pair) / _STEPS
    return {
        "features": statistics.features[chosen],
        "brightness": brightness,
        "unit": statistics.unit,
        "kind": KINDS.index(scene.kind),
        "log_variance": log_variance.T,
        "log_spectrum": log_spectrum - centre,
        "moments": moment_scores(noise),
        "compression": scene.compression,
        "low": pair.min(),
        "step": step,
        "pair": np.rint((pair - pair.min()) / step),
    }


def pixels_of(record: np.void, *place: slice) -> np.ndarray:
    """Return a scene's clean and noisy planes, or a part of them."""
    return record["pair"][:, :, *place] * record["step"] + record["low"]


def simulator_hash() -> str:
    simulator = "camera chains drawings mixture pictures processing scenes sensors spectra truth"
    return provenance.code_hash(
        *(f"training.{name}" for name in simulator.split()),
        *(f"wpdenoise.noise.{name}" for name in ("cosines", "patches")),
    )


def simulate(folder: Path, channels: int, count: int, path: Path, seed: int) -> None:
    """Seed 0 is for the held-out photographs."""
    photos, partial = pictures.load_photographs(folder, validation=not seed), Path(f"{path}.part")
    for index in trange(count, desc="simulating noise", disable=None):
        record = _record(np.random.default_rng([seed, 4, index]), photos, channels)
        if index == 0:
            layout = _record_type(channels, record["features"].shape[1])
            pool = np.lib.format.open_memmap(partial, "w+", layout, (count,))
        for key, value in record.items():
            pool[key][index] = value
    pool.flush()
    partial.replace(path)


def load(run: Run, *, held_out: bool = False) -> np.ndarray:
    """Return a stage's scenes, or those of the held-out photographs, simulated on first use."""
    channels = run.stage.channels
    seed, count = (0, _HELD_OUT_SCENES) if held_out else (run.stage.number, SCENES[channels])
    path = run.folder / f"{network_name(channels)}-scenes-{seed}.npy"
    photographs = provenance.photographs_hash(run.photos)
    provenance.claim(
        path, {"count": count, "photographs": photographs, "simulator": simulator_hash()}
    )
    if not path.exists():
        simulate(run.photos, channels, count, path, seed)
    return np.load(path, mmap_mode="r")
