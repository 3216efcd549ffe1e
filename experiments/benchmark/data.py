"""The benchmark sets, their noise, and the measures of quality."""

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from PIL import Image

SAMPLES = Path(__file__).parents[2] / "sample_images" / "clean"
GAUSSIAN_SETS = ("Set12", "BSD68", "CBSD68")


class Pair(NamedTuple):
    name: str
    clean: np.ndarray
    noisy: np.ndarray
    sigma: float
    """The standard deviation of `noisy` about `clean`."""


def read(path: Path, *, grey: bool = False) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image.convert("L" if grey or image.mode == "L" else "RGB"))


def _paths(folder: Path) -> list[Path]:
    paths = sorted(folder.glob("[!.]*.*"))
    if not paths:
        raise SystemExit(f"{folder}: no images; docs/results.md says what DATA must hold")
    return paths


def with_noise(name: str, clean: np.ndarray, sigma: float) -> Pair:
    """Add unclipped float noise, seeded by the image's name."""
    noise = np.random.default_rng(zlib.crc32(name.encode())).standard_normal(
        clean.shape, np.float32
    )
    return Pair(name, clean, clean + np.float32(sigma) * noise, sigma)


def gaussian_set(data: Path, name: str, sigma: float, *, grey: bool = False) -> list[Pair]:
    """Return a standard set, or the lossless colour photographs among the samples."""
    paths = _paths(SAMPLES if name == "lossless" else data / "gaussian" / name)
    pairs = [with_noise(path.name, read(path, grey=grey), sigma) for path in paths]
    return [pair for pair in pairs if name != "lossless" or pair.clean.ndim == 3]


def clean_set(folder: Path) -> list[Pair]:
    return [with_noise(path.name, read(path), 0) for path in _paths(folder)]


def real_set(data: Path, name: str) -> list[Pair]:
    pairs = []
    for path in _paths(data / "real" / name / "noisy"):
        noisy, clean = read(path), read(path.parents[1] / "reference" / path.name)
        pairs.append(Pair(path.name, clean, noisy, float(np.std(noisy - clean.astype(float)))))
    return pairs


def stack(data: Path, name: str) -> np.ndarray:
    return tifffile.imread(data / "stacks" / f"{name}.tif").astype(np.float32)


def channel_axis(image: np.ndarray) -> int | None:
    return -1 if image.ndim == 3 else None


def eight_bit(image: np.ndarray) -> np.ndarray:
    return np.rint(np.clip(image, 0, 255)).astype(np.uint8)


def psnr(image: np.ndarray, clean: np.ndarray) -> float:
    """Return the PSNR of the clipped image; inf if it equals the clean one."""
    error = np.mean((np.clip(image, 0, 255).astype(np.float64) - clean) ** 2)
    return float(10 * np.log10(255**2 / error)) if error else np.inf


def large_photograph(height: int, width: int, *, colour: bool) -> np.ndarray:
    """Return a mosaic of a sample photograph with noise of σ = 25, in 8 bits."""
    photo = read(SAMPLES / ("astronaut.png" if colour else "camera.png"))
    padding = [(0, max(0, height - 512)), (0, max(0, width - 512)), (0, 0)][: photo.ndim]
    return eight_bit(
        with_noise("large", np.pad(photo, padding, "symmetric")[:height, :width], 25).noisy
    )
