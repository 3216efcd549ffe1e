"""The noise model: a level that depends on brightness, times a spectrum."""

from dataclasses import dataclass

import numpy as np

from wpdenoise.noise.curve import evaluate_curve


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise of a grey or RGB image, as `estimate_noise` finds it.

    RGB noise is described in the opponent channels: brightness, red-blue and green-magenta.

    Attributes
    ----------
    kind : str
        ``"white"``, ``"poisson"`` or ``"camera"``.
    brightness : ndarray, shape (knots,)
        Rising values, in the image's units, at which the level is known.
    levels : ndarray, shape (channels, knots)
        The standard deviation there, in the image's units.
    spectrum : ndarray, shape (channels, 64)
        The standard deviation of each Walsh coefficient of an 8×8 tile, in Z-order, relative to
        the level. Its mean square is 1.
    """

    kind: str
    brightness: np.ndarray
    levels: np.ndarray
    spectrum: np.ndarray

    @property
    def sigma(self) -> float:
        """The typical standard deviation of a pixel's noise; 0 for a clean image."""
        peak = self.levels.max()
        return float(peak * np.sqrt(np.mean((self.levels / peak) ** 2))) if peak else 0.0

    def level_at(self, brightness: np.ndarray) -> np.ndarray:
        """Return the standard deviation at each brightness, ``(channels, *brightness.shape)``."""
        return np.sqrt(evaluate_curve(self.brightness, self.levels**2, np.asarray(brightness)))


def white_noise(sigma: float, channels: int) -> NoiseModel:
    levels = np.full((channels, 1), sigma, np.float64)
    return NoiseModel("white", np.zeros(1), levels, np.ones((channels, 64)))
