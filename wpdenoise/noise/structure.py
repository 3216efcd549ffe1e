"""What sets detail apart from noise of the same spectrum: order, and values that repeat."""

from functools import reduce

import numpy as np

STRUCTURE_FEATURES = 30
_FLOOR = np.float32(1e-6)
# What holds for the whole picture is taken from this many patches, whatever its size.
_POOLED = 128
_LAGS = np.minimum(np.arange(32), 32 - np.arange(32))
# Noise is not correlated this far, and a weave is.
_IS_FAR = (np.maximum.outer(_LAGS, _LAGS) >= 3) & (np.maximum.outer(_LAGS, _LAGS) <= 12)


def _mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=(0, 1))


def _cells(values: np.ndarray, side: int) -> np.ndarray:
    """Return the means of squares of ``(H, W, count)``."""
    rows = reduce(np.add, (values[at::side] for at in range(side)))
    return reduce(np.add, (rows[:, at::side] for at in range(side))) / np.float32(side * side)


def _standardised(values: np.ndarray) -> np.ndarray:
    values = values - _mean(values)
    return values / np.sqrt(_mean(np.square(values)) + _FLOOR)


def _sharp_part(values: np.ndarray) -> np.ndarray:
    """Return each pixel less the mean of its four neighbours, without the outermost two."""
    around = values[1:-3, 2:-2] + values[3:-1, 2:-2] + values[2:-2, 1:-3] + values[2:-2, 3:-1]
    return values[2:-2, 2:-2] - around / 4


def _repeated_values(patches: np.ndarray, unit: float) -> list[np.ndarray | float]:
    """A drawing has runs of one value and few values in all; counts have few values alone."""
    down = (patches[1:] != patches[:-1]).any(axis=2)
    across = (patches[:, 1:] != patches[:, :-1]).any(axis=2)
    lone = across[:, 1:-1] & ~across[:, 2:] & ~across[:, :-2]
    own = patches[:, :, patches.shape[2] // 2].reshape(-1, patches.shape[3]).T
    ordered = np.sort(own, axis=1)
    values = np.unique(own[:_POOLED]).astype(np.float64)
    step = np.diff(values).min(initial=np.inf)
    return [
        2 * np.sqrt(1 - _mean(down)),
        2 * np.sqrt(1 - _mean(across)),
        2 * np.sqrt(_mean(lone) / (_mean(across) + 0.01)),
        np.log1p((ordered[:, 1:] != ordered[:, :-1]).sum(axis=1)) / 2 - 1.5,
        np.log(min(len(values), 300)) / 2 - 2,
        np.log(np.clip(step / unit, 0.02, 50)) / 2,
    ]


def _evenness(luma: np.ndarray, fine: np.ndarray) -> list[np.ndarray]:
    """Noise reaches every pixel alike. Texture comes and goes with the larger shapes."""
    a, b, c, d = (luma[8 + i : 24 : 2, 8 + j : 24 : 2] for i, j in np.ndindex(2, 2))
    details = np.abs([a + b - c - d, a - b + c - d, a - b - c + d]).reshape(3, 64, -1)
    energy = np.log(_cells(np.square(fine), 4) + np.float32(1e-4))
    ordered = np.sort(energy.reshape(49, -1).T, axis=1)
    halved = _cells(luma, 2)
    slopes = np.square(halved[2:, 1:-1] - halved[:-2, 1:-1])
    slopes += np.square(halved[1:-1, 2:] - halved[1:-1, :-2])
    companions = np.log(_cells(slopes, 2) + np.float32(1e-4)), _cells(halved[1:-1, 1:-1], 2)
    return [
        *np.log(np.sort(details.transpose(0, 2, 1), axis=2)[..., 32] + 0.01) / 1.5,
        ordered[:, 4] / 3,
        ordered[:, 24] / 3,
        np.log(energy.std(axis=(0, 1)) + 0.1) + 0.5,
        *(3 * _mean(_standardised(energy) * _standardised(each)) for each in companions),
    ]


def _shapes(luma: np.ndarray) -> list[np.ndarray]:
    """Light from one side skews the slopes, and edges and fibres line them up."""
    down = _standardised(luma[3:-1, 2:-2] - luma[2:-2, 2:-2] + luma[3:-1, 3:-1] - luma[2:-2, 3:-1])
    across = _standardised(
        luma[2:-2, 3:-1] - luma[2:-2, 2:-2] + luma[3:-1, 3:-1] - luma[3:-1, 2:-2]
    )
    downs, acrosses, both = np.square(down), np.square(across), down * across
    leaning = [_cells(downs - acrosses, 4), 2 * _cells(both, 4)]
    total = _cells(downs + acrosses, 4) + _FLOOR
    return [
        np.arcsinh(4 * _mean(downs * down)),
        np.arcsinh(4 * _mean(acrosses * across)),
        np.log(_mean(np.square(downs + acrosses)) / 8 + 0.1),
        3 * _mean(both),
        8 * _mean(np.hypot(*leaning) / total) - 3,
    ]


def _periods(fine: np.ndarray) -> list[np.ndarray | float]:
    limited = np.tanh(_standardised(fine).transpose(2, 0, 1))
    spectrum = np.fft.rfft2(limited, (32, 32))
    echoes = np.fft.irfft2(np.square(spectrum.real) + np.square(spectrum.imag), (32, 32))
    far = echoes[:, _IS_FAR] / (echoes[:, :1, 0] + _FLOOR)
    shared = far[:_POOLED].mean(axis=0)
    return [
        np.log(far.max(axis=1).clip(0) + 0.02) + 2,
        np.log(far.std(axis=1) + 0.01) + 3,
        np.log(np.abs(shared).max() + 0.005) / 2 + 1.5,
        np.log(shared.std() + 0.001) / 2 + 2.5,
    ]


def _tints(opponent: np.ndarray) -> list[np.ndarray | float]:
    """Shading moves a surface's colour differences along with its brightness."""
    if opponent.shape[2] == 1:
        return [0.0] * 6
    steps = (opponent[2:, 2:] - opponent[:-2, :-2]).transpose(2, 0, 1, 3)
    grey, *colours = map(_standardised, steps)
    return [
        *(2 * _mean(grey * colour) for colour in colours),
        *(np.log(_mean(np.square(np.square(colour))) / 3 + 0.1) for colour in colours),
        *np.arcsinh(_mean(opponent[:, :, 1:]) / 8) / 2,
    ]


def structure_features(
    samples: np.ndarray, luma: np.ndarray, opponent: np.ndarray, unit: float, is_levelled: bool
) -> np.ndarray:
    """Return ``(STRUCTURE_FEATURES, count)``.

    `samples` are the patches as they were read. `opponent` is the same in opponent channels and in
    the `unit`, and `luma` their brightness with its surroundings, ``(32, 32, count)``.
    """
    fine = _sharp_part(luma)
    rows = [
        *_repeated_values(samples, unit),
        *_evenness(luma, fine),
        *_shapes(luma),
        *_periods(fine),
        *_tints(opponent),
        float(is_levelled),
    ]
    return np.array(np.broadcast_arrays(*rows), np.float32)
