"""Drawn scenes on which denoisers do harm, or nothing. They share no code with training's."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from numpy.random import Generator
from PIL import Image

from experiments.benchmark.data import SAMPLES, eight_bit
from experiments.sensors import Camera, mosaic_of

SIDE = 256
_ROWS, _COLUMNS = np.mgrid[:SIDE, :SIDE]
_RADIUS = np.hypot(_ROWS - SIDE / 2, _COLUMNS - SIDE / 2) / (SIDE / 2)


class Scene(NamedTuple):
    truth: np.ndarray
    noisy: np.ndarray
    sigma: np.ndarray | None = None
    """The true level at each pixel, where that is uneven."""
    shown: Callable[[np.ndarray], np.ndarray] = np.asarray
    """The scale on which errors are measured."""

    def gain(self, result: np.ndarray) -> float:
        """Return, in dB, the input's mean squared error over the result's."""
        truth, *others = (self.shown(x.astype(float)) for x in (self.truth, self.noisy, result))
        before, after = (np.mean((each - truth) ** 2) for each in others)
        return float(10 * np.log10(before / after))


SCENES: dict[str, Callable[[Generator], Scene]] = {}


def draw(name: str, seed: int = 0) -> Scene:
    return SCENES[name](np.random.default_rng(seed))


def _scene(function: Callable[[Generator], Scene]) -> Callable[[Generator], Scene]:
    SCENES[function.__name__] = function
    return function


def photograph(*, colour: bool = False) -> np.ndarray:
    with Image.open(SAMPLES / "astronaut.png") as image:
        return np.asarray(image.convert("RGB" if colour else "L"), float)[20:, 100:][:SIDE, :SIDE]


def blurred(image: np.ndarray, width: float) -> np.ndarray:
    """Blur the first two axes with a Gaussian, wrapping round."""
    down, across = (np.exp(-2 * (np.pi * width * np.fft.fftfreq(n)) ** 2) for n in image.shape[:2])
    return np.fft.ifft2(np.fft.fft2(image.T) * np.outer(across, down)).real.T


def _grain(rng: Generator, shape: tuple[int, ...], width: float) -> np.ndarray:
    grain = blurred(rng.normal(size=shape), width)
    return grain / grain.std()


def _cells(rng: Generator, count: int = 16) -> np.ndarray:
    """Return soft discs of up to 1 on a ground of 0."""
    discs = np.zeros((SIDE, SIDE))
    for row, column, size, height in rng.uniform([0, 0, 8, 0.5], [SIDE, SIDE, 18, 1], (count, 4)):
        discs = np.maximum(discs, height * (np.hypot(_ROWS - row, _COLUMNS - column) < size))
    return blurred(discs, 1).clip(0)


def _stars(rng: Generator, fluxes: np.ndarray, width: float) -> np.ndarray:
    points = np.zeros((SIDE, SIDE))
    np.add.at(points, tuple(rng.integers(SIDE, size=(2, len(fluxes)))), fluxes)
    return blurred(points, width)


def _body(rng: Generator) -> np.ndarray:
    """Return a slice through a body, of up to 1 on a ground of 0."""
    inside = np.hypot((_ROWS - SIDE / 2) / 85, (_COLUMNS - SIDE / 2) / 115) < 1
    return blurred(inside * (0.5 + 0.5 * _cells(rng, 24)), 0.8).clip(0)


def _white(rng: Generator, truth: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    return (truth + sigma * rng.normal(size=truth.shape)).astype(np.float32)


def _enlarged(truth: np.ndarray, noisy: np.ndarray, factor: int, kind: Image.Resampling) -> Scene:
    part, size = np.s_[: SIDE // factor, : SIDE // factor], (SIDE // factor * factor,) * 2
    pair = (Image.fromarray(eight_bit(each[part])).resize(size, kind) for each in (truth, noisy))
    truth, noisy = map(np.asarray, pair)
    return Scene(truth, noisy)


@_scene
def coarse_grain(rng: Generator) -> Scene:
    truth = blurred(photograph(), 1.2)
    return Scene(truth, eight_bit(truth + 12 * _grain(rng, truth.shape, 1.2)))


@_scene
def enlarged(rng: Generator) -> Scene:
    return _enlarged(photograph(), _white(rng, photograph(), 20), 3, Image.Resampling.BICUBIC)


@_scene
def repeated_pixels(rng: Generator) -> Scene:
    truth = photograph(colour=True)
    return _enlarged(truth, _white(rng, truth, 20), 2, Image.Resampling.NEAREST)


@_scene
def colour_blotches(rng: Generator) -> Scene:
    truth = photograph(colour=True)
    blotches = 8 * _grain(rng, truth.shape, 3)
    blotches -= blotches.mean(axis=2, keepdims=True)
    return Scene(truth, eight_bit(_white(rng, truth, 5) + blotches))


@_scene
def compressed(rng: Generator) -> Scene:
    file = BytesIO()
    Image.fromarray(eight_bit(photograph())).save(file, "JPEG", quality=15)
    return Scene(photograph(), np.asarray(Image.open(file)))


@_scene
def cold_pixels(rng: Generator) -> Scene:
    truth = 500 + _ROWS / 20
    return Scene(truth, _white(rng, truth - 60 * (rng.random(truth.shape) < 0.03), 10))


@_scene
def clipped_shadows(rng: Generator) -> Scene:
    truth = np.dstack([2.0 * 2 ** (_COLUMNS // (SIDE // 4))] * 3)
    return Scene(truth, eight_bit(_white(rng, truth, np.array([14, 8, 16]))))


@_scene
def bayer_mosaic(rng: Generator) -> Scene:
    camera = Camera(32, 24)
    light = mosaic_of(camera.light(photograph(colour=True)))
    return Scene(light + camera.black, camera.exposed(light, int(rng.integers(99))))


@_scene
def bright_window(rng: Generator) -> Scene:
    truth = (0.1 + photograph() / 255) ** 2.2 * np.where(_COLUMNS > 170, 30000, 100)
    noisy = _white(rng, rng.poisson(truth), 1)
    return Scene(truth, noisy, shown=lambda light: light.clip(0) ** (1 / 2.2))


@_scene
def two_stains(rng: Generator) -> Scene:
    stains = 3 + 25 * np.dstack([_cells(rng), _cells(rng)])
    return Scene(5 * stains[..., [0, 1, 0]], eight_bit(5 * rng.poisson(stains))[..., [0, 1, 0]])


@_scene
def deep_galaxy(rng: Generator) -> Scene:
    dust = np.exp(sum(0.15 * _grain(rng, _RADIUS.shape, width) for width in (1.2, 3, 8)))
    truth = 40 + 3000 * np.exp(-6 * _RADIUS) * dust + _stars(rng, rng.exponential(900, 150), 1.3)
    return Scene(truth, np.rint(_white(rng, truth, np.sqrt(truth / 10))).astype(np.uint16))


@_scene
def crowded_stars(rng: Generator) -> Scene:
    truth = 100 + _stars(rng, 300 * (1 + rng.pareto(2, 12000)), 1.1)
    return Scene(truth, _white(rng, truth, 3))


@_scene
def stacked_frames(rng: Generator) -> Scene:
    """Shifted frames, 16 deep in the middle and 1 at the rim."""
    inset = np.minimum(*(np.minimum(axis, SIDE - 1 - axis) for axis in (_ROWS, _COLUMNS)))
    truth, sigma = (
        200 + 150 * _cells(rng),
        40 / np.sqrt(np.clip(inset // 12, 0, 4) ** 2 * 15 / 16 + 1),
    )
    return Scene(truth, _white(rng, truth, sigma), sigma)


@_scene
def parallel_mri(rng: Generator) -> Scene:
    truth, sigma = 1000 * _body(rng), 30 * (1 + 4 * np.exp(-3 * _RADIUS**2))
    return Scene(truth, _white(rng, truth, sigma), sigma)


@_scene
def half_clean(rng: Generator) -> Scene:
    sigma = 20.0 * (_COLUMNS >= SIDE // 2)
    return Scene(photograph(), _white(rng, photograph(), sigma), sigma)


@_scene
def ct_streaks(rng: Generator) -> Scene:
    """Back-projected noise, which is strongest in the rays along the body's long axis."""
    down, across = np.meshgrid(*[np.fft.fftfreq(SIDE)] * 2, indexing="ij")
    radius = np.hypot(down, across)
    power = radius * np.cos(np.pi * radius.clip(0, 0.5)) * np.exp(4 * down**2 / (radius**2 + 1e-9))
    noise = np.fft.ifft2(np.fft.fft2(rng.normal(size=radius.shape)) * power**0.5).real
    truth = 300 * _body(rng)
    return Scene(truth, (truth + 30 * noise / noise.std()).astype(np.float32))


@_scene
def salt_and_pepper(rng: Generator) -> Scene:
    truth, chance = 20 + 0.8 * photograph(), rng.random((SIDE, SIDE))
    return Scene(
        truth, eight_bit(np.where(chance < 0.1, 255 * (chance < 0.05), _white(rng, truth, 3)))
    )


def speckled(rng: Generator, looks: float) -> Scene:
    """Fields of a few brightnesses, and nine steady targets of 60."""
    truth = 0.3 + 2 * (_grain(rng, _RADIUS.shape, 12) > 0.3) + 2 * (_cells(rng, 8) > 0.4)
    noisy = truth * rng.gamma(looks, 1 / looks, truth.shape)
    truth[40::80, 40::80] = noisy[40::80, 40::80] = 60
    return Scene(truth, noisy.astype(np.float32), shown=lambda light: np.log(light.clip(1e-4)))


@_scene
def radar_one_look(rng: Generator) -> Scene:
    return speckled(rng, 1)


@_scene
def rician_floor(rng: Generator) -> Scene:
    truth = 600 * _body(rng)
    return Scene(truth, np.hypot(_white(rng, truth, 100), _white(rng, 0 * truth, 100)))


@_scene
def hot_pixels(rng: Generator) -> Scene:
    truth = 200 + 150 * _cells(rng)
    return Scene(truth, _white(rng, truth + 3000 * (rng.random(truth.shape) < 0.002), 10))


@_scene
def row_stripes(rng: Generator) -> Scene:
    truth = 200 + 150 * _cells(rng)
    return Scene(truth, _white(rng, truth + rng.normal(0, 5, (SIDE, 1)), 10))


@_scene
def mains_ripple(rng: Generator) -> Scene:
    truth, time = 200 + 150 * _cells(rng), _ROWS * (SIDE + 37) + _COLUMNS
    return Scene(truth, _white(rng, truth + 20 * np.sin(time * rng.uniform(0.1, 0.9)), 10))


@_scene
def dusk_sky(rng: Generator) -> Scene:
    truth = np.array([60, 70, 110]) + 12 * (_ROWS + _COLUMNS / 4)[..., None] / (1.25 * SIDE)
    return Scene(truth, eight_bit(_white(rng, truth, 3)))


@_scene
def sparse_photons(rng: Generator) -> Scene:
    truth = 0.02 + _cells(rng)
    return Scene(truth, rng.poisson(truth).astype(np.uint16))


@_scene
def dim_timelapse(rng: Generator) -> Scene:
    truth = (0.35 + _cells(rng))[:128, :128] * 1.05 ** np.arange(12)[:, None, None]
    return Scene(truth, rng.poisson(truth).astype(np.uint16))


def hard_scene(data: Path, name: str) -> Scene:
    """Return one that is stored with the benchmark's data."""
    truth, noisy = (tifffile.imread(data / "hard" / f"{name}{end}.tif") for end in (".truth", ""))
    return Scene(truth, noisy)
