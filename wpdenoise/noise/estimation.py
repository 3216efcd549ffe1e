"""Finding an image's noise from the image alone."""

from dataclasses import replace
from itertools import product

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.guesses.linear import Stabiliser
from wpdenoise.nn.weights import Weights
from wpdenoise.noise.curve import evaluate_curve, fit_curve
from wpdenoise.noise.model import NoiseModel, negated, white_noise
from wpdenoise.noise.network import Verdict, bundled_weights, judge
from wpdenoise.noise.patches import PATCH, PatchStatistics, patch_statistics, telling_patches
from wpdenoise.noise.photons import is_black_on_white
from wpdenoise.noise.slopes import are_steep
from wpdenoise.pictures.picture import Picture, range_of
from wpdenoise.pictures.scales import halved
from wpdenoise.pictures.units import robust_sigma

# The chances of noise up to which a picture stays identical, and from which all of it is removed.
_SURELY_CLEAN, _SURELY_NOISY = 0.25, 0.75
# Under a root, photon noise is even. Texture in the highlights must not raise it by more than this.
_MOST_RISE = 1.3
# Grain widths from which a halving pays on simulated noise, per channel; and pays in full.
_COARSE = {1: [2.5], 3: [4.0, 3.0, 3.0]}
_COARSEST = 6
# Beyond this share, the colours of small objects bleed.
_MOST_COLOUR_SHARE = 0.65
_SMALLEST_HALVED = 96
# Beyond this there is no noise left, and the picture itself would be taken for it.
_MOST_HALVINGS = 3
# The odds of noise grow in proportion to a camera's speed above this, but only so far.
_QUIET_ISO, _MOST_ODDS = 400, 16
# A large frame in doubt is also judged in 3×3 parts of this side.
_PARTS, _PART = 3, 512
_RANGE_TAIL = 0.03
# With so few valid pixels that no patch fits, they are strokes on nothing, whose edges tell no σ.
_STROKES = (0.3, 0.5)
_FEWEST_DIFFERENCES = 48


def estimate(
    picture: Picture,
    kind: str,
    scheduler: Scheduler | None = None,
    halvings: int = _MOST_HALVINGS,
) -> NoiseModel:
    """Return the likeliest noise of this kind. Unless that is "auto", its `belief` is 1.

    Noise that is wider than a tile is also estimated after up to so many `halvings`.
    """
    noise = _at_one_size(picture, kind)
    if noise.sigma and noise.belief < 1 and min(picture.pixels.shape[:2]) >= 2 * _PART:
        noise = replace(noise, belief=max(noise.belief, _belief_of_parts(picture)))
    if not noise.belief:
        return noise
    if not is_black_on_white(picture, noise):
        return with_coarser(noise, picture, scheduler, halvings)
    # The verdict stays, as dots on paper would pass for photons in the negative.
    negative = picture.negative()
    noise = replace(_at_one_size(negative, noise.kind), belief=noise.belief)
    return negated(with_coarser(noise, negative, scheduler, halvings))


def _belief_of_parts(picture: Picture) -> float:
    """Patches from all over a large frame differ more than any that the estimator has seen."""
    down, across = (np.linspace(0, max(0, n - _PART), _PARTS) for n in picture.pixels.shape[:2])
    corners = product(*(starts.astype(int) // PATCH * PATCH for starts in (down, across)))
    parts = (picture.part(np.s_[top : top + _PART, left : left + _PART]) for top, left in corners)
    return float(np.median([_at_one_size(part, "auto").belief for part in parts]))


def with_coarser(
    noise: NoiseModel, picture: Picture, scheduler: Scheduler | None, halvings: int = _MOST_HALVINGS
) -> NoiseModel:
    is_last = not halvings or min(picture.pixels.shape[:2]) < _SMALLEST_HALVED
    if is_last or not coarse_shares(noise).any():
        return noise
    half = halved(picture, scheduler)
    half = replace(half, clipping=range_of(half.pixels))
    coarser = _at_one_size(half, "camera", is_halved=True)
    if not coarser.sigma:
        return noise
    return replace(noise, coarser=with_coarser(coarser, half, scheduler, halvings - 1))


def _at_one_size(picture: Picture, kind: str, is_halved: bool = False) -> NoiseModel:
    channels, patches = picture.pixels.shape[2], telling_patches(picture.pixels, picture.valid)
    if patches is None or patches.size == 0:
        sigma = _sigma_from_differences(picture.pixels, picture.valid) if patches is None else 0
        share = 1 if picture.valid is None else picture.valid.mean()
        belief = np.interp(share, _STROKES, (0, 1)) if sigma else 0
        return replace(white_noise(sigma, channels), belief=float(belief))

    odds = float(np.clip((picture.iso or 0) / _QUIET_ISO, 1, _MOST_ODDS))

    def judged(kind: str, may_level: bool) -> NoiseModel:
        statistics = patch_statistics(patches.pixels, picture.clipping, may_level=may_level)
        return noise_from(statistics, bundled_weights(channels), kind, odds)

    # Levelling would take away the very noise that a halving is for. And if coarse noise is asked
    # for on slopes that have no noise on them, the slopes are what is meant.
    is_coarse = kind == "camera" and are_steep(patches.pixels)
    noise = judged(kind, not (is_halved or (is_coarse and not judged("auto", True).belief)))
    return _kept_even(noise) if isinstance(picture.curve, Stabiliser) else noise


def noise_from(
    statistics: PatchStatistics, weights: Weights, kind: str = "auto", odds: float = 1
) -> NoiseModel:
    """Return what an estimator makes of a picture's patches. Training shares this code.

    `odds` is the factor by which other evidence speaks for noise.
    """
    verdict = judge(statistics.features, weights)
    noise = _model_of(verdict.likeliest_noise if kind == "auto" else kind, statistics, verdict)
    if noise.kind == "poisson":
        noise = replace(noise, spectrum=np.ones_like(noise.spectrum))
    if kind != "auto":
        return noise
    if noise.kind == "white" and (patchy := _model_of("camera", statistics, verdict)).is_uneven:
        noise = patchy
    chance = odds * verdict.chance_of_noise / (1 + (odds - 1) * verdict.chance_of_noise)
    belief = np.interp(chance, (_SURELY_CLEAN, _SURELY_NOISY), (0, 1))
    return replace(noise, belief=float(belief))


def _kept_even(noise: NoiseModel) -> NoiseModel:
    shadows = noise.levels[:, : 1 + len(noise.brightness) // 3].max(axis=1, keepdims=True)
    if noise.levels[0].max() < 2 * shadows[0, 0]:
        return noise
    return replace(noise, levels=np.minimum(noise.levels, _MOST_RISE * shadows))


def coarse_shares(noise: NoiseModel) -> np.ndarray:
    """Return how far each channel's low frequencies should follow the estimate at half the size."""
    widths = noise.spectrum[:, 0]
    most = np.where(np.arange(len(widths)), _MOST_COLOUR_SHARE, 1)
    return np.minimum(widths / _COARSEST, most) * (widths > _COARSE[len(widths)])


def _model_of(kind: str, statistics: PatchStatistics, verdict: Verdict) -> NoiseModel:
    power = np.exp(verdict.log_spectrum)
    mean_power = power.mean(axis=1, keepdims=True)
    variance = np.exp(verdict.log_variance) * mean_power
    if kind == "white":
        sigma = np.sqrt(np.average(variance, axis=1, weights=verdict.confidence).mean())
        return white_noise(sigma * statistics.unit, len(power))
    knots, variances = fit_curve(statistics.brightness, variance, verdict.confidence)
    low, high = _level_range(variance, evaluate_curve(knots, variances, statistics.brightness))
    return NoiseModel(
        kind,
        knots,
        np.sqrt(variances) * statistics.unit,
        np.sqrt(power / mean_power),
        verdict.moments,
        level_range=(low, high),
        compression=verdict.compression,
    )


def _level_range(variance: np.ndarray, expected: np.ndarray) -> list[float]:
    """Return how far the quietest and the noisiest patches are from the curve, as factors."""
    ratios = np.sqrt(variance.sum(axis=0) / expected.sum(axis=0))
    return np.quantile(ratios, [_RANGE_TAIL, 1 - _RANGE_TAIL]).tolist()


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
    return float(robust_sigma(differences))
