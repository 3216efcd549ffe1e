"""The noise model: a level that depends on brightness, times a spectrum."""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.noise.curve import evaluate_curve

# The ratio of the highest level to the lowest, above which noise is called uneven.
UNEVEN = 2
# In a camera's JPEG, the grain of colour is wider than this, and that of brightness is finer.
_BLOTCH_WIDTH = 3.0
MOSTLY_COMPRESSION = 0.85


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise of a grey or RGB image, as `estimate_noise` finds it.

    RGB noise is described in the opponent channels: brightness, red-blue and green-magenta.

    Attributes
    ----------
    kind : str
        ``"white"``, ``"poisson"`` or ``"camera"``; or ``"rician"``, if that was asked for.
    brightness : ndarray, shape (knots,)
        Rising values, in the image's units, at which the level is known.
    levels : ndarray, shape (channels, knots)
        The standard deviation there, in the image's units.
    spectrum : ndarray, shape (channels, 64)
        The standard deviation of each Walsh coefficient of an 8×8 tile, in Z-order, relative to
        the level. Its mean square is 1.
    moments : ndarray, shape (channels, 3), optional
        For grey, or for red, green and blue: the noise's mean in standard deviations, its
        skewness and its excess kurtosis. None stands for zeros.
    coarser : NoiseModel, optional
        For noise that is wider than a tile, the noise of the image at half its size.
    level_range : tuple of float
        For uneven noise, the lowest and the highest level in the image, as factors on `levels`.
    compression : float
        How much of the noise is the work of lossy compression, from 0 to 1.
    belief : float
        How sure the estimate is that this is noise and not the picture's own detail, from 0 to 1.
        That share of the noise is removed.
    source : str
        ``"measured"`` from the differences of frames, ``"estimated"`` from how the picture looks,
        or ``"given"``.
    """

    kind: str
    brightness: np.ndarray
    levels: np.ndarray
    spectrum: np.ndarray
    moments: np.ndarray | None = None
    coarser: "NoiseModel | None" = None
    level_range: tuple[float, float] = (1.0, 1.0)
    compression: float = 0.0
    belief: float = 1.0
    source: str = "estimated"

    @property
    def sigma(self) -> float:
        """The typical standard deviation of a pixel's noise; 0 for a clean image."""
        peak = self.levels.max()
        return float(peak * np.sqrt(np.mean((self.levels / peak) ** 2))) if peak else 0.0

    @property
    def scale(self) -> float:
        """About how many pixels wide the grains of the noise are, in its coarsest channel."""
        return float(grain_widths(self).max())

    @property
    def is_uneven(self) -> bool:
        """Whether the level plainly differs from place to place."""
        return self.level_range[1] > UNEVEN * self.level_range[0]

    def level_at(self, brightness: np.ndarray) -> np.ndarray:
        """Return the standard deviation at each brightness, ``(channels, *brightness.shape)``."""
        return np.sqrt(evaluate_curve(self.brightness, self.levels**2, np.asarray(brightness)))


def white_noise(sigma: float, channels: int) -> NoiseModel:
    levels = np.full((channels, 1), sigma, np.float64)
    return NoiseModel("white", np.zeros(1), levels, np.ones((channels, 64)))


def is_compression(noise: NoiseModel) -> bool:
    """Return whether the noise is a codec's own, which leaves flat blocks where there were none."""
    return noise.compression > MOSTLY_COMPRESSION


def grain_widths(noise: NoiseModel) -> np.ndarray:
    """Return, per channel, the root of the area over which the noise is correlated.

    That is how much noisier a tile's mean is than under white noise, until grains outgrow the
    tile. The nearer they come to that, the more the halved image has to say.
    """
    widths = np.maximum(noise.spectrum[:, 0], 1)
    if noise.coarser is None:
        return widths
    beyond = np.maximum(2 * grain_widths(noise.coarser) - widths, 0)
    return widths + beyond * np.interp(widths, (2, 6), (0, 1))


def scaled(noise: NoiseModel, factor: float) -> NoiseModel:
    coarser = noise.coarser and scaled(noise.coarser, factor)
    return replace(noise, levels=noise.levels * factor, coarser=coarser)


def negated(noise: NoiseModel) -> NoiseModel:
    """Return the noise of the picture's negative."""
    return replace(
        noise,
        brightness=-noise.brightness[::-1],
        levels=noise.levels[:, ::-1],
        moments=None if noise.moments is None else noise.moments * (-1, -1, 1),
        coarser=noise.coarser and negated(noise.coarser),
    )


def transposed(noise: NoiseModel) -> NoiseModel:
    return replace(noise, spectrum=walsh.transposed(noise.spectrum.T).T)


def is_blotchy(noise: NoiseModel, slack: float = 0) -> bool:
    """Return whether blotches of colour lie under finer grain, to within `slack` pixels."""
    brightness, *colours = noise.spectrum[:, 0]
    return bool(brightness - slack < _BLOTCH_WIDTH < min(colours, default=0) + slack)
