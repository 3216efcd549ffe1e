"""Batches for the denoising networks. A batch depends only on the seed and the step."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from training import drawings, pictures, sensors
from training.drawings import log_uniform
from wpdenoise.core.colour import to_opponent
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.priors.conditions import image_conditions, tile_conditions

CROP = 84  # 20 tiles
_SUBJECTS = {"photograph": 0.77, "drawing": 0.13, "ink": 0.045, "specimen": 0.055}
# How often the noise is of a usual strength. Drawn things are hardest in faint noise.
_USUAL_SHARES = {"photograph": 0.78, "drawing": 0.5, "ink": 0, "specimen": 0.35}
_INKS = {drawings.text: 0.25, drawings.bitmap_text: 0.35, drawings.line_art: 0.4}
_SPECIMENS = {
    drawings.stars: 0.35,
    drawings.crowded_stars: 0.2,
    drawings.galaxy: 0.05,
    drawings.cells: 0.15,
    drawings.phantom: 0.25,
}
_STEEP_SHARE = 0.025
_NO_CLIPPING = (-np.inf, np.inf)

Example = list[np.ndarray]


class Batch(NamedTuple):
    """Opponent planes in units of each crop's noise, and what the network is told of that noise."""

    clean: torch.Tensor
    noisy: torch.Tensor
    level: torch.Tensor
    spectrum: torch.Tensor
    tile_conditions: torch.Tensor
    image_conditions: torch.Tensor
    companions: tuple[torch.Tensor, ...] = ()
    """For each source in turn, the planes of its crops: ``(crops, planes, channels, H, W)``."""
    emphasis: torch.Tensor = torch.ones(())
    """What each pixel counts in the loss."""


def unit_of(level: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(level**2))


def make_example(
    clean: np.ndarray, noisy: np.ndarray, noise: NoiseModel, clipping: tuple[float, float]
) -> Example:
    level, conditions = tile_conditions(noisy, noise, clipping)
    centre, unit = noisy.mean(), unit_of(level)
    planes = [to_opponent((picture - centre) / unit) for picture in (clean, noisy)]
    return [*planes, level / unit, noise.spectrum, conditions, image_conditions(noise)]


def stacked(arrays: Sequence[np.ndarray]) -> torch.Tensor:
    return torch.from_numpy(np.array(arrays, "f4", order="C"))


def collate(examples: list[Example]) -> Batch:
    parts = [stacked(part) for part in zip(*examples)]
    return Batch._make([*parts, *Batch._field_defaults.values()])


def with_mirrored_edges(rng: Generator, pair: np.ndarray) -> np.ndarray:
    """Pad as inference does. Mirrored noise would otherwise pass for structure."""
    down, across = rng.integers(1, 17, size=2)
    padded = np.pad(
        pair[..., :-down, :-across], ((0, 0), (0, 0), (0, down), (0, across)), "symmetric"
    )
    return padded if rng.random() < 0.75 else padded[..., ::-1, ::-1]


def perhaps_on_steep_ground(rng: Generator, example: Example) -> Example:
    """Now and then, add a ramp or hills of up to a hundred σ a pixel, which no photograph has."""
    if rng.random() > _STEEP_SHARE:
        return example
    clean, noisy, *told = example
    places = np.linspace(-1, 1, CROP)
    powers = np.vander(places, rng.choice([2, 2, 3, 5]), increasing=True)
    terms = rng.standard_normal((powers.shape[1],) * 2)
    terms[rng.random(terms.shape) < 0.4] = 0  # many slopes lie along an axis
    ground = powers @ terms @ powers.T * CROP / 2 * log_uniform(rng, 0.3, 100)
    ground = ground * np.append(1, rng.normal(0, 0.2, len(clean) - 1))[:, None, None]
    faded = rng.choice([0, rng.random(), 1]) * clean
    return [faded + ground, noisy - clean + faded + ground, *told]


class WhiteCrops:
    """Crops of photographs and drawings, with fresh white noise of a known level."""

    def __init__(
        self, folder: Path, channels: int, drawn: int, seed: int, held_out: bool = False
    ) -> None:
        rng, self.channels = np.random.default_rng([seed, 0]), channels
        photos = pictures.load_photographs(folder, validation=held_out)
        self._photos = pictures.versions(rng, photos)
        self._drawings = [pictures.drawing(rng, photos, 192).astype("f2") for _ in range(drawn)]
        self._held_out = pictures.load_photographs(folder, validation=True)

    def validation(self) -> Batch:
        """Return held-out photographs at σ = 25."""
        rng, examples = np.random.default_rng(3), []
        for photo in self._held_out:
            clean = pictures.photograph(rng, [photo], 260, 1)
            clean = pictures.in_channels(rng, clean, self.channels)
            noisy = clean + 25 / 255 * rng.standard_normal(clean.shape, np.float32)
            noise = white_noise(25 / 255, self.channels)
            examples.append(make_example(clean, noisy, noise, _NO_CLIPPING))
        return collate(examples)

    def _picture(self, rng: Generator, subject: str, size: int) -> np.ndarray:
        if subject == "photograph":
            return pictures.detailed_crop(rng, self._photos, size)
        if subject == "drawing":
            picture = self._drawings[rng.integers(len(self._drawings))]
        elif subject == "ink":
            picture = drawings.pick(rng, _INKS)(rng, size + 28)
        else:
            light = drawings.pick(rng, _SPECIMENS)(rng, size + 60)
            picture = np.minimum(light / max(1, np.quantile(light, 0.998)), 1)
        top, left = rng.integers(picture.shape[-1] - size + 1, size=2)
        return picture[:, top : top + size, left : left + size].astype(np.float32)

    def scene(self, rng: Generator, size: int) -> tuple[np.ndarray, np.ndarray, float, bool]:
        """Return a clean crop, its noisy copy, σ, and whether that is clipped to 8 bits."""
        subject = drawings.pick(rng, _SUBJECTS)
        clean = pictures.recolour(rng, self._picture(rng, subject, size))
        clean = pictures.in_channels(rng, clean, self.channels)
        clean = np.rot90(clean, int(rng.integers(4)), (1, 2))[:, :: rng.choice([-1, 1])]
        unusual = (1.5, 120) if subject == "photograph" else (1.2, 40)
        is_usual = rng.random() < _USUAL_SHARES[subject]
        sigma = log_uniform(rng, *((11, 56) if is_usual else unusual)) / 255
        clipped = rng.random() < 0.13
        if clipped and rng.random() < 0.6:  # more black and white than photographs have
            clean = np.clip(clean * rng.uniform(0.5, 2) - rng.uniform(0, 0.4), 0, 1)
            clean = 1 - clean if rng.random() < 0.6 else clean
        noisy = clean + sigma * rng.standard_normal(clean.shape, np.float32)
        return clean, sensors.eight_bit(noisy) if clipped else noisy, sigma, clipped

    def __call__(self, rng: Generator) -> Example:
        clean, noisy, sigma, clipped = self.scene(rng, CROP)
        if rng.random() < 0.12:
            clean, noisy = with_mirrored_edges(rng, np.stack([clean, noisy]))
        noise = white_noise(sigma, self.channels)
        if clipped:
            return make_example(clean, noisy, noise, (0, 1))
        return perhaps_on_steep_ground(rng, make_example(clean, noisy, noise, _NO_CLIPPING))
