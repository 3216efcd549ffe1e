"""The network that tells noise from texture, by comparing the patches of one image."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from wpdenoise.nn.weights import Weights, load_weights, network_name
from wpdenoise.noise.model import NoiseModel
from wpdenoise.noise.patches import RANK

KINDS = ("none", "white", "poisson", "camera")
HEADS = 4
ROUNDS = 3
GROUPS = 6
_MOMENT_SCALES = np.array([8, 3, 0.7])
_GROUP_CENTRES = np.linspace(-1, 1, GROUPS, dtype=np.float32)


@dataclass(frozen=True)
class Verdict:
    log_variance: np.ndarray
    """``(channels, patches)``: the mean, over coefficients, of the log of the noise's variance."""
    confidence: np.ndarray
    """``(channels, patches)``: the inverse square of `log_variance`'s expected error."""
    log_spectrum: np.ndarray
    """``(channels, 64)``: what each coefficient adds to `log_variance`."""
    kinds: np.ndarray
    """The probability of each of `KINDS`."""
    moments: np.ndarray
    compression: float
    """Both as in `NoiseModel`."""

    @property
    def likeliest_noise(self) -> str:
        return KINDS[1 + int(np.argmax(self.kinds[1:]))]

    @property
    def chance_of_noise(self) -> float:
        return 1 - float(self.kinds[KINDS.index("none")])


def moment_scores(noise: NoiseModel) -> np.ndarray:
    """Return the noise's moments on the scale on which the networks give and take them."""
    if noise.moments is None:
        return np.zeros((len(noise.levels), 3))
    return np.arcsinh(noise.moments * _MOMENT_SCALES)


def _brightness_groups(ranks: np.ndarray) -> np.ndarray:
    """Return how far each patch belongs to each group of like brightness, ``(..., groups)``."""
    return np.maximum(0, 1 - np.abs(ranks[..., None] - _GROUP_CENTRES) * (GROUPS - 1) / 2)


@cache
def bundled_weights(channels: int) -> Weights:
    return load_weights(network_name(channels, "-noise"))


def judge(features: np.ndarray, weights: Weights) -> Verdict:
    """Run the network. In each round a patch hears from the whole image and from its own group."""

    def linear(name: str, x: np.ndarray) -> np.ndarray:
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    def pooled(name: str, x: np.ndarray, groups: np.ndarray) -> np.ndarray:
        attention = np.exp(6 * np.tanh(linear(name, x) / 6)).T[:, None] * groups.T
        attention /= attention.sum(axis=2, keepdims=True) + 1e-9
        by_head = x.reshape(len(x), HEADS, -1).swapaxes(0, 1)
        return (attention @ by_head).swapaxes(0, 1).reshape(groups.shape[1], -1)

    groups = _brightness_groups(features[:, RANK])
    everyone = np.ones((len(features), 1), np.float32)
    x = linear("embed", np.maximum(linear("stem", features), 0))
    for index in range(ROUNDS):
        name = f"rounds.{index}"
        heard = linear(f"{name}.own", x)
        heard += linear(f"{name}.image", pooled(f"{name}.attend", x, everyone))
        heard += groups @ linear(f"{name}.group", pooled(f"{name}.attend", x, groups))
        x += linear(f"{name}.update", np.maximum(heard, 0))
    log_variance, log_error = np.split(linear("levels", x).T.astype(np.float64), 2)
    summary = np.maximum(linear("summary", pooled("attend", x, everyone)[0]), 0)
    log_spectrum = linear("spectrum", summary).reshape(-1, 64).astype(np.float64)
    logits = linear("kinds", summary)
    odds = np.exp(logits - logits.max())
    return Verdict(
        log_variance,
        np.exp(-2 * np.clip(log_error, -3, 3)),
        log_spectrum - log_spectrum.mean(axis=1, keepdims=True),
        odds / odds.sum(),
        np.sinh(linear("moments", summary).reshape(-1, 3).clip(-6, 6)) / _MOMENT_SCALES,
        float(linear("compression", summary)[0].clip(0, 1)),
    )
