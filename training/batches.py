"""Batches for the denoising networks. A batch depends only on the seed and the step."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from tqdm import trange

from training import pictures, scenes, sensors
from training.drawings import line_art, log_uniform, text
from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.priors.conditions import image_conditions, tile_conditions

CROP = 84  # 20 tiles
_REAL_SHARE = {1: 1 / 8, 3: 1 / 3}
_FEW_PHOTON_SHARE = {1: 0.2, 3: 0.07}  # of those
_DRAWING_SHARE = 0.15
_INK_SHARE = 0.06
_NO_CLIPPING = (-np.inf, np.inf)


class Batch(NamedTuple):
    """Opponent planes in units of each crop's noise, and what the network is told of that noise."""

    clean: torch.Tensor
    noisy: torch.Tensor
    level: torch.Tensor
    spectrum: torch.Tensor
    tile_conditions: torch.Tensor
    image_conditions: torch.Tensor


def make_example(
    clean: np.ndarray, noisy: np.ndarray, noise: NoiseModel, clipping: tuple[float, float]
) -> list[np.ndarray]:
    level, conditions = tile_conditions(noisy, noise, clipping)
    centre, unit = noisy.mean(), np.sqrt(np.mean(level**2))
    planes = [to_opponent((picture - centre) / unit) for picture in (clean, noisy)]
    return [*planes, level / unit, noise.spectrum, conditions, image_conditions(noise)]


def collate(examples: list[list[np.ndarray]]) -> Batch:
    return Batch(*(torch.from_numpy(np.array(part, np.float32)) for part in zip(*examples)))


def _misjudged(rng: Generator, noise: NoiseModel) -> NoiseModel:
    """Add the errors of a blind estimate, which the network must learn to see through."""
    doubt = rng.choice([0.4, 1.0, 1.5])
    tilt = np.linspace(-1, 1, len(noise.brightness)) * rng.normal(0, 0.15)
    level_error = rng.normal(-0.03, 0.16) + rng.normal(0, 0.1, (len(noise.levels), 1)) + tilt
    spectrum = noise.spectrum ** (1 + doubt * rng.normal(-0.03, 0.1))
    spectrum = spectrum * np.exp(rng.normal(0, 0.03, spectrum.shape))
    if noise.kind == "poisson" and rng.random() < 0.6:
        spectrum = np.ones_like(spectrum)
    spectrum /= np.sqrt(np.mean(spectrum**2, axis=1, keepdims=True))
    return replace(noise, levels=noise.levels * np.exp(doubt * level_error), spectrum=spectrum)


def _with_mirrored_edges(rng: Generator, pair: np.ndarray) -> np.ndarray:
    """Pad as inference does. Mirrored noise would otherwise pass for structure."""
    down, across = rng.integers(1, 17, size=2)
    padded = np.pad(
        pair[..., :-down, :-across], ((0, 0), (0, 0), (0, down), (0, across)), "symmetric"
    )
    return padded if rng.random() < 0.75 else padded[..., ::-1, ::-1]


class Batches:
    """Mixes fresh white noise with crops from a cached pool of simulated real noise."""

    def __init__(self, data: Path, cache: Path, channels: int, pool: int, seed: int) -> None:
        self.channels, self.seed = channels, seed
        self.photos = pictures.load_photographs(data, validation=False)
        self._held_out = pictures.load_photographs(data, validation=True)
        path = cache / f"pool-{channels}-{pool}-{seed}.npy"
        if not path.with_suffix(".npz").exists():
            self._write_pool(path, pool)
        self._pairs = np.load(path, mmap_mode="r")
        with np.load(path.with_suffix(".npz")) as stored:
            self._noises = [
                NoiseModel(str(kind), *(stored[f"{i}.{part}"] for part in range(3)))
                for i, kind in enumerate(stored["kinds"])
            ]
            self._drawings = stored["drawings"]

    def _write_pool(self, path: Path, pool: int) -> None:
        shape = (pool, 2, self.channels, scenes.SIZE, scenes.SIZE)
        pairs = np.lib.format.open_memmap(path, "w+", np.float16, shape)
        kinds, drawings = [], []
        arrays: dict[str, np.ndarray] = {}
        for i in trange(pool, desc="simulating noise", disable=None):
            rng = np.random.default_rng([self.seed, 1, i])
            scene = scenes.real_scene(rng, self.photos, self.channels)
            pairs[i] = scene.clean, scene.noisy
            kinds.append(scene.noise.kind)
            parts = scene.noise.brightness, scene.noise.levels, scene.noise.spectrum
            arrays |= {f"{i}.{number}": part for number, part in enumerate(parts)}
            if i % 2 == 0:
                drawings.append(pictures.drawing(rng, self.photos, 192).astype(np.float16))
        pairs.flush()
        partial = path.with_suffix(".partial.npz")
        np.savez(partial, allow_pickle=False, kinds=kinds, drawings=drawings, **arrays)
        partial.replace(path.with_suffix(".npz"))

    def at_step(self, step: int, size: int = 8) -> Batch:
        rng = np.random.default_rng([self.seed, 2, step])
        real = round(size * _REAL_SHARE[self.channels])
        return collate([(self._real if i < real else self._white)(rng) for i in range(size)])

    def validation(self) -> dict[str, Batch]:
        """Return held-out photographs with white noise at σ = 25, and with simulated real noise."""
        rng = np.random.default_rng([self.seed, 3])
        white, real = [], []
        for photo in self._held_out:
            clean = pictures.photograph(rng, [photo], 260, 1)
            clean = scenes.in_channels(rng, clean, self.channels)
            noisy = clean + 25 / 255 * rng.standard_normal(clean.shape, np.float32)
            noise = white_noise(25 / 255, self.channels)
            white.append(make_example(clean, noisy, noise, _NO_CLIPPING))
            scene = scenes.real_scene(rng, [photo], self.channels)
            clean, noisy = scene.clean[:, 4:, 4:], scene.noisy[:, 4:, 4:]
            real.append(make_example(clean, noisy, scene.noise, _NO_CLIPPING))
        return {"white": collate(white), "real": collate(real)}

    def _white(self, rng: Generator) -> list[np.ndarray]:
        source = rng.random()
        if source < _DRAWING_SHARE + _INK_SHARE:
            picture = self._drawings[rng.integers(len(self._drawings))]
            if source < _INK_SHARE:
                picture = (text if rng.random() < 0.4 else line_art)(rng, 128)
            top, left = rng.integers(picture.shape[-1] - CROP + 1, size=2)
            clean = picture[:, top : top + CROP, left : left + CROP].astype(np.float32)
        else:
            zoom = 1 if rng.random() < 0.5 else rng.uniform(0.45, 0.9)
            clean = pictures.photograph(rng, self.photos, CROP, zoom)
        clean = scenes.in_channels(rng, pictures.recolour(rng, clean), self.channels)
        clean = np.rot90(clean, int(rng.integers(4)), (1, 2))[:, :: rng.choice([-1, 1])]
        usual_share = 0.2 if source < _INK_SHARE else 0.7  # ink is hardest in faint noise
        sigma = log_uniform(rng, *((9, 56) if rng.random() < usual_share else (1.5, 120))) / 255
        clipped = rng.random() < 0.15
        if clipped and rng.random() < 0.6:  # more black and white than photographs have
            clean = np.clip(clean * rng.uniform(0.5, 2) - rng.uniform(0, 0.4), 0, 1)
            clean = 1 - clean if rng.random() < 0.6 else clean
        noisy = clean + sigma * rng.standard_normal(clean.shape, np.float32)
        if rng.random() < 0.12:
            clean, noisy = _with_mirrored_edges(rng, np.stack([clean, noisy]))
        noise = white_noise(sigma, self.channels)
        if clipped:
            return make_example(clean, sensors.eight_bit(noisy), noise, (0, 1))
        return make_example(clean, noisy, noise, _NO_CLIPPING)

    def _real(self, rng: Generator) -> list[np.ndarray]:
        if rng.random() < _FEW_PHOTON_SHARE[self.channels]:
            scene = scenes.few_photon_scene(rng, self.photos, self.channels, CROP)
            noise = _misjudged(rng, scene.noise)
            return make_example(
                scene.clean, scene.noisy, noise, (scene.noisy.min(), scene.noisy.max())
            )
        index = rng.integers(len(self._noises))
        # Most JPEG files have their blocks on the tile grid; cropped or rotated ones do not.
        grid = 4 if rng.random() < 0.6 else 1
        top, left = rng.integers(scenes.SIZE - CROP + 1, size=2) // grid * grid
        pair = self._pairs[index, :, :, top : top + CROP, left : left + CROP].astype(np.float32)
        pair = pair[:, :, :: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
        noise = _misjudged(rng, self._noises[index])
        if rng.random() < 0.5:
            pair = pair.swapaxes(2, 3)
            noise = replace(noise, spectrum=walsh.transposed(noise.spectrum.T).T)
        clean, noisy = pair
        clipped = noisy.min() >= 0 and noisy.max() <= 1
        return make_example(clean, noisy, noise, (0, 1) if clipped else _NO_CLIPPING)
