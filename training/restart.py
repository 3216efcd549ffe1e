"""Turning exported weights back into a torch model, so that training can start from them."""

from pathlib import Path

import numpy as np
import torch

from training.denoiser import Denoiser
from wpdenoise.weights import load_weights


def _channel_major(matrix: np.ndarray, channels: int, axis: int) -> np.ndarray:
    """Reorder an axis from (item, channel), as NumPy has it, to (channel, item)."""
    return matrix.take(np.arange(matrix.shape[axis]).reshape(-1, channels).T.ravel(), axis)


def load_exported(model: Denoiser, path: Path) -> None:
    """Undo `training.export.numpy_weights`."""
    weights, channels = load_weights(path.stem, path.parent), model.shape.channels
    *parts, conditions = np.split(weights["stem.weight"], [64 * channels, 128 * channels], 1)
    signed, half_magnitude = (_channel_major(part, channels, 1) for part in parts)
    weights["stem.weight"] = np.hstack([signed, 2 * half_magnitude, conditions])
    weights["stem.bias"] += 0.35 * 2 * half_magnitude.sum(axis=1)
    if model.shape.fine:
        top_left = _channel_major(weights["fine_stem.weight"], channels, 1)[
            : model.shape.fine_width
        ]
        filters = (top_left.reshape(-1, 64) @ model.walsh.numpy()).reshape(-1, channels, 8, 8)
        weights["fine_stem.weight"] = filters[..., :6, :6].reshape(len(filters), -1)
    head = _channel_major(weights["head.weight"], channels, 0)
    weights["head.weight"], weights["head.bias"] = head[:, :-1], head[:, -1]
    del weights["calibration.weight"]
    model.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
