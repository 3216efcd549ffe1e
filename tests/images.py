"""Pictures and measures that the tests share."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

ROOT = Path(__file__).parents[1]


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def shown(path):
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image))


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


def assert_same_result(found, expected, strict=False):
    """Two routes of floating-point work agree up to rounding, which may tip a rare integer."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    assert found.dtype == expected.dtype or not strict
    if np.array_equal(expected, np.rint(expected)):
        steps = np.abs(found.astype(float) - expected)
        assert steps.max() <= 1 and np.count_nonzero(steps) <= 1 + steps.size / 200
    else:
        step = np.spacing(np.abs(expected[np.isfinite(expected)]).max())
        np.testing.assert_allclose(
            found, expected, 0, 1e-4 * np.nanstd(expected.astype(complex)) + step
        )


def psnr(image, clean):
    return 20 * np.log10(255 / rms(np.clip(image, 0, 255), clean))


def gain(image, result, clean):
    """In dB, how much nearer to the clean picture the result is than the image."""
    return 20 * np.log10(rms(image, clean) / rms(result, clean))


def cells(side=128, seed=0):
    """Return soft round cells of up to 1 on a ground of 0."""
    rng, (rows, columns) = np.random.default_rng(seed), np.mgrid[:side, :side]
    distances = [np.hypot(rows - y, columns - x) for y, x in rng.uniform(0, side, (side // 12, 2))]
    return np.max(
        [rng.uniform(0.5, 1) / (1 + np.exp(2 * (d - 7).clip(max=9))) for d in distances], 0
    )


def film(frames=5, height=64, width=64, photo=grey_photo):
    """Return a photograph that moves by one pixel down and two across in each frame."""
    whole = photo(height + frames, width + 2 * frames)
    return np.array([whole[t:, 2 * t :][:height, :width] for t in range(frames)])


def ribbon(length, height=40):
    """Return a long, low photograph, which is cut into blocks and yet is quick."""
    return np.pad(grey_photo(height + 100, 380)[100:], [(0, 0), (0, length)], "symmetric")[
        :, :length
    ]


def blobs(side, width, seed=0):
    """Return noise of unit variance, smoothed with a Gaussian."""
    kernel = np.exp(-((np.arange(side) - np.arange(side)[:, None]) ** 2) / (2 * width**2))
    field = kernel @ noisy(np.zeros((side, side)), 1, seed) @ kernel
    return field / field.std()
