"""Storing weights compactly."""

from pathlib import Path

import numpy as np

from wpdenoise.nn.weights import SCALE_SUFFIX, Weights

_SMALLEST_QUANTISED = 20_000


def save_weights(weights: Weights, path: Path) -> None:
    """Store the large layers in 8 bits and the rest in 16, to keep the package small."""
    stored = {}
    for name, values in weights.items():
        # A fine stem holds four shifted copies of its filters, which must stay the same.
        if values.size >= _SMALLEST_QUANTISED and "fine_stem" not in name:
            inputs = (1, 2, 3) if values.ndim == 4 else -1
            scale = np.abs(values).max(axis=inputs, keepdims=True) / 127 + 1e-20
            stored[name], stored[name + SCALE_SUFFIX] = (
                np.rint(values / scale).astype(np.int8),
                scale,
            )
        else:
            stored[name] = values.astype(np.float16)
    np.savez_compressed(path, allow_pickle=False, **stored)
