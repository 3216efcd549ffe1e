"""Kinds of noise that the simulator never draws, beside bm3d told their true spectrum."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np
from numpy.random import Generator
from PIL import Image

import wpdenoise
from experiments.benchmark.data import eight_bit, gaussian_set
from experiments.hard_scenes import Scene, blurred
from experiments.tables import Table

_SIDE = 192

Noise = Callable[[Generator, np.ndarray], np.ndarray]


def _jpeg_xl(rng: Generator, clean: np.ndarray) -> np.ndarray:
    noisy = eight_bit(rng.normal(clean, 12))
    return imagecodecs.jpegxl_decode(imagecodecs.jpegxl_encode(noisy, distance=3))


def _jpeg_2000(rng: Generator, clean: np.ndarray) -> np.ndarray:
    file, noisy = BytesIO(), Image.fromarray(eight_bit(rng.normal(clean, 12)))
    noisy.save(file, "JPEG2000", quality_layers=[6], irreversible=True)
    return np.asarray(Image.open(file))


def _error_diffusion(rng: Generator, clean: np.ndarray) -> np.ndarray:
    greys = Image.new("P", (1, 1))
    greys.putpalette(np.repeat(np.linspace(0, 255, 6).astype(np.uint8), 3).tobytes())
    image = Image.fromarray(eight_bit(clean)).convert("RGB")
    return np.asarray(image.quantize(palette=greys).convert("L"))


def _deconvolved(rng: Generator, clean: np.ndarray) -> np.ndarray:
    impulse = np.zeros(clean.shape)
    impulse[0, 0] = 1
    blur = np.fft.fft2(blurred(impulse, 1.2)).real
    noise = np.fft.fft2(rng.normal(0, 5, clean.shape)) * blur / (blur**2 + 0.005)
    return clean + np.fft.ifft2(noise).real


def _interlaced(rng: Generator, clean: np.ndarray) -> np.ndarray:
    return rng.normal(clean, np.where(np.arange(len(clean))[:, None] % 2, 20, 6))


def _bilateral(rng: Generator, clean: np.ndarray) -> np.ndarray:
    import cv2

    return cv2.bilateralFilter(rng.normal(clean, 25).astype(np.float32), 5, 35, 2)


_KINDS: dict[str, Noise] = {
    "uniform": lambda rng, clean: clean + rng.uniform(-30, 30, clean.shape),
    "white, then JPEG XL": _jpeg_xl,
    "white, then JPEG 2000": _jpeg_2000,
    "error diffusion to six greys": _error_diffusion,
    "deconvolved": _deconvolved,
    "odd rows three times as noisy": _interlaced,
    "white, then a bilateral filter": _bilateral,
}


def _bm3d(scene: Scene) -> np.ndarray:
    import bm3d

    vars(np).setdefault("trapz", np.trapezoid)  # bm4d 4.2.5 still calls it by its old name
    power = np.abs(np.fft.fft2((scene.noisy - scene.truth) / 255)) ** 2
    return 255 * bm3d.bm3d(scene.noisy / 255, blurred(power, 6).clip(1e-9))


def unseen_scenes(data: Path) -> dict[str, list[Scene]]:
    pictures = [pair.clean[32:, 32:][:_SIDE, :_SIDE] for pair in gaussian_set(data, "Set12", 0)]
    truths, scenes = [each.astype(float) for each in pictures[1::4]], {}
    for name, noise in _KINDS.items():
        rng = np.random.default_rng(0)
        scenes[name] = [Scene(truth, noise(rng, truth).astype(np.float32)) for truth in truths]
    return scenes


def unseen(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    methods: dict[str, Callable[[Scene], np.ndarray]] = {
        "wpdenoise": lambda scene: wpdenoise.denoise(scene.noisy)
    } | ({"bm3d": _bm3d} if find_spec("bm3d") else {})
    gains = [
        [np.mean([scene.gain(run(scene)) for scene in scenes]) for run in methods.values()]
        for scenes in unseen_scenes(data).values()
    ]
    rows = [[name, *row] for name, row in zip([*_KINDS, "mean"], [*gains, np.mean(gains, axis=0)])]
    yield "Unseen noise", [["gain, dB", *methods], *rows]
