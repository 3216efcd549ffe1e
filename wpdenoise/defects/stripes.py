"""Offsets that a sensor adds to whole rows or columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpdenoise.defects.ripple import ripple_in
from wpdenoise.defects.streaks import remove_streaks
from wpdenoise.pictures.flat import flat_areas
from wpdenoise.pictures.picture import Picture, float_type
from wpdenoise.pictures.units import box_blurred, robust_sigma

_PARTS = 8
_SHORTEST, _LONGEST = 32, 1024
_RUN, _BINS = 16, (2, 4, 8)
_SCENE_WAVE = 12
_RIPPLE_GLANCE = 192
# The steps between rows must vary this much more than the parts of a row disagree.
_SIGNIFICANT, _PLAIN = 3, 12


class _Steps(NamedTuple):
    sizes: np.ndarray
    """From each row to the next: the stripes' steps, plus the scene's."""
    variance: float
    """Of the stripes."""
    error: float
    """The variance of a step's measurement."""
    drift: float
    """How fast the scene's own profile wanders, as variance per row."""


def _robust_variance(values: np.ndarray) -> float:
    return float(robust_sigma(values - np.median(values))) ** 2


def _steps(plane: np.ndarray, usable: np.ndarray | None) -> _Steps | None:
    """Measure the step between rows, mostly where the scene is smooth."""
    every = np.s_[:, :: 1 + plane.shape[1] // _LONGEST]
    differences = np.diff(plane[every].astype(np.float64), axis=0)
    if min(differences.shape) < _SHORTEST - 1:
        return None
    detail = np.abs(differences - np.median(differences, axis=1, keepdims=True))
    unit = detail.mean() if not np.median(detail) else np.median(detail)
    if not unit:
        return None
    busy = box_blurred(np.minimum(detail / unit, 1e3) ** 2)
    weights = 1 / np.maximum(busy, 1.6 * np.quantile(busy[::4, ::4], 0.3) + 1e-3) ** 4
    if usable is not None:
        weights *= 1e-18 + (usable[every][1:] & usable[every][:-1])
    starts = np.linspace(0, weights.shape[1], _PARTS, endpoint=False).astype(int)
    shares = np.add.reduceat(weights, starts, axis=1)
    parts = np.add.reduceat(weights * differences, starts, axis=1) / shares
    shares /= shares.sum(axis=1, keepdims=True)
    sizes = (shares * parts).sum(axis=1)
    misses = shares * (parts - sizes[:, None])
    error = float(np.median(np.square(misses).sum(axis=1))) * 1.25
    # Noise cancels from one step to the next, so sums over runs of rows show the scene alone.
    sums = np.cumsum(misses, axis=0)
    drift = max(np.square(sums[_RUN:] - sums[:-_RUN]).sum(axis=1).mean() - error, 0) / _RUN
    return _Steps(sizes, (_robust_variance(sizes) - error) / 2, error, drift + error / 200)


def _profile(steps: _Steps, variance: float) -> np.ndarray:
    """Add up the steps. A large one that is not undone at once is a horizon, and is left out."""
    sizes, limit = steps.sizes.copy(), 4.5 * np.sqrt(2 * variance + steps.error)
    pairs = np.abs(np.r_[np.inf, sizes[1:] + sizes[:-1], np.inf])
    sizes[(np.abs(sizes) > limit) & (np.minimum(pairs[1:], pairs[:-1]) > limit)] = 0
    return np.r_[0, np.cumsum(sizes)]


def _binned(plane: np.ndarray, size: int) -> np.ndarray:
    down, across = (side // size for side in plane.shape)
    return plane[: down * size, : across * size].reshape(down, size, across, size).mean(axis=(1, 3))


def _steady_profile(
    steps: _Steps, plane: np.ndarray, usable: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """Return the profile and its drift, with the slow part from a binned plane if that is surer.

    Binning shows faint edges, whose steps would otherwise add up to a false wave.
    """
    profile, drift = _profile(steps, steps.variance), steps.drift
    for size in _BINS:
        slow = _steps(_binned(plane, size), None if usable is None else _binned(usable, size) == 1)
        if slow is not None and slow.drift / size < drift / 2:
            surer, drift = _profile(slow, steps.variance / size), slow.drift / size
            lacking = surer - profile[: len(surer) * size].reshape(-1, size).mean(axis=1)
            middles = np.arange(len(surer)) * size + (size - 1) / 2
            profile += np.interp(np.arange(len(profile)), middles, lacking)
    return profile, drift


def _row_offsets(plane: np.ndarray, usable: np.ndarray | None) -> np.ndarray:
    """Return the Wiener estimate of white offsets, on a profile that wanders."""
    steps = _steps(plane, usable)
    if steps is None or 2 * steps.variance <= (_SIGNIFICANT - 1) * steps.error:
        return np.zeros(len(plane))
    profile, drift = _steady_profile(steps, plane, usable)
    rows = np.arange(len(profile))
    trend = np.polyval(np.polyfit(rows, profile, 1), rows)
    is_slope = np.square(trend - trend.mean()).sum() > _SCENE_WAVE * steps.variance
    profile -= trend if is_slope else trend.mean()
    spectrum = np.fft.rfft(np.r_[profile, profile[::-1]], norm="ortho")
    frequency = np.arange(len(spectrum)) / (2 * len(profile))
    stripes = steps.variance * 4 * np.sin(np.pi * frequency) ** 2
    gain = stripes / (stripes + drift + 1e-300)
    # Slow waves that are too strong to be stripes are the scene's.
    is_scene = (frequency < 1 / 16) & (np.abs(spectrum) ** 2 > _SCENE_WAVE * steps.variance)
    return np.fft.irfft(spectrum * gain * ~is_scene, norm="ortho")[: len(profile)]


def _alternates(sizes: np.ndarray, ratio: float) -> bool:
    """White offsets make each step the opposite of the next (a ratio of 3); structure does not."""
    return _robust_variance(np.diff(sizes)) > ratio * _robust_variance(sizes)


def _may_have_stripes(plane: np.ndarray) -> bool:
    """A quick test on the rows' means, which nearly every picture fails."""
    if min(plane.shape) < _SHORTEST:
        return False
    differences = np.diff(plane.astype(np.float64), axis=0)
    sizes, by_chance = differences.mean(axis=1), np.abs(differences).mean() / plane.shape[1] ** 0.5
    return np.abs(sizes).mean() > 2 * by_chance and _alternates(sizes, 1.5)


def _has_plain_ripple(plane: np.ndarray) -> bool:
    ripple = ripple_in(plane, None, off_grid=True)
    if ripple is None or ripple.std() < (plane.dtype.kind != "f"):  # under one level does not show
        return False
    rest = plane - ripple
    return bool(ripple.std() > 0.3 * robust_sigma(rest - box_blurred(rest)))


def has_plain_stripes(pixels: np.ndarray) -> bool:
    plane = pixels[..., pixels.shape[2] // 2]
    if _has_plain_ripple(plane[:_RIPPLE_GLANCE, :_RIPPLE_GLANCE]):
        return True
    found = (_steps(lines, None) for lines in (plane, plane.T) if _may_have_stripes(lines))
    return any(
        steps is not None
        and 2 * steps.variance > _PLAIN * steps.error > 0
        and steps.variance > (pixels.dtype.kind != "f")  # less than one level does not show
        and _alternates(steps.sizes, 2.3)
        for steps in found
    )


def without_stripes(picture: Picture) -> tuple[Picture, float]:
    """Return the picture without ripple, stripes and streaks, and their deviation."""
    pixels: np.ndarray = picture.pixels.astype(float_type(picture.pixels))
    flat, usable, variance = flat_areas(pixels, picture.everywhere), picture.valid, 0.0
    if flat is not None:
        usable = ~flat if usable is None else usable & ~flat
    for plane in np.moveaxis(pixels, 2, 0):
        if (ripple := ripple_in(plane, usable)) is not None:
            np.subtract(plane, ripple, plane, where=True if usable is None else usable)
            variance += ripple.var() / pixels.shape[2]
        least = float(picture.pixels.dtype.kind != "f")
        for lines, where in ((plane, usable), (plane.T, None if usable is None else usable.T)):
            offsets = _row_offsets(lines, where)
            np.subtract(lines, offsets[:, None], lines, where=True if where is None else where)
            variance += (offsets.var() + remove_streaks(lines, where, least)) / pixels.shape[2]
    if not variance:
        return picture, 0.0
    return replace(picture, pixels=pixels.clip(*picture.clipping, out=pixels)), variance**0.5
