"""Drawn scenes for the companions: pages of print, bursts, and spots that show in one frame."""

import string
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_TYPE_SIZE, _LINE = 12, 15
_SPOT_GAP, _SPOT_WIDTH, _APERTURE = 32, 3, 4


def page(seed: int, side: int = 256, letters: str = string.ascii_lowercase) -> np.ndarray:
    """Return random words in small antialiased type, in 8 bits."""
    rng, image = np.random.default_rng(seed), Image.new("L", (side, side), 230)
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(_TYPE_SIZE)
    for top in range(2, side - _TYPE_SIZE, _LINE):
        words = ("".join(rng.choice(list(letters), rng.integers(2, 9))) for _ in range(side // 16))
        pen.text((3, top), " ".join(words), 25, font)
    return np.asarray(image)


def scratched(picture: np.ndarray, contrast: float) -> np.ndarray:
    """Return a picture with a hairline, 24 pixels long, at its middle."""
    result, (row, column) = picture.astype(np.float32), np.array(picture.shape[:2]) // 2
    result[row - 6 + np.arange(24) // 2, column - 12 + np.arange(24)] += contrast
    return result


def spot_flux(
    denoise: Callable[[np.ndarray], np.ndarray], noisy: np.ndarray, sigma: float, frame: int
) -> np.ndarray:
    """Return the share of some spots' flux that each frame has after denoising.

    They are 3 pixels wide at half their height of 5σ, and are added to one frame only.
    """
    down, across = (np.arange(side) % _SPOT_GAP - _SPOT_GAP // 2 for side in noisy.shape[1:])
    squares = np.add.outer(down**2, across**2)
    spots, lit = 5 * sigma * 0.5 ** (squares / (_SPOT_WIDTH / 2) ** 2), noisy.copy()
    lit[frame] += spots
    near = squares <= _APERTURE**2
    return (denoise(lit) - denoise(noisy))[:, near].sum(axis=1) / spots[near].sum()


def share_of(pattern: np.ndarray, found: np.ndarray) -> float:
    """Return the least-squares factor on a pattern within what was found."""
    return float((pattern * found).sum() / np.square(pattern).sum())
