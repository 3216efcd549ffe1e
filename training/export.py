"""Storing weights compactly."""

from pathlib import Path

import numpy as np

from wpdenoise.nn.weights import SCALE_SUFFIX, Weights

_SMALLEST_QUANTISED = 30_000


def save_weights(weights: Weights, path: Path) -> None:
    """Store the large convolutions in 8 bits and the rest in 16, to keep the package small."""
    stored = {}
    for name, values in weights.items():
        if values.ndim == 4 and values.size >= _SMALLEST_QUANTISED:
            scale = np.abs(values).max(axis=(1, 2, 3), keepdims=True) / 127 + 1e-20
            stored[name], stored[name + SCALE_SUFFIX] = (
                np.rint(values / scale).astype(np.int8),
                scale,
            )
        else:
            stored[name] = values.astype(np.float16)
    np.savez_compressed(path, allow_pickle=False, **stored)
