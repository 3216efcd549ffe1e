"""Measuring noise from frames that show nearly the same: texture repeats, and noise does not.

A cell is one tile of a run of consecutive frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent
from wpdenoise.core.tiling import extract_tiles
from wpdenoise.noise.curve import evaluate_curve, fit_curve
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.pictures.flat import flat_areas
from wpdenoise.pictures.picture import Picture

Run = Sequence[Picture]

RUN = 4
_SIDE, _FEWEST_CELLS, _ENOUGH_CELLS, _MOST_CELLS = 8, 6, 1000, 8000
# The coefficients of a tile's mean and its coarse detail; and those of its fine detail.
_COARSE, _DETAIL, _FINE = slice(0, 16), slice(1, 16), slice(16, 64)
# All in variance. The scene alternates if every second frame differs so much less; and it moves or
# drifts if frames that are further apart differ so much more, in one cell or in the usual one.
_ALTERNATING, _DRIFTING_CELL, _DRIFTING, _CREEPING = 0.7, 2.5, 1.35, 1.08
# A cell has changed if its coarse part, or the whole of it, is so many times what noise gives.
_COARSER, _LOUDER = 2.5, 6
# The share of a difference that a small shift of the scene explains, beyond which it was one.
_SHIFTED_CELL, _SHIFTED = 0.5, 0.3
# Frames repeat one another if their detail, or their tiles' means, vary so many times as much as
# their differences do.
_REPEATED_DETAIL, _REPEATED_MEANS = 1.3, 5
# A scene changes unevenly. This is the most that noise is believed to, among two frames and more.
_MOST_UNEVEN = (1.65, 2.5)
# The octaves of a white spectrum, and the ends of an even curve, lie within these factors.
_WHITE, _EVEN = 1.09, 1.12
_LEAST_STILL, _LEAST_MATCH = 0.25, 0.25


class Measurement(NamedTuple):
    noise: NoiseModel
    is_still: bool
    """Whether the differences are noise alone. If not, they are an upper bound on it."""
    is_exact: bool
    """Whether there is no sign of even a slight change."""
    is_repeated: bool
    """Whether the frames plainly have a scene in common."""
    unevenness: float
    """The factor by which the level typically differs from its curve."""


@dataclass(frozen=True)
class _Cells:
    energy: np.ndarray
    """``(lags, 64, channels, cells)``: half the mean square of each coefficient's differences."""
    scene: np.ndarray
    """``(64, cells)``: the coefficients of a frame's brightness."""
    brightness: np.ndarray
    shifted: np.ndarray
    """The share of a difference that follows the scene's slopes."""

    def where(self, chosen: np.ndarray) -> "_Cells":
        return _Cells(*(each[..., chosen] for each in vars(self).values()))

    def growth(self, lag: int, first: int) -> np.ndarray:
        later, earlier = (self.energy[at, _DETAIL, 0].mean(axis=0) for at in (lag, first))
        return np.asarray((later + 1e-30) / (earlier + 1e-30))


def _usable(run: Run, stride: int) -> np.ndarray:
    """Masks, saturation and padding have no noise."""
    known = np.ones(run[0].pixels.shape[:2], bool)
    for picture in run:
        flat = flat_areas(picture.pixels, picture.everywhere)
        known &= True if flat is None else ~flat
        known &= True if picture.valid is None else picture.valid
    return extract_tiles(known[None], _SIDE, stride).all(axis=(0, 1)).ravel()


def _shifted(frames: np.ndarray, stride: int) -> np.ndarray:
    """Regress each tile of a difference on the slopes of the mean (Lucas and Kanade)."""
    planes = np.array([*np.gradient(frames[0] + frames[1]), frames[1] - frames[0]])
    tiles = extract_tiles(planes, _SIDE, stride).reshape(_SIDE**2, 3, -1).astype(np.float64)
    tiles -= tiles.mean(axis=0)
    (aa, ab, ad), (_, bb, bd), (*_, dd) = np.einsum("pin,pjn->ijn", tiles, tiles)
    explained = (bb * ad**2 - 2 * ab * ad * bd + aa * bd**2) / (aa * bb - ab**2 + 1e-300)
    return np.asarray(explained / (dd + 1e-300)).clip(0, 1)


def _cells_of(run: Run, unit: float, stride: int, most: int) -> _Cells:
    origin = float(np.median(run[0].pixels[::7, ::7]))
    values = [(np.moveaxis(each.pixels, 2, 0) - np.float64(origin)) / unit for each in run]
    frames = np.array([to_opponent(each.clip(-1e6, 1e6).astype(np.float32)) for each in values])
    chosen = np.flatnonzero(_usable(run, stride))
    chosen = np.sort(np.random.default_rng(0).permutation(chosen)[:most])
    tiles = extract_tiles(frames.reshape(-1, *frames.shape[2:]), _SIDE, stride)
    tiles = tiles.reshape(_SIDE, _SIDE, *frames.shape[:2], -1)[..., chosen]
    found = walsh.forward(tiles).reshape(_SIDE**2, *frames.shape[:2], -1)
    energy = []
    for lag in range(1, len(run)):
        change = found[:, lag:] - found[:, :-lag]
        if len(chosen) >= _FEWEST_CELLS:  # the light may flicker
            change[0] -= np.median(change[0], axis=-1, keepdims=True)
        is_new = change.any(axis=(0, 2, 3))  # a frame may be shown twice
        energy.append(np.square(change[:, is_new]).sum(axis=1) / (2 * max(1, is_new.sum())))
    brightness = (
        origin + unit * found[0, :, 0].mean(axis=0, dtype="f8") / _SIDE / frames.shape[1] ** 0.5
    )
    shifted = _shifted(frames[:, 0], stride)[chosen]
    return _Cells(np.array(energy), found[:, 0, 0], brightness, shifted)


def _has_moved(run: Run) -> bool:
    """Fine texture that moves by several pixels differs as noise does, but matches elsewhere."""
    planes = [each.pixels[:256, :256].mean(axis=2, dtype=np.float64) for each in run[:2]]
    first, second = (np.diff(np.diff(each, axis=0), axis=1) for each in planes)
    first, second = (each / (np.abs(each).max() or 1) for each in (first, second))
    matches = np.fft.irfft2(np.fft.rfft2(first) * np.fft.rfft2(second).conj(), first.shape)
    least = max(_LEAST_MATCH, 8 / first.size**0.5) * np.linalg.norm(first) * np.linalg.norm(second)
    return bool(matches.max() > max(least, matches[0, 0]))


def _quiet(cells: _Cells, lag: int) -> np.ndarray:
    """Return the cells in which the scene has not changed. The signs do not depend on the level."""
    energy = cells.energy[lag, :, 0]
    is_quiet = (cells.shifted < _SHIFTED_CELL) & (cells.growth(-1, lag) < _DRIFTING_CELL)
    redness = energy[_COARSE].mean(axis=0) / (energy[_FINE].mean(axis=0) + 1e-30)
    is_quiet &= (redness < _COARSER * np.quantile(redness, 0.4)) & energy.any(axis=0)
    if is_quiet.sum() < _FEWEST_CELLS:
        return is_quiet
    logs, brightness = np.log(energy[:, is_quiet].mean(axis=0))[None], cells.brightness[is_quiet]
    knots, typical = fit_curve(brightness, logs, np.ones_like(logs))
    excess = logs[0] - np.interp(brightness, knots, typical[0])
    is_quiet[is_quiet] = excess < np.quantile(excess, 0.4) + np.log(_LOUDER)
    return is_quiet


def _model_of(energy: np.ndarray, brightness: np.ndarray, unit: float) -> tuple[NoiseModel, float]:
    """Return also its unevenness. `energy` is ``(64, channels, cells)``."""
    energy = energy.astype(np.float64)
    # The mean of a tile also changes with whatever glows or fades.
    usual = energy.mean(axis=2)
    energy[0] *= np.minimum(1, 2 * usual[1:4].max(axis=0) / (usual[0] + 1e-300))[:, None]
    energy += 1e-4 * usual.mean() + 1e-300
    variance = energy.mean(axis=0)
    knots, variances = fit_curve(brightness, variance, np.ones_like(variance))
    ratios = energy / evaluate_curve(knots, variances, brightness)
    power = ratios.mean(axis=2).T
    power /= power.mean(axis=1, keepdims=True)
    # Two halves of a cell's coefficients agree only on how uneven the noise truly is.
    whitened = ratios[:, 0] / power[0, :, None]
    halves = np.log([whitened[_FINE][start::2].mean(axis=0) for start in (0, 1)])
    reach = float(np.exp(max(np.cov(halves)[0, 1], 0) ** 0.5))
    levels = unit * np.sqrt(variances)
    model = NoiseModel("camera", knots, levels, np.sqrt(power), source="measured")
    # The network corrects a level that is slightly uneven, and does worse if it is told of it.
    is_uneven = reach > _MOST_UNEVEN[0]
    return replace(model, level_range=(1 / reach, reach)) if is_uneven else model, reach


def _has_one_spectrum(energy: np.ndarray, brightness: np.ndarray) -> bool:
    """Contrast that changes at random, as in diffusion MRI, is coarse and spares the dark."""
    redness = energy[_DETAIL].mean(axis=0) / (energy[_FINE].mean(axis=0) + 1e-30)
    dark, *_, bright = map(np.median, np.array_split(redness[np.argsort(brightness)], 4))
    return bool(bright < _DRIFTING * dark)


def measured(runs: Sequence[Run]) -> Measurement | None:
    """Return None if too few places stay the same. The runs are of one length and one size."""
    height, width, _ = runs[0][0].pixels.shape
    spans = [each.clipping[1] - each.clipping[0] for run in runs for each in run[:1]]
    unit, tiles = float(np.median(spans)) / 100, len(runs) * (height // _SIDE) * (width // _SIDE)
    if not (tiles and 0 < unit < np.inf):
        return None
    stride = _SIDE if tiles >= _ENOUGH_CELLS else _SIDE // 2 if tiles > 100 else _SIDE // 4
    parts = [_cells_of(run, unit, stride, _MOST_CELLS // len(runs)) for run in runs]
    every = _Cells(*(np.concatenate(each, -1) for each in zip(*(vars(p).values() for p in parts))))
    if len(every.brightness) < _FEWEST_CELLS:
        return None
    lag = int(len(every.energy) > 1 and np.median(every.growth(1, 0)) < _ALTERNATING)
    is_quiet = _quiet(every, lag)
    if is_quiet.sum() < _FEWEST_CELLS:
        return None
    cells = every.where(is_quiet)
    growth = 1 if lag else np.median(cells.growth(-1, 0))
    noise, unevenness = _model_of(cells.energy[lag], cells.brightness, unit)
    is_still = bool(
        is_quiet.mean() > _LEAST_STILL
        and growth < _DRIFTING
        and np.median(cells.shifted) < _SHIFTED
        and unevenness < _MOST_UNEVEN[len(runs[0]) > 2]
        and 2 * sum(map(_has_moved, runs[:5])) < len(runs[:5])
    )
    if not is_still:  # adjacent frames may share noise, so a bound comes from the furthest
        noise = _model_of(cells.energy[-1], cells.brightness, unit)[0]
    energy = cells.energy[lag, :, 0]
    detail = np.square(cells.scene[_DETAIL]).mean(axis=0) / (energy[_DETAIL].mean(axis=0) + 1e-30)
    is_repeated = (
        np.median(detail) > _REPEATED_DETAIL
        or cells.scene[0].var() > _REPEATED_MEANS * energy[0].mean()
    )
    is_exact = is_still and growth < _CREEPING and _has_one_spectrum(energy, cells.brightness)
    return Measurement(noise, is_still, bool(is_exact), bool(is_repeated), unevenness)


def least_of(axes: Sequence[Sequence[Run]]) -> Measurement | None:
    """Measure on each axis of a stack, and return the best."""
    found = filter(None, (measured(runs) for runs in axes if runs))
    return min(found, key=lambda each: (not each.is_still, each.noise.sigma), default=None)


def as_kind(noise: NoiseModel, kind: str) -> NoiseModel:
    """Return measured noise as the kind that was asked for, or as the simplest that fits it."""
    if kind == "auto":
        octaves = np.array([part.mean(axis=1) for part in np.split(noise.spectrum**2, [4, 16], 1)])
        lines = np.square(noise.spectrum[:, _FINE]).reshape(-1, 3, 16).mean(axis=2)
        powers = np.r_[octaves.ravel(), lines.ravel()]
        is_white = powers.max() < _WHITE**2 * powers.min() and not noise.is_uneven
        is_even = noise.levels.max() < _EVEN * noise.levels.min()
        kind = "camera" if not is_white else "white" if is_even else "poisson"
    if kind == "white":
        return replace(white_noise(noise.sigma, len(noise.levels)), source=noise.source)
    spectrum = np.ones_like(noise.spectrum) if kind == "poisson" else noise.spectrum
    return replace(noise, kind=kind, spectrum=spectrum)
