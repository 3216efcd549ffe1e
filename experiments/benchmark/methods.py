"""The denoisers under test. Each takes an image in 0-255, and σ or None to estimate it."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import wpdenoise
from experiments.benchmark.data import Pair, channel_axis, eight_bit, psnr

Method = Callable[[np.ndarray, Any], np.ndarray]

_FACTORS = (0.5, 0.65, 0.8, 1.0, 1.25, 1.6, 2.0, 2.6)


def ours(image: np.ndarray, sigma: float | None, **options: Any) -> np.ndarray:
    return wpdenoise.denoise(image, sigma=sigma, channel_axis=channel_axis(image), **options)


def wavelet(image: np.ndarray, sigma: float) -> np.ndarray:
    """BayesShrink with sym4 wavelets, averaged over 16 shifts."""
    from skimage.restoration import cycle_spin, denoise_wavelet

    axis = channel_axis(image)
    options = {
        "sigma": sigma / 255,
        "wavelet": "sym4",
        "channel_axis": axis,
        "convert2ycbcr": axis is not None,
    }
    return 255 * cycle_spin(
        image / 255, denoise_wavelet, 3, func_kw=options, channel_axis=axis, workers=1
    )


def skimage_nl_means(image: np.ndarray, sigma: float) -> np.ndarray:
    from skimage.restoration import denoise_nl_means

    return denoise_nl_means(
        image.astype(np.float32), 5, 6, 0.7 * sigma, sigma=sigma, channel_axis=channel_axis(image)
    )


def opencv_nl_means(image: np.ndarray, sigma: float) -> np.ndarray:
    """With the default windows. OpenCV takes 8 bits only, and colour as BGR."""
    import cv2

    pixels = image if image.dtype == np.uint8 else eight_bit(image)
    if image.ndim == 2:
        return cv2.fastNlMeansDenoising(pixels, None, sigma)
    return cv2.fastNlMeansDenoisingColored(
        np.ascontiguousarray(pixels[..., ::-1]), None, 0.6 * sigma, 0.6 * sigma
    )[..., ::-1]


def bm3d(image: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d as package

    return 255 * (package.bm3d if image.ndim == 2 else package.bm3d_rgb)(image / 255, sigma / 255)


def bm4d(volume: np.ndarray, sigma: float) -> np.ndarray:
    import bm4d as package

    return 255 * package.bm4d(volume / 255, sigma / 255)


OURS: dict[str, Method] = {
    "adaptive, normal": ours,
    "adaptive, fast": partial(ours, effort="fast"),
    "adaptive, best": partial(ours, effort="best"),
    "fitted": partial(ours, prior="fitted"),
    "paper": partial(ours, prior="paper"),
}
PEERS: dict[str, Method] = {
    "scikit-image wavelet": wavelet,
    "scikit-image NL-means": skimage_nl_means,
    "OpenCV NL-means": opencv_nl_means,
} | ({"bm3d": bm3d} if find_spec("bm3d") else {})


def best_factor(method: Method, pairs: list[Pair], *, is_white: bool) -> float:
    """Return the factor on σ that serves a peer best on the middles of some of the test images."""
    if method is bm3d and is_white:  # made for exactly this, and slow
        return 1.0
    side, count, factors = (96, 2, _FACTORS[3::2]) if method is bm3d else (128, 6, _FACTORS)

    def middle(image: np.ndarray) -> np.ndarray:
        return image[(image.shape[0] - side) // 2 :, (image.shape[1] - side) // 2 :][:side, :side]

    def score(factor: float) -> float:
        chosen = pairs[:: max(1, len(pairs) // count)][:count]
        return sum(psnr(method(middle(p.noisy), factor * p.sigma), middle(p.clean)) for p in chosen)

    return max(factors, key=score)
