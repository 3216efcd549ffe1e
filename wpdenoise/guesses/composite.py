"""RGB whose channels are not three measurements: grey, or stains shown in false colour."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from wpdenoise.pictures.raster import Raster

_SAMPLE = 4096
_FEWEST = 200
# The rest may be annotation, such as a scale bar.
_AGREEING_SHARE = 0.8
# Neighbouring pixels must differ this many times more than the channels miss the mixture by.
_CLEAR = 8
_MOST_NEAR = 0.03
_STRIP = 256


@dataclass(frozen=True)
class Mixture:
    """Channel ``c`` is ``weights[c] @ stains + offsets[c]``, clipped to the range."""

    stains: tuple[int, ...]
    """The channels that are denoised."""
    weights: np.ndarray
    offsets: np.ndarray
    highest: float = np.inf
    holds: np.ndarray | None = None
    """The pixels of which that is true; None for all."""

    def _mixed(self, plane: np.ndarray, channel: int) -> np.ndarray:
        stains, weights = plane[..., self.stains], self.weights[channel]
        if weights.max() == np.abs(weights).sum() == 1 and not self.offsets[channel]:
            return stains[..., weights.argmax()]
        return np.minimum(stains @ weights + self.offsets[channel], self.highest)

    def misses(self, plane: np.ndarray, channel: int) -> np.ndarray:
        return np.abs(self._mixed(plane, channel).astype(np.float64) - plane[..., channel])

    def complete(self, noisy: np.ndarray, result: np.ndarray, deviation: np.ndarray | None) -> None:
        """Make the other channels of a plane's result from its stains, wherever those changed."""
        before, after = noisy[..., self.stains], result[..., self.stains]
        changed = ((after != before) & (after == after)).any(axis=2)
        for channel in {0, 1, 2} - set(self.stains):
            with np.errstate(invalid="ignore"):
                mixed = self._mixed(result, channel)
            if mixed.dtype != result.dtype and result.dtype.kind != "f":
                mixed = np.rint(np.maximum(mixed, noisy[..., channel].min()))
            np.copyto(result[..., channel], mixed, "unsafe", changed)
            if deviation is not None:
                spread = deviation[..., self.stains] * self.weights[channel]
                deviation[..., channel] = np.hypot.reduce(np.abs(spread), axis=2)


GREY = Mixture((0,), np.ones((3, 1)), np.zeros(3))


def is_grey(rgb: Raster) -> bool:
    for rows in (slice(None, None, 37), slice(None)):  # a sample settles nearly every colour image
        first = rgb.samples[rows, :, 0]
        ignored = first != first if rgb.mask is None else (first != first) | ~rgb.mask[rows]
        if not all(((rgb.samples[rows, :, other] == first) | ignored).all() for other in (1, 2)):
            return False
    return True


def has_empty_channel(rgb: np.ndarray) -> bool:
    planes = np.moveaxis(rgb, 2, 0)
    return any(
        (plane[::37] == plane[0, 0]).all() and (plane == plane[0, 0]).all() for plane in planes
    )


def _busy_sample(rgb: Raster) -> tuple[np.ndarray, np.ndarray]:
    """Return pixels ``(N, 3)`` that differ from their neighbour, and by how much."""
    step = int(np.sqrt(rgb.samples[..., 0].size / _SAMPLE)) | 1
    pixels, beside = (
        rgb.samples[::step, columns].reshape(-1, 3).astype(np.float64)
        for columns in (slice(0, -1, step), slice(1, None, step))
    )
    with np.errstate(invalid="ignore"):
        steps = np.abs(pixels - beside)
    busy = (steps.max(axis=1) > 0) & (steps.max(axis=1) < 1e30)
    if rgb.mask is not None:
        busy &= rgb.mask[::step, :-1:step].ravel()
    return pixels[busy], steps[busy]


def _fitted(sample: np.ndarray, stains: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the weights and offsets that best give each channel, and the worst one's error."""
    design = np.column_stack([sample[:, stains], np.ones(len(sample))])
    solution = np.linalg.lstsq(design, sample)[0].round(6)
    return solution[:-1].T, solution[-1], float((sample - design @ solution).std(axis=0).max())


def find_mixture(rgb: Raster) -> Mixture | None:
    """Return how one or two channels give the others, if they do so to within rounding."""
    sample, steps = _busy_sample(rgb)
    if len(sample) < _FEWEST:
        return None
    kept = sample.max(axis=1) < sample.max()  # a sum of stains may be clipped
    for channel in range(3):
        equal = sample[:, channel] == sample[:, channel - 1]
        kept &= equal | (equal.mean() < _AGREEING_SHARE)
    sample, noise = sample[kept], np.median(steps.max(axis=1))
    if len(sample) < _FEWEST:
        return None
    spreads, is_whole = sample.std(axis=0), (sample == np.rint(sample)).all()
    rounding = 0.5 if is_whole else spreads.max() / 200 if np.unique(sample).size <= 256 else 0
    allowed = min(max(rounding, 1e-5 * spreads.max()), noise / _CLEAR)
    if np.linalg.eigvalsh(np.cov(sample.T))[0] > allowed**2:
        return None
    # An empty channel beside two stains is no mixture: each has a channel to itself.
    pairs = [(0, 1), (0, 2), (1, 2)] if spreads.min() else []
    for stains in [(int(spreads.argmax()),), *pairs]:
        weights, offsets, error = _fitted(sample, stains)
        is_mixed = np.count_nonzero(spreads) > len(stains)
        if is_mixed and error <= allowed and weights.min() >= -0.01 and weights.max() <= 1.5:
            highest = float(np.fmax.reduce(rgb.samples, axis=None))
            mixture = Mixture(stains, weights, offsets, highest)
            return _where_true(mixture, rgb.samples, 4 * error + allowed / 8, noise)
    return None


def _where_true(mixture: Mixture, rgb: np.ndarray, slack: float, noise: float) -> Mixture | None:
    """Annotation misses the mixture by far. A photograph with faint colours misses it narrowly."""
    holds, near = np.ones((2, *rgb.shape[:2]), bool)
    for top, channel in product(range(0, len(rgb), _STRIP), range(3)):
        rows = slice(top, top + _STRIP)
        with np.errstate(invalid="ignore"):
            misses = mixture.misses(rgb[rows], channel)
        holds[rows] &= misses <= slack
        near[rows] &= misses <= slack + noise
    return None if (near & ~holds).mean() > _MOST_NEAR else replace(mixture, holds=holds)
