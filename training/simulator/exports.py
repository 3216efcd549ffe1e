"""How people save a picture. None of it changes whether the picture is noisy."""

import numpy as np
from numpy.random import Generator

from training.simulator.drawings import single
from training.simulator.scenes import Scene

# Viewers show the whole range, or saturate one of these shares at each end.
_CLIPPED_SHARES = (0, 0.0035, 0.01)
_INVERTED_SHARE, _EIGHT_BIT_SHARE = 0.2, 0.85
# Noise of less than a step of 8 bits is lost in the rounding.
_LEAST_NOISE = 1 / 255


def exported(rng: Generator, scene: Scene) -> Scene:
    """Put the truth and the noisy picture through one window and one gamma."""
    share = rng.choice(_CLIPPED_SHARES)
    low, high = np.quantile(scene.noisy, [share, 1 - share])
    if low == high:
        return scene
    gamma = rng.choice([1, rng.uniform(0.45, 1.4)])
    is_inverted = rng.random() < _INVERTED_SHARE
    steps = 255 if rng.random() < _EIGHT_BIT_SHARE else 65535

    def shown(planes: np.ndarray) -> np.ndarray:
        values = ((planes - low) / (high - low)).clip(0, 1) ** gamma
        return single(1 - values if is_inverted else values)

    clean, noisy = shown(scene.clean), single(np.rint(shown(scene.noisy) * steps) / steps)
    if scene.kind == "none":
        return Scene("none", noisy, noisy)
    if np.std(noisy - clean) < _LEAST_NOISE:
        return scene
    # Under a gamma, white noise depends on the brightness.
    kind = "poisson" if scene.kind == "white" and gamma != 1 else scene.kind
    sigma = float(np.hypot(scene.sigma / (high - low), 1 / steps / 12**0.5))
    return scene._replace(kind=kind, clean=clean, noisy=noisy, sigma=sigma, is_exported=True)
