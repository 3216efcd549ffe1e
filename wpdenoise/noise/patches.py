"""Statistics of a sample of patches, for estimating the noise. Training shares this code."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.core import walsh
from wpdenoise.core.colour import LUMA, to_opponent
from wpdenoise.core.tiling import mirrored
from wpdenoise.noise.cosines import COSINE_FEATURES, cosine_features
from wpdenoise.noise.slopes import are_steep, levelled
from wpdenoise.noise.structure import STRUCTURE_FEATURES, structure_features
from wpdenoise.pictures.flat import flat_areas

PATCH = 16
# Coarse noise shows only in what surrounds a patch.
_MARGIN = 8
_FEWEST_CLEAR_PATCHES = 4
_MOST_PATCHES = 1024
_ENOUGH_PATCHES = 200
# Flat areas are passed over, so a mostly empty frame needs many candidates.
_MOST_CANDIDATES = 16 * _MOST_PATCHES
_MOST_INVALID = 0.05
_ENERGY_FLOOR = 1e-4
# A patch with this many times the usual extent holds a marker value or a cosmic ray.
_WILD = 1000
# Strays are fewer than this share, and lie this many times the others' span below them.
_STRAY_SHARE, _STRAY_SPANS = 0.02, 2
# The feature that ranks a patch by its brightness.
RANK = -1 - COSINE_FEATURES - STRUCTURE_FEATURES


def feature_count(channels: int) -> int:
    return 105 * channels + 3 + COSINE_FEATURES + STRUCTURE_FEATURES


class Patches(NamedTuple):
    pixels: np.ndarray
    """In their surroundings, ``(32, 32, channels, count)``."""
    corners: np.ndarray
    """The top and left of each, ``(2, count)``."""

    @property
    def size(self) -> int:
        return self.pixels.shape[-1]


@dataclass(frozen=True)
class PatchStatistics:
    features: np.ndarray
    """``(patches, features)``, unchanged by the image's scale and offset."""
    brightness: np.ndarray
    """Each patch's mean, in the image's units."""
    unit: float
    """The standard deviation, in the image's units, that the features are relative to."""


def _octave_means() -> np.ndarray:
    """Return the matrix that averages coefficients into 4×4 groups, by octave along each axis."""
    octave = np.array([0, 1, 2, 2, 3, 3, 3, 3])
    group = (4 * octave[:, None] + octave).ravel()[walsh.z_order(3)]
    members = group == np.arange(16)[:, None]
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)


_OCTAVES = _octave_means()


def _spread_sample(count: int, most: int) -> np.ndarray:
    # Random, as an even step could fall in with the image's width or a pattern in it.
    return np.random.default_rng(0).choice(count, min(count, most), replace=False)


def _tiles_of(patches: np.ndarray) -> np.ndarray:
    """View ``(16, 16, ...)`` as nine overlapping tiles ``(8, 8, 3, 3, ...)``."""
    windows = sliding_window_view(patches, (8, 8), axis=(0, 1))[::4, ::4]
    return np.moveaxis(windows, (-2, -1), (0, 1))


def _has_flat_tile(patches: np.ndarray) -> np.ndarray:
    flat = np.zeros(patches.shape[-1], bool)
    # Comparing corners first spares nearly all noisy patches the full test.
    tiles = _tiles_of(patches)
    suspects = (tiles[::7, ::7] == tiles[0, 0]).all(axis=(0, 1, 4)).any(axis=(0, 1))
    tiles = _tiles_of(np.ascontiguousarray(patches[..., suspects]))
    flat[suspects] = (tiles == tiles[0, 0]).all(axis=(0, 1, 4)).any(axis=(0, 1))
    return flat


def centres(patches: np.ndarray) -> np.ndarray:
    """Return the patches without their surroundings."""
    return patches[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]


def _cut(image: np.ndarray, tops: np.ndarray, lefts: np.ndarray) -> np.ndarray:
    """Return patches with their surroundings, which are mirrored beyond the image's edges."""
    side, (height, width) = PATCH + 2 * _MARGIN, image.shape[:2]
    inside = (np.minimum(tops, lefts) >= _MARGIN) & (tops + PATCH + _MARGIN <= height)
    inside &= lefts + PATCH + _MARGIN <= width
    patches = np.empty((len(tops), side, side, image.shape[2]), image.dtype)
    if inside.any():
        windows = sliding_window_view(image, (side, side, image.shape[2]))[:, :, 0]
        patches[inside] = windows[tops[inside] - _MARGIN, lefts[inside] - _MARGIN]
    rows, columns = (
        mirrored(starts[~inside, None] - _MARGIN + np.arange(side), size)
        for starts, size in ((tops, height), (lefts, width))
    )
    patches[~inside] = image[rows[:, :, None], columns[:, None]]
    return np.ascontiguousarray(np.moveaxis(patches, 0, -1))


def _extents(patches: np.ndarray) -> np.ndarray:
    return patches.max(axis=(0, 1, 2)).astype(np.float64) - patches.min(axis=(0, 1, 2))


def _sample_patches(image: np.ndarray, valid: np.ndarray | None, most: int) -> Patches | None:
    height, width = image.shape[:2]
    if min(height, width) < PATCH:
        return None
    step = PATCH if (height // PATCH) * (width // PATCH) >= _ENOUGH_PATCHES else PATCH // 2
    windows = sliding_window_view(image, (PATCH, PATCH), axis=(0, 1))[::step, ::step]
    candidates = _spread_sample(windows.shape[0] * windows.shape[1], _MOST_CANDIDATES)
    rows, columns = np.divmod(candidates, windows.shape[1])
    if valid is not None:
        shares = sliding_window_view(valid, (PATCH, PATCH))[rows * step, columns * step]
        usable = shares.mean(axis=(1, 2)) >= 1 - _MOST_INVALID
        if not usable.any():
            return None
        rows, columns = rows[usable], columns[usable]
    found = np.zeros(0, int)
    for start in range(0, len(rows), most):
        chosen = slice(start, start + most)
        patches = windows[rows[chosen], columns[chosen]].transpose(2, 3, 1, 0)
        found = np.append(found, start + np.flatnonzero(~_has_flat_tile(patches)))[:most]
        if len(found) >= 0.75 * most:
            break
    corners = np.stack([rows[found], columns[found]]) * step
    pixels = _cut(image, *corners)
    extent = _extents(centres(pixels))
    if found.size and not (tame := extent <= _WILD * np.median(extent)).all():
        return Patches(pixels[..., tame], corners[:, tame])
    return Patches(pixels, corners)


def telling_patches(
    image: np.ndarray, valid: np.ndarray | None, most: int = _MOST_PATCHES
) -> Patches | None:
    """Return a sample of the patches of ``(H, W, channels)``.

    None has a flat tile, and they are clear of flat areas if there are enough of those. Return None
    if the image is too narrow, or too sparsely valid, to hold any patch at all.
    """
    flat = flat_areas(image, (slice(0, image.shape[0]), slice(0, image.shape[1])))
    if flat is not None:
        clear = _sample_patches(image, ~flat if valid is None else valid & ~flat, most)
        if clear is not None and clear.size >= _FEWEST_CLEAR_PATCHES:
            return clear
    return _sample_patches(image, valid, most)


def _energies(values: np.ndarray, step: int) -> np.ndarray:
    """Return the squared coefficients of 16×16 patches' tiles, ``(64, tiles, channels, count)``."""
    opponent = np.moveaxis(to_opponent(np.moveaxis(values, 2, 0)), 0, 2)
    tiles = _tiles_of(opponent)[:, :, ::step, ::step]
    coefficients = walsh.forward(tiles).reshape(64, -1, *values.shape[2:])
    coefficients[0] -= coefficients[0].mean(axis=0)
    return np.square(coefficients, out=coefficients)


def _detail_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the variance, skewness and kurtosis of each channel about its 4×4 means."""
    cells = values.reshape(4, 4, 4, 4, *values.shape[2:])
    detail = (cells - cells.sum(axis=1).sum(axis=2)[:, None, :, None] / 16).reshape(
        -1, *values.shape[2:]
    )
    variance = np.square(detail).mean(axis=0) + 1e-12
    detail /= np.sqrt(variance)
    squares = np.square(detail)
    return variance, (squares * detail).mean(axis=0), np.square(squares).mean(axis=0)


def _black_of(values: np.ndarray, lowest: float) -> float:
    """Dead pixels, empty borders and marker values far below the picture are not its black.

    Measured from them, its noise would seem too faint to be any.
    """
    low, high = np.quantile(values[::2, ::2], [_STRAY_SHARE, 1 - _STRAY_SHARE])
    fence = low - _STRAY_SPANS * (high - low)
    return lowest if lowest >= fence else float(values[values >= fence].min())


def patch_statistics(
    patches: np.ndarray, clipping: tuple[float, float], *, may_level: bool = True
) -> PatchStatistics:
    """Describe each patch by its energies at two scales, its moments, clipping and structure."""
    samples, is_levelled = centres(patches), may_level and are_steep(patches)
    patches = levelled(patches) if is_levelled else patches
    size = float(np.median(_extents(centres(patches))) or np.median(_extents(samples)))
    values = np.array(centres(patches), np.float64, order="C")
    count, means = values.shape[3], values.mean(axis=(0, 1))
    brightness = means.mean(axis=0)
    black = _black_of(values, clipping[0])
    clipped = [*(values <= clipping[0]).mean(axis=(0, 1)), (values >= clipping[1]).mean((0, 1, 2))]
    wide = sum(patches[i::2, j::2] / np.float64(4) for i in (0, 1) for j in (0, 1))
    # Scaled before squaring and before float32, so that no range of values overflows.
    values, wide = (
        ((part - brightness) / size).clip(-_WILD, _WILD).astype(np.float32, order="C")
        for part in (values, wide)
    )
    squares = _energies(values, 1)
    energies, per_tile = squares.mean(axis=1), squares[1:].mean(axis=0)
    reference = float(np.quantile(per_tile.mean(axis=(0, 1)), 0.2)) + 1e-12
    variance, skewness, kurtosis = _detail_moments(values)
    measures = [
        energies,
        np.tensordot(_OCTAVES, energies, 1),
        np.tensordot(_OCTAVES, _energies(wide, 2).mean(axis=1), 1),
        np.sort(per_tile, axis=0)[::4],
        np.sqrt(squares[16:]).mean(axis=(0, 1))[None] ** 2,
        variance[None],
    ]
    logs = np.log(np.concatenate(measures).reshape(-1, count) / reference + _ENERGY_FLOOR) / 3
    unit = size * reference**0.5
    rank = np.searchsorted(np.sort(brightness), brightness) / count
    others = [
        np.arcsinh(2 * skewness),
        np.log(kurtosis / 3 + 0.1),
        *(np.sqrt(share) * 2 for share in clipped),
        np.arcsinh((brightness - np.median(brightness)) / (8 * unit)).clip(-6, 6) / 2,
        np.log1p(np.maximum(means - black, 0) / unit).clip(max=6.5) / 3,
        2 * rank - 1,
    ]
    luma = (np.einsum("c,yxcn->yxn", LUMA[patches.shape[2]], patches) - brightness) / unit
    luma = luma.clip(-_WILD * 1e3, _WILD * 1e3).astype(np.float32)
    opponent = np.moveaxis(to_opponent(np.moveaxis(values, 2, 0)), 0, 2) / np.float32(unit / size)
    structure = structure_features(samples, luma, opponent, unit, is_levelled)
    features = np.vstack([logs, *others, cosine_features(luma), structure]).T.astype(np.float32)
    return PatchStatistics(features, brightness, unit)
