"""Linear light of a wide range, whose noise changes too much within a tile to be whitened there."""

from dataclasses import dataclass

import numpy as np

from wpdenoise.pictures.units import robust_sigma, sample_blocks

_FEWEST_BLOCKS = 40
# How far the highlights must lie above the shadows, and how much noisier, in the shadows' σ.
_RANGE, _NOISE_RATIO = 300, 4


@dataclass(frozen=True)
class Stabiliser:
    """Anscombe's square root, for a variance in proportion to ``value - origin + knee``.

    It is mirrored below `origin`, so that it has an inverse for all values.
    """

    origin: float
    knee: float

    def apply(self, values: np.ndarray) -> np.ndarray:
        height = np.subtract(values, self.origin, dtype=np.float64)
        return 2 * height / (np.sqrt(np.abs(height) + self.knee) + self.knee**0.5)

    def undo(self, roots: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the light whose roots have this mean, and noise of this variance."""
        bias = variance / 4 * np.tanh(roots / np.sqrt(variance + 1e-300))
        return self.origin + roots * (np.abs(roots) / 4 + self.knee**0.5) + bias

    def slope(self, roots: np.ndarray) -> np.ndarray:
        """Return how much light one unit of the roots stands for."""
        return np.abs(roots) / 2 + self.knee**0.5


def find_stabiliser(
    pixels: np.ndarray, valid: np.ndarray | None, *, forced: bool
) -> Stabiliser | None:
    """Return the curve that evens out the noise, if the picture needs one or it is `forced`."""
    blocks = np.zeros((0, 8, 8))
    if forced or pixels.dtype.itemsize > 1:
        blocks = sample_blocks(pixels[..., pixels.shape[2] // 2], valid, 8, 2048)
    if len(blocks) < _FEWEST_BLOCKS:
        low, span = float(pixels.min()), float(pixels.max()) - float(pixels.min())
        return Stabiliser(low, span / 1000 or 1) if forced else None
    order = np.argsort(blocks.mean(axis=(1, 2)))
    dark, bright = (blocks[part] for part in (order[: len(order) // 8], order[-len(order) // 30 :]))
    dark_sigma, bright_sigma = (
        robust_sigma(np.diff(np.diff(part, axis=1), axis=2)) / 2 for part in (dark, bright)
    )
    shadows, rise = np.median(dark), np.median(bright) - np.median(dark)
    is_linear = rise > _RANGE * dark_sigma > 0 and bright_sigma > _NOISE_RATIO * dark_sigma
    if not (forced or (is_linear and np.unique(blocks).size > 256)):
        return None
    # How far below the shadows the variance would reach zero.
    depth = rise / max((bright_sigma / dark_sigma) ** 2 - 1, 0.1) if dark_sigma else rise / 1000
    origin = min(float(dark[0].mean()), shadows)
    return Stabiliser(origin, max(origin - shadows + depth, depth / 20) or 1.0)
