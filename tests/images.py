"""Pictures and measures that the tests share."""

from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).parents[1]


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def save(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)


def grey_photo(height=256, width=256):
    return load(ROOT / "sample_images/clean/camera.png")[60:, 130:][:height, :width].astype(float)


def colour_photo(height=256, width=256):
    return load(ROOT / "sample_images/clean/astronaut.png")[30:, 100:][:height, :width].astype(
        float
    )


def noisy(clean, sigma, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def eight_bit(values):
    return np.rint(np.clip(values, 0, 255)).astype(np.uint8)


def small_noisy(channels=3, height=40, width=48):
    return eight_bit(noisy((colour_photo if channels == 3 else grey_photo)(height, width), 15))


def rms(first, second=0):
    return np.sqrt(np.mean((np.asarray(first, float) - second) ** 2))


def psnr(image, clean):
    return 20 * np.log10(255 / rms(np.clip(image, 0, 255), clean))
