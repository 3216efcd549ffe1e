"""A colour sensor's noise: photons and read noise, perhaps clipped at black."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from wpdenoise.common.sensor import Pattern
from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.core.tiling import extract_tiles
from wpdenoise.guesses.linear import Stabiliser
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.demosaic import GREEN, demosaic
from wpdenoise.pictures.picture import Picture

_CELLS, _MOST_BLOCKS, _FEWEST_BLOCKS, _BINS = 6, 6000, 8, 14
# Texture only adds to a block's variance, so each brightness is judged by this quantile.
_QUIET, _QUIET_DEVIATIONS = 0.2, 0.84
# Up to so many photons, their count is not taken to be normal.
_FEW_PHOTONS = 30
_CLIPPED_SHARE, _TELLING_ZEROS = 1e-3, 0.05


def _readings(photons: float, read: float, steps: int = 65) -> tuple[np.ndarray, np.ndarray]:
    """Return what a pixel may read, in electrons, and how likely each is."""
    normal = np.linspace(-4, 4, steps)
    weights = np.exp(-(normal**2) / 2)
    if photons > _FEW_PHOTONS:
        return photons + math.hypot(photons**0.5, read) * normal, weights / weights.sum()
    counts = np.arange(int(photons + 6 * photons**0.5) + 4)
    poisson = np.cumprod(np.r_[1, photons / counts[1:]])
    likelihoods = np.outer(poisson, weights).ravel()
    return np.add.outer(counts, read * normal).ravel(), likelihoods / likelihoods.sum()


@dataclass(frozen=True)
class SensorCurve(Stabiliser):
    """The root for a sensor whose black is at `origin`. Its inverse is unbiased in the dark."""

    gain: float
    read: float
    """Both in the picture's units."""
    is_clipped: bool

    @classmethod
    def of(cls, black: float, gain: float, read: float, is_clipped: bool) -> "SensorCurve":
        return cls(black, read**2 / gain + 3 / 8 * gain, gain, read, is_clipped)

    @cached_property
    def table(self) -> np.ndarray:
        """Rows of light above black; the mean and variance that it gives; and the roots' mean."""
        read, rows = self.read / self.gain, []
        for photons in np.r_[0, np.geomspace(0.02, 60, 40) * max(1, read)]:
            electrons, likelihoods = _readings(photons, read)
            values = self.gain * (electrons.clip(0) if self.is_clipped else electrons)
            mean, roots = likelihoods @ values, self.apply(values + self.origin)
            rows.append(
                (photons * self.gain, mean, likelihoods @ (values - mean) ** 2, likelihoods @ roots)
            )
        return np.transpose(rows)

    def undo(self, roots: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        light, _, _, means = self.table
        bias = self.origin + light - super().undo(means)
        return super().undo(roots) + np.interp(roots, means, bias)

    def noise(self, highest: float) -> NoiseModel:
        """Return the noise of the mosaic's own samples, up to this value."""
        light = max(highest - self.origin, self.gain) * np.linspace(0, 1, 9) ** 2
        levels = np.sqrt(self.gain * light + self.read**2)
        return NoiseModel("poisson", self.origin + light, levels[None], np.ones((1, 64)))


def _quads(pattern: np.ndarray) -> list[list[tuple[int, int]]]:
    """Return fours of like pixels in a cell, of which the outer pair less the inner is noise."""
    period, shapes = len(pattern), []
    for i, j in np.ndindex(pattern.shape):
        square = [(i, j), (i, j + 1), (i + 1, j), (i + 1, j + 1)]
        diamond = [(i, j + 1), (i + 1, j), (i + 1, j + 2), (i + 2, j + 1)]
        greens = [
            quad
            for quad in (square, diamond)
            if all(pattern[row % period, column % period] == GREEN for row, column in quad)
        ]
        shapes += greens[:1]
    shapes = shapes[:1] if period == 2 else shapes
    # The other colours lie farther apart, but reach deeper into the dark.
    for i, j in list(zip(*np.nonzero(pattern != GREEN)))[:2]:
        shapes.append([(i, j), (i, j + period), (i + period, j), (i + period, j + period)])
    return shapes


def _block_statistics(picture: Picture, pattern: np.ndarray, white: float) -> np.ndarray:
    """Return the mean, variance and share at black of small blocks, for each of the `_quads`."""
    period = len(pattern)
    side, plane = period * (_CELLS + 1), picture.pixels[..., 0]
    rows, columns = plane.shape[0] // side, plane.shape[1] // side
    step = int(np.sqrt(rows * columns / _MOST_BLOCKS)) or 1

    def blocks_of(array: np.ndarray) -> np.ndarray:
        grid = array[: rows * side, : columns * side].reshape(rows, side, columns, side)
        return grid[::step, :, ::step].swapaxes(1, 2).reshape(-1, side, side)

    blocks = blocks_of(plane).astype(np.float64)
    usable = blocks.max(axis=(1, 2), initial=-np.inf) < white
    if picture.valid is not None:
        usable &= blocks_of(picture.valid).all(axis=(1, 2))
    found = [np.zeros((3, 0))]
    for quad in _quads(pattern):
        a, b, c, d = (blocks[usable, i::period, j::period][:, :_CELLS, :_CELLS] for i, j in quad)
        mean, variance = (a + b + c + d).mean((1, 2)), (a - b - c + d).var((1, 2), ddof=1)
        at_black = sum((each == picture.clipping[0]).mean((1, 2)) for each in (a, b, c, d))
        found.append(np.stack([mean, variance, at_black]) / 4)
    statistics = np.hstack(found)
    return statistics[:, statistics[1] > 0]


def _quiet_points(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the brightness, the noise's variance and the number of blocks, in a few bins."""
    order = np.argsort(means)
    count = int(np.clip(len(order) // (3 * _FEWEST_BLOCKS), 1, _BINS))
    # Bins are narrower among the darkest, which settle the read noise.
    edges = (len(order) * np.linspace(0, 1, count + 1) ** 1.3).astype(int)
    scatter, points = math.sqrt(3 / _CELLS**2), []  # of a block's variance, as a share
    for part in np.split(order, edges[1:-1]):
        quiet = np.quantile(variances[part], _QUIET) / (1 - _QUIET_DEVIATIONS * scatter)
        plain = part[variances[part] < quiet * (1 + 2.5 * scatter)]
        points.append((means[plain].mean(), min(variances[plain].mean(), 1.1 * quiet), len(plain)))
    return np.transpose(points)


def _line_under(light: np.ndarray, variance: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Return the gain and the read noise. Points above the line count for less."""
    span = max(light.max(), variance.max() ** 0.5)
    knees = span * np.geomspace(1e-5, 100, 281)
    logs = np.log(variance / (np.maximum(light, 0) + knees[:, None]))
    misses = logs[:, None] - logs[:, :, None]  # for a line through each point in turn
    costs = np.where(misses > 0, np.log1p((misses / 0.1) ** 2), np.abs(misses) / 0.04) @ counts**0.5
    knee, point = np.unravel_index(costs.argmin(), costs.shape)
    is_near = np.abs(misses[knee, point]) < 0.12
    gain = math.exp(np.average(logs[knee, is_near], weights=counts[is_near]))
    return gain, math.sqrt(gain * knees[knee])


def _read_from_zeros(means: np.ndarray, zeros: np.ndarray, gain: float) -> float | None:
    """Return the read noise at which blocks of these means have these shares of zeros.

    Clipping hides read noise from the variance, but it shows in how many pixels are at black.
    """
    is_dark = (means > 0) & (means < np.quantile(means[zeros > 0], 0.5) if zeros.any() else False)
    if is_dark.sum() < _FEWEST_BLOCKS or zeros[is_dark].mean() < _TELLING_ZEROS:
        return None
    mean, share = means[is_dark].mean() / gain, zeros[is_dark].mean()
    reads, shares = np.geomspace(0.2, 30, 30), []
    for read in reads:
        seen = []
        for photons in mean * np.linspace(0, 1, 7):
            electrons, likelihoods = _readings(photons, read, 257)
            seen.append((likelihoods @ electrons.clip(0), likelihoods @ (electrons * gain < 0.5)))
        shares.append(np.interp(mean, *np.transpose(seen)))
    rising = slice(int(np.argmin(shares)), None)
    return gain * float(np.interp(share, np.maximum.accumulate(shares[rising]), reads[rising]))


def fitted_curve(picture: Picture, white: float) -> SensorCurve | None:
    """Return the curve for a mosaic's noise; None if too little of it shows any."""
    statistics = _block_statistics(picture, np.array(picture.place.pattern), white)
    if statistics.shape[1] < _FEWEST_BLOCKS:
        return None
    (means, variances, counts), low = _quiet_points(*statistics[:2]), picture.clipping[0]
    is_clipped = bool(np.mean(picture.pixels[::3, ::3] == low) > _CLIPPED_SHARE)
    if picture.sensor:
        black = picture.sensor.black
        is_clipped &= low >= black - 1
    else:
        black = low if is_clipped else min(float(statistics[0].min()), means[0])
    curve = SensorCurve.of(black, *_line_under(means - black, variances, counts), is_clipped)
    for _ in range(6 if is_clipped else 0):  # clipping raises the mean, and lowers the variance
        light, seen, spread, _ = curve.table
        hidden = (curve.gain * light + curve.read**2) / spread
        true = means - black + np.interp(means - black, seen, light - seen)
        gain, read = _line_under(true, variances * np.interp(true, light, hidden), counts)
        read = _read_from_zeros(statistics[0] - black, statistics[2], gain) or read
        curve = SensorCurve.of(black, gain, read, is_clipped)
    return curve


@cache
def _demosaicked_white(pattern: Pattern) -> np.ndarray:
    """Return the deviation of each opponent coefficient, for white noise of 1 on the mosaic."""
    noise = np.random.default_rng(0).standard_normal((384, 384), np.float32)
    tiles = extract_tiles(to_opponent(demosaic(noise, np.array(pattern))), 8, 4)
    return np.sqrt(np.square(walsh.forward(tiles).reshape(64, 3, -1)).mean(axis=2, dtype="f8")).T


def demosaicked_noise(noise: NoiseModel, pattern: Pattern) -> NoiseModel:
    """Return what becomes of a mosaic's noise, if that is not correlated."""
    deviations = _demosaicked_white(pattern)
    factors = np.sqrt(np.mean(deviations**2, axis=1, keepdims=True))
    levels = noise.levels[:1] * factors
    return replace(noise, kind="camera", levels=levels, spectrum=deviations / factors, moments=None)
