"""Storing weights compactly."""

from pathlib import Path

import numpy as np

from wpdenoise.nn.weights import SCALE_SUFFIX, Weights

_SMALLEST_QUANTISED = 8000
# The branch at stride 8 has half of the weights, and hardly minds their rounding.
_COARSE_LAYERS = ("down.", "coarse.", "up.")


def _steps_for(name: str, values: np.ndarray) -> int:
    """Return how many steps lie between 0 and a row's largest weight; or 0, to keep 16 bits."""
    # Rounding a head costs more than all the rest. A fine stem holds four shifted copies of its
    # filters, which must stay the same.
    if values.size < _SMALLEST_QUANTISED or name == "head.weight" or "fine_stem" in name:
        return 0
    return 11 if name.startswith(_COARSE_LAYERS) else 127


def save_weights(weights: Weights, path: Path) -> None:
    """Store the large layers as small integers, to keep the package small."""
    stored = {}
    for name, values in weights.items():
        if steps := _steps_for(name, values):
            inputs = (1, 2, 3) if values.ndim == 4 else -1
            scale = np.abs(values).max(axis=inputs, keepdims=True) / steps + 1e-20
            stored[name] = np.rint(values / scale).astype(np.int8)
            stored[name + SCALE_SUFFIX] = scale
        else:
            stored[name] = values.astype(np.float16)
    np.savez_compressed(path, allow_pickle=False, **stored)
