"""Clean training pictures: the photographs at several scales, and drawings."""

from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image

from training import drawings

_VALIDATION_EVERY = 25
_DRAWINGS = {
    drawings.text: 0.2,
    drawings.line_art: 0.17,
    drawings.dead_leaves: 0.25,
    drawings.stars: 0.14,
    drawings.cells: 0.17,
    drawings.gradient: 0.07,
}


def load_photographs(folder: Path, *, validation: bool) -> list[Image.Image]:
    """Return one side of the split: every 25th file, by name, is kept for validation."""
    paths = sorted(p for p in folder.rglob("*") if p.suffix.lower() in (".jpg", ".jpeg", ".png"))
    chosen = [p for i, p in enumerate(paths) if (i % _VALIDATION_EVERY == 0) == validation]
    if not chosen:
        raise SystemExit(f"{folder}: needs at least two JPEG or PNG photographs")
    return [Image.open(path).convert("RGB") for path in chosen]


def photograph(rng: Generator, photos: list[Image.Image], size: int, zoom: float) -> np.ndarray:
    """Return a random crop. Shrinking removes JPEG blocks and restores full-resolution colour."""
    photo = photos[rng.integers(len(photos))]
    span = min(round(size / zoom), *photo.size)
    left, top = (int(rng.integers(side - span + 1)) for side in photo.size)
    crop = photo.crop((left, top, left + span, top + span))
    if span == size:
        return drawings.to_planes(crop)
    resampling = Image.Resampling.LANCZOS if rng.random() < 0.6 else Image.Resampling.BICUBIC
    bands = [band.convert("F").resize((size, size), resampling) for band in crop.split()]
    return np.clip(np.array(bands) / np.float32(255), 0, 1)


def drawing(rng: Generator, photos: list[Image.Image], size: int) -> np.ndarray:
    if rng.random() < 0.35:
        return drawings.with_regular_texture(rng, photograph(rng, photos, size, 1))
    return drawings.pick(rng, _DRAWINGS)(rng, size)


def recolour(rng: Generator, picture: np.ndarray) -> np.ndarray:
    """Vary the colours, sometimes tying hue to fine detail, which JPEG has stripped from it."""
    if rng.random() < 0.3:
        picture = picture[rng.permutation(3)]
    if rng.random() < 0.2:
        grey = picture.mean(axis=0)
        picture = np.clip(grey + rng.uniform(0.5, 1.8) * (picture - grey), 0, 1)
    if rng.random() < 0.2:
        picture = picture ** np.exp(rng.normal(0, 0.35, (3, 1, 1))).astype(np.float32)
    return picture
