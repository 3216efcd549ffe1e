"""The bundled weights, in torch's layout."""

import numpy as np

from wpdenoise.nn.weights import Weights
from wpdenoise.priors.devices.model import MAGNITUDE_OFFSET, Architecture
from wpdenoise.priors.network_prior import OUTPUTS

_HEADS = ("head", "calibration", "fusion")


def reordered(matrix: np.ndarray, order: tuple[int, int], axis: int) -> np.ndarray:
    """Swap the two indices that an axis flattens, whose sizes are now `order`.

    torch has (channel, item), and NumPy has (item, channel).
    """
    return matrix.take(np.arange(matrix.shape[axis]).reshape(order).T.ravel(), axis)


def architecture_of(weights: Weights) -> Architecture:
    def blocks(name: str) -> int:
        return sum(key.startswith(f"{name}.") and key.endswith("first.bias") for key in weights)

    return Architecture(
        channels=len(weights["head.weight"]) // sum(OUTPUTS),
        width=len(weights["stem.bias"]),
        before=blocks("before"),
        after=blocks("after"),
        hidden=len(weights["hidden.bias"]),
        fine_width=len(weights.get("fine.0.first.bias", ())),
        fine=blocks("fine"),
        coarse_width=len(weights.get("down.weight", ())),
        coarse=blocks("coarse"),
    )


def in_torch_layout(stored: Weights, channels: int) -> Weights:
    weights, order = dict(stored), (-1, channels)
    *parts, conditions = np.split(weights["stem.weight"], [64 * channels, 128 * channels], 1)
    signed, half_magnitude = (reordered(part, order, 1) for part in parts)
    weights["stem.weight"] = np.hstack([signed, 2 * half_magnitude, conditions])
    weights["stem.bias"] = stored["stem.bias"] + MAGNITUDE_OFFSET * 2 * half_magnitude.sum(axis=1)
    if "fine_stem.weight" in weights:
        weights["fine_stem.weight"] = reordered(weights["fine_stem.weight"], order, 1)
    for name in _HEADS:
        if f"{name}.weight" in weights:
            head = reordered(weights[f"{name}.weight"], order, 0)
            weights[f"{name}.weight"], weights[f"{name}.bias"] = head[:, :-1], head[:, -1]
    return weights
