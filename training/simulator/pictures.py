"""Clean training pictures: the photographs at several scales, and drawings."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image

from training.simulator import drawings
from training.simulator.drawings import single

_VALIDATION_EVERY = 25
_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp")
# Shrinking to this size also removes most of a camera's own noise.
_LARGEST_PIXELS = 1_100_000
_SHORTEST_SIDE = 260
_DRAWINGS = {
    drawings.text: 0.2,
    drawings.line_art: 0.17,
    drawings.dead_leaves: 0.25,
    drawings.stars: 0.14,
    drawings.cells: 0.17,
    drawings.gradient: 0.07,
}


class Photos(NamedTuple):
    scenes: list[Image.Image]
    materials: list[Image.Image]
    """Close views of surfaces, such as stone, bark and cloth."""


def _shrunk(photo: Image.Image, zoom: float, resampling: Image.Resampling) -> Image.Image:
    zoom = min(1, max(zoom, _SHORTEST_SIDE / min(photo.size)))
    return photo.resize((round(photo.width * zoom), round(photo.height * zoom)), resampling)


def photograph_paths(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in _SUFFIXES)


def _load(folder: Path, validation: bool) -> list[Image.Image]:
    """Return one side of the split: every 25th file, by name, is kept for validation."""
    paths = photograph_paths(folder)
    chosen = [p for i, p in enumerate(paths) if (i % _VALIDATION_EVERY == 0) == validation]
    if not chosen:
        raise SystemExit(f"{folder}: needs at least two photographs")
    return [
        _shrunk(photo, (_LARGEST_PIXELS / np.prod(photo.size)) ** 0.5, Image.Resampling.LANCZOS)
        for photo in (Image.open(path).convert("RGB") for path in chosen)
    ]


def load_photographs(folder: Path, *, validation: bool) -> Photos:
    """Return the pictures in the folder's `free` and `materials`."""
    return Photos(_load(folder / "free", validation), _load(folder / "materials", validation))


def compressed(photo: Image.Image, quality: int, subsampling: int) -> Image.Image:
    file = io.BytesIO()
    photo.save(file, "JPEG", quality=quality, subsampling=subsampling)
    return Image.open(file).convert(photo.mode)


def detailed_crop(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return a crop as it is, shrunk, or as an ordinary JPEG. Most empty ones are passed over."""
    while True:
        photo = photos.scenes[rng.integers(len(photos.scenes))]
        span = min(round(size / rng.choice([1, rng.uniform(0.5, 0.95)], p=[0.4, 0.6])), *photo.size)
        left, top = (int(rng.integers(side - span + 1)) for side in photo.size)
        crop = photo.crop((left, top, left + span, top + span))
        if rng.random() < 0.15 + np.abs(np.diff(single(np.asarray(crop)[::6, ::2, 1]))).mean() / 8:
            break
    is_sharp = rng.random() < 0.65
    crop = crop.resize((size, size), Image.Resampling[("BICUBIC", "LANCZOS")[is_sharp]])
    is_jpeg = rng.random() < 0.4
    return drawings.to_planes(compressed(crop, int(rng.integers(82, 98)), 2) if is_jpeg else crop)


def photograph(rng: Generator, photos: Photos, size: int, zoom: float) -> np.ndarray:
    """Return a random crop at any zoom."""
    photo = photos.scenes[rng.integers(len(photos.scenes))]
    span = min(round(size / zoom), *photo.size)
    left, top = (int(rng.integers(side - span + 1)) for side in photo.size)
    crop = drawings.to_planes(photo.crop((left, top, left + span, top + span)))
    resampling = Image.Resampling.LANCZOS if rng.random() < 0.6 else Image.Resampling.BICUBIC
    return np.clip(resized(crop, size, resampling), 0, 1)


def resized(planes: np.ndarray, size: int, resampling: Image.Resampling) -> np.ndarray:
    return np.array(
        [Image.fromarray(single(plane)).resize((size, size), resampling) for plane in planes]
    )


def drawing(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    if rng.random() < 0.35:
        return drawings.with_regular_texture(rng, photograph(rng, photos, size, 1))
    return drawings.pick(rng, _DRAWINGS)(rng, size)


def recolour(rng: Generator, picture: np.ndarray) -> np.ndarray:
    """Vary the colours, sometimes tying hue to fine detail, which JPEG has stripped from it."""
    if rng.random() < 0.2:
        picture = picture[rng.permutation(3)]
    if rng.random() < 0.2:
        grey = picture.mean(axis=0)
        picture = np.clip(grey + rng.uniform(0.4, 1.5) * (picture - grey), 0, 1)
    if rng.random() < 0.1:
        picture = picture ** np.exp(rng.normal(0, 0.35, (3, 1, 1))).astype(np.float32)
    return picture


def in_channels(rng: Generator, picture: np.ndarray, channels: int) -> np.ndarray:
    """Reduce colour ``(3, ...)`` to one channel, when grey is asked for."""
    if channels == 3:
        return picture
    weights = [0.299, 0.587, 0.114] if rng.random() < 0.7 else np.eye(3)[rng.integers(3)]
    return np.tensordot(np.asarray(weights, np.float32), picture, 1)[None]
