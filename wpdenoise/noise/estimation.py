"""Finding an image's noise from the image alone."""

from dataclasses import replace

import numpy as np

from wpdenoise.noise.curve import fit_curve
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.noise.network import KINDS, Verdict, bundled_weights, judge
from wpdenoise.noise.patches import PatchStatistics, patch_statistics, sample_patches

_SURELY_CLEAN = 0.8
_FEWEST_DIFFERENCES = 48
_MEDIAN_ABSOLUTE_NORMAL = 0.67449


def estimate(
    image: np.ndarray, valid: np.ndarray | None, clipping: tuple[float, float], kind: str
) -> NoiseModel:
    """Return the noise of a finite grey or RGB image ``(H, W, channels)``."""
    channels = image.shape[2]
    patches = sample_patches(image, valid)
    if patches is None:
        return white_noise(_sigma_from_differences(image, valid), channels)
    if patches.shape[-1] == 0:
        return white_noise(0, channels)
    statistics = patch_statistics(patches, clipping)
    verdict = judge(statistics.features, bundled_weights(channels))
    if kind == "auto":
        if verdict.kinds[KINDS.index("none")] > _SURELY_CLEAN:
            return white_noise(0, channels)
        kind = KINDS[1 + int(np.argmax(verdict.kinds[1:]))]
    elif kind == "poisson":
        noise = _model_of(kind, statistics, verdict)
        return replace(noise, spectrum=np.ones_like(noise.spectrum))
    return _model_of(kind, statistics, verdict)


def _model_of(kind: str, statistics: PatchStatistics, verdict: Verdict) -> NoiseModel:
    power = np.exp(verdict.log_spectrum)
    mean_power = power.mean(axis=1, keepdims=True)
    variance = np.exp(verdict.log_variance) * mean_power
    if kind == "white":
        sigma = np.sqrt(np.average(variance, axis=1, weights=verdict.confidence).mean())
        return white_noise(sigma * statistics.unit, len(power))
    knots, variances = fit_curve(statistics.brightness, variance, verdict.confidence)
    return NoiseModel(
        kind, knots, np.sqrt(variances) * statistics.unit, np.sqrt(power / mean_power)
    )


def _sigma_from_differences(image: np.ndarray, valid: np.ndarray | None) -> float:
    """Return σ from second differences along the longer side, for images that hold no patch."""
    valid = np.ones(image.shape[:2], bool) if valid is None else valid
    if image.shape[0] > image.shape[1]:
        image, valid = image.swapaxes(0, 1), valid.T
    step = max(1, image.size // 2**20)
    lines, valid = image[::step].astype(np.float64), valid[::step]
    usable = valid[:, :-2] & valid[:, 1:-1] & valid[:, 2:]
    if usable.sum() < _FEWEST_DIFFERENCES:
        return 0.0
    differences = np.diff(lines, 2, axis=1)[usable] / np.sqrt(6)
    return float(np.median(np.abs(differences))) / _MEDIAN_ABSOLUTE_NORMAL


def photon_line(noise: NoiseModel) -> tuple[float, float]:
    """Return ``a`` and ``b`` of the best ``variance = a * brightness + b``, in relative error."""
    variance = np.mean(noise.levels**2, axis=0)
    if len(variance) < 2:
        return 0.0, float(variance[0])
    gain, offset = np.polyfit(noise.brightness, variance, 1, w=variance.max() / variance)
    return float(gain), float(offset)
