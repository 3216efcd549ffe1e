"""Spectra that are too rare to have a component: they are found where they lie, and kept.

All values are ``(H, W, channels)``, in units of the noise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wpdenoise.pictures.units import box_blurred

# The sides of the windows whose mean is tested, and of that in which the noise is measured.
_SIDES, _AROUND = (1, 3, 5), 15
REACH = _AROUND // 2 + _SIDES[-1] // 2
# Limits are drawn on from two quantiles, so that they follow the noise's own tail. Under Gaussian
# noise they lie at 4.5σ for a window, and at 3.8σ for one value.
_OF_WINDOWS, _OF_VALUES = (0.5, 0.9, 2.5), (0.99, 0.999, 0.7)
_LEAST_VARIANCE = 0.25
# A pixel is kept whole if a value, or a line over three channels, is this far beyond the limit.
_FAR_BEYOND = 1.3


def _limit(scores: list[np.ndarray], lower: float, upper: float, steps: float) -> float:
    values = np.concatenate([each[each > 0] for each in scores])
    low, high = np.quantile(values, [lower, upper]) if values.size else (0, np.inf)
    return float(high + steps * (high - low))


def _evened(residual: np.ndarray, excess: np.ndarray, gain: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the residual over the noise that its light implies, and the log energy around it."""
    even = residual / np.sqrt(np.maximum(1 + np.float32(gain) * excess, _LEAST_VARIANCE))
    energy = np.einsum("hwc,hwc->hw", even, even)
    known = box_blurred(1.0 * (energy > 0), _AROUND)
    logs = box_blurred(np.log(energy, where=energy > 0, out=np.zeros(energy.shape)), _AROUND)
    return even, np.where(known > 1e-6, logs / np.maximum(known, 1e-6), np.nan)


def _scores(even: np.ndarray) -> list[np.ndarray]:
    """The cube root makes the energy of a window nearly Gaussian (Wilson and Hilferty)."""
    means = (box_blurred(even, side) for side in _SIDES)
    return [np.cbrt(np.einsum("hwc,hwc->hw", each, each)) * even.any(axis=2) for each in means]


@dataclass(frozen=True)
class Rarities:
    """How far the components' residual must stand out. `excess` is a value over its variance."""

    gain: float
    """How fast the variance grows with the light."""
    usual: float
    """The log energy around a usual pixel."""
    windows: tuple[float, ...] = ()
    values: float = np.inf

    @classmethod
    def of(cls, residuals: list[np.ndarray], excesses: list[np.ndarray]) -> Self:
        pairs = list(zip(residuals, excesses))
        mean = np.mean([np.mean(each[each != 0] ** 2) for each in residuals if each.any()] or 1)
        rise = sum(np.sum((r**2 / mean - 1) * e, where=r != 0, dtype="f8") for r, e in pairs)
        spread = sum(np.sum(e**2, where=r != 0, dtype="f8") for r, e in pairs)
        gain = max(0.0, float(rise / spread)) if spread else 0.0
        logs = np.concatenate([_evened(*pair, gain)[1].ravel() for pair in pairs])
        draft = cls(gain, float(np.nanmedian(logs)) if np.isfinite(logs).any() else 0.0)
        evens = [draft._standardised(*pair) for pair in pairs]
        windows = tuple(_limit(list(each), *_OF_WINDOWS) for each in zip(*map(_scores, evens)))
        return cls(
            gain, draft.usual, windows, _limit([np.abs(each) for each in evens], *_OF_VALUES)
        )

    def _standardised(self, residual: np.ndarray, excess: np.ndarray) -> np.ndarray:
        even, logs = _evened(residual, excess, self.gain)
        return even * np.exp(-np.fmax(logs - self.usual, 0) / 2).astype("f4")[..., None]

    def kept(self, residual: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what to keep of the residual, its variance, and which values to keep as read.

        A window that stands out gives a spectrum, of which each pixel keeps what it has.
        """
        even, (kept, variance) = (
            self._standardised(residual, excess),
            np.zeros((2, *residual.shape), "f4"),
        )
        ratios = np.array([score / limit for score, limit in zip(_scores(even), self.windows)])
        for index, side in list(enumerate(_SIDES))[1:]:
            if (here := (ratios.argmax(axis=0) == index) & (ratios[index] > 1)).any():
                spectra = box_blurred(residual, side)[here]
                spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30
                kept[here] = spectra * np.sum(spectra * residual[here], axis=1, keepdims=True)
                variance[here] = spectra**2 + side**-2
        sizes, lines = np.abs(even), np.abs(even[..., :-2] + even[..., 1:-1] + even[..., 2:])
        highest = np.maximum(sizes.max(axis=2), lines.max(axis=2, initial=0) / 3**0.5)
        is_whole = (ratios[0] > 1) | (highest > _FAR_BEYOND * self.values)
        is_single = ratios[1:].max(axis=0) <= np.maximum(1, ratios[0])
        return kept, variance, ((sizes > self.values) | is_whole[..., None]) & is_single[..., None]
