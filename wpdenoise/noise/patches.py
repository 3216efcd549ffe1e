"""Statistics of a sample of patches, for estimating the noise. Training shares this code."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.core import walsh
from wpdenoise.core.colour import to_opponent

PATCH = 16
_MOST_PATCHES = 1024
_ENOUGH_PATCHES = 200
# Flat areas are passed over, so a mostly empty frame needs many candidates.
_MOST_CANDIDATES = 16 * _MOST_PATCHES
_MOST_INVALID = 0.05
_ENERGY_FLOOR = 1e-4
# A patch with this many times the usual extent holds a marker value or a cosmic ray.
_WILD = 1000


@dataclass(frozen=True)
class PatchStatistics:
    features: np.ndarray
    """``(patches, features)``, unchanged by the image's scale and offset."""
    brightness: np.ndarray
    """Each patch's mean, in the image's units."""
    unit: float
    """The standard deviation, in the image's units, that the features are relative to."""


def _octave_bands() -> np.ndarray:
    """Return the matrix that averages coefficients into 4×4 bands, by octave along each axis."""
    octave = np.array([0, 1, 2, 2, 3, 3, 3, 3])
    band = (4 * octave[:, None] + octave).ravel()[walsh.z_order(3)]
    members = band == np.arange(16)[:, None]
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)


_BANDS = _octave_bands()


def _spread_sample(count: int, most: int) -> np.ndarray:
    # Random, as an even step could fall in with the image's width or a pattern in it.
    return (
        np.arange(count) if count <= most else np.random.default_rng(0).choice(count, most, False)
    )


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


def sample_patches(image: np.ndarray, valid: np.ndarray | None) -> np.ndarray | None:
    """Return patches ``(16, 16, channels, count)`` of ``(H, W, channels)`` that have no flat tile.

    Return None if the image is too narrow, or too sparsely valid, to hold any patch at all.
    """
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
    found: list[np.ndarray] = []
    for start in range(0, len(rows), _MOST_PATCHES):
        chosen = slice(start, start + _MOST_PATCHES)
        patches = windows[rows[chosen], columns[chosen]].transpose(2, 3, 1, 0)
        found.append(patches[..., ~_has_flat_tile(patches)])
        if sum(part.shape[-1] for part in found) >= 0.75 * _MOST_PATCHES:
            break
    return np.concatenate(found, axis=-1)[..., :_MOST_PATCHES]


def patch_statistics(patches: np.ndarray, clipping: tuple[float, float]) -> PatchStatistics:
    """Describe each patch by its energies in the Walsh basis, its brightness and its clipping."""
    extent = patches.max(axis=(0, 1, 2)).astype(np.float64) - patches.min(axis=(0, 1, 2))
    size = float(np.median(extent))
    patches = patches[..., extent <= _WILD * size]
    channels, count = patches.shape[2:]
    clipped = [
        (patches <= clipping[0]).mean(axis=(0, 1, 2)),
        (patches >= clipping[1]).mean(axis=(0, 1, 2)),
    ]
    values = np.array(patches, np.float64, order="C")
    brightness = values.mean(axis=(0, 1, 2))
    values -= brightness
    # Scaled before squaring and before float32, so that no range of values overflows.
    values = (values / size).astype(np.float32)
    opponent = np.moveaxis(to_opponent(np.moveaxis(values, 2, 0)), 0, 2)
    coefficients = walsh.forward(_tiles_of(opponent)).reshape(64, 9, channels, count)
    coefficients[0] -= coefficients[0].mean(axis=0)
    squares = np.square(coefficients, out=coefficients)
    energies, per_tile = squares.mean(axis=1), squares[1:].mean(axis=0)
    reference = float(np.quantile(per_tile.mean(axis=(0, 1)), 0.2)) + 1e-12
    measures = [
        energies,
        np.tensordot(_BANDS, energies, 1),
        np.sort(per_tile, axis=0)[::4],
        np.sqrt(squares[16:]).mean(axis=(0, 1))[None] ** 2,
    ]
    logs = np.log(np.concatenate(measures).reshape(-1, count) / reference + _ENERGY_FLOOR) / 3
    unit = size * reference**0.5
    rank = np.searchsorted(np.sort(brightness), brightness) / count
    others = [
        *(np.sqrt(share) * 2 for share in clipped),
        np.arcsinh((brightness - np.median(brightness)) / (8 * unit)).clip(-6, 6) / 2,
        np.log1p(np.maximum(brightness - clipping[0], 0) / unit).clip(max=6.5) / 3,
        2 * rank - 1,
    ]
    return PatchStatistics(np.vstack([logs, *others]).T.astype(np.float32), brightness, unit)
