"""Finding an image's noise from the image alone."""

from dataclasses import replace

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.tree import grouped
from wpdenoise.noise.curve import evaluate_curve, fit_curve
from wpdenoise.noise.model import NoiseModel, is_compression, white_noise
from wpdenoise.noise.network import KINDS, Verdict, bundled_weights, judge
from wpdenoise.noise.patches import PatchStatistics, centres, patch_statistics, telling_patches
from wpdenoise.noise.slopes import are_steep, levelled_statistics, step_of
from wpdenoise.pictures.linear import Stabiliser
from wpdenoise.pictures.picture import Picture, range_of
from wpdenoise.pictures.scales import halved
from wpdenoise.scheduler import Scheduler

# Training weights noiseless pictures low, so this is already cautious.
_SURELY_CLEAN = 0.5
# Training's clean photographs have grain too, so a colour camera's faint noise passes for none. But
# on fewer than 1 in 50 of those is the expected error of a patch's log variance this small.
_WELL_MEASURED, _FAINT_SHARE = 0.3, 1 / 64
_MOSTLY_STEPS = 0.6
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
_RANGE_TAIL = 0.03
_CHECKED_PATCHES = 128
# Clipping at white, or a camera's noise reduction, can halve the median; drawings go far lower.
_TOO_SMOOTH = 0.3
# Noise too faint for 8 bits gets a second look: the estimator saw it only in clean pictures.
_LEVELS = 256
# The finest band's deviation, as a share of the level, below which noise may be roughness.
_ROUGHNESS = 0.75
_FEWEST_DIFFERENCES = 48
_MEDIAN_ABSOLUTE_NORMAL = 0.67449


def estimate(
    picture: Picture, kind: str, scheduler: Scheduler | None = None, halvings: int = _MOST_HALVINGS
) -> tuple[NoiseModel, bool]:
    """Return the likeliest noise of this kind, and whether it seems to be there at all.

    Noise that is wider than a tile is also estimated after up to so many `halvings`.
    """
    noise, is_there = _at_one_size(picture, kind)
    return _with_coarser(noise, picture, scheduler, halvings) if is_there else noise, is_there


def _with_coarser(
    noise: NoiseModel, picture: Picture, scheduler: Scheduler | None, halvings: int
) -> NoiseModel:
    is_last = not halvings or min(picture.pixels.shape[:2]) < _SMALLEST_HALVED
    if is_last or not coarse_shares(noise).any():
        return noise
    half = halved(picture, scheduler)
    half = replace(half, clipping=range_of(half.pixels))
    coarser = _at_one_size(half, "camera", is_halved=True)[0]
    if not coarser.sigma:
        return noise
    return replace(noise, coarser=_with_coarser(coarser, half, scheduler, halvings - 1))


def _at_one_size(picture: Picture, kind: str, is_halved: bool = False) -> tuple[NoiseModel, bool]:
    channels, patches = picture.pixels.shape[2], telling_patches(picture.pixels, picture.valid)
    if patches is None:
        noise = white_noise(_sigma_from_differences(picture.pixels, picture.valid), channels)
        return noise, noise.sigma > 0
    if patches.size == 0:
        return white_noise(0, channels), False
    # Levelling would take away the very noise that a halving is for.
    if not is_halved and are_steep(patches.pixels):
        noise, is_there = _levelled(picture, patches.pixels, kind)
        if kind == "camera" and not _is_plain(noise, patches.pixels):
            # Without fine noise on them, the slopes are what is meant: greatly enlarged noise.
            noise, is_there = _as_it_is(picture, patches.pixels, kind)
    else:
        noise, is_there = _as_it_is(picture, patches.pixels, kind)
    if not is_there:
        return noise, False
    if isinstance(picture.curve, Stabiliser):
        noise = _kept_even(noise)
    if noise.kind == "poisson":
        noise = replace(noise, spectrum=np.ones_like(noise.spectrum))
    return noise, True


def _judged(
    picture: Picture, patches: np.ndarray, statistics: PatchStatistics, kind: str
) -> tuple[NoiseModel, bool]:
    """Noise of a kind that was asked for is always there."""
    verdict = judge(statistics.features, bundled_weights(patches.shape[2]))
    if kind != "auto":
        return model_of(kind, statistics, verdict), True
    noise = model_of(verdict.likeliest_noise, statistics, verdict)
    if noise.kind == "white" and (patchy := model_of("camera", statistics, verdict)).is_uneven:
        noise = patchy
    if _seems_clean(verdict, noise, picture):
        return noise, False
    inner = centres(patches)
    is_coded = is_compression(noise) and not _is_of_plain_steps(inner)
    return noise, is_coded or not _is_too_smooth(inner, noise, picture.clipping)


def _as_it_is(picture: Picture, patches: np.ndarray, kind: str) -> tuple[NoiseModel, bool]:
    statistics = patch_statistics(patches, picture.clipping)
    noise, is_there = _judged(picture, patches, statistics, kind)
    faint = np.ptp(statistics.brightness) / _LEVELS
    if is_there or statistics.unit > faint or step_of(patches) > faint:
        return noise, is_there
    again, is_there = _levelled(picture, patches, kind)
    return (again, True) if is_there and again.sigma < faint else (noise, False)


def _levelled(picture: Picture, patches: np.ndarray, kind: str) -> tuple[NoiseModel, bool]:
    noise, is_there = _judged(picture, patches, levelled_statistics(patches), kind)
    return noise, is_there and (kind != "auto" or _is_plain(noise, patches))


def _is_plain(noise: NoiseModel, patches: np.ndarray) -> bool:
    """What fades towards the finest band may be the ground's own roughness, and is let be."""
    return bool(noise.spectrum[0, -1] > _ROUGHNESS and noise.sigma > step_of(patches))


def _seems_clean(verdict: Verdict, noise: NoiseModel, picture: Picture) -> bool:
    is_faint = noise.sigma < _FAINT_SHARE * (picture.clipping[1] - picture.clipping[0])
    is_a_cameras = len(noise.levels) == 3 and noise.kind == "camera" and not is_compression(noise)
    if is_faint and is_a_cameras and np.median(verdict.confidence[0]) > _WELL_MEASURED**-2:
        return False
    return bool(verdict.kinds[KINDS.index("none")] > _SURELY_CLEAN)


def _kept_even(noise: NoiseModel) -> NoiseModel:
    shadows = noise.levels[:, : 1 + len(noise.brightness) // 3].max(axis=1, keepdims=True)
    if noise.levels[0].max() < 2 * shadows[0, 0]:
        return noise
    return replace(noise, levels=np.minimum(noise.levels, _MOST_RISE * shadows))


def _is_of_plain_steps(patches: np.ndarray) -> bool:
    """Return whether most changes are lone steps, as in pixel art. A codec also leaves slopes."""
    changes = (patches[:, 1:] != patches[:, :-1]).any(axis=2)
    lone = changes[:, 1:-1] & ~changes[:, 2:] & ~changes[:, :-2]
    return bool(lone.sum() >= _MOSTLY_STEPS * changes[:, 1:-1].sum())


def coarse_shares(noise: NoiseModel) -> np.ndarray:
    """Return how far each channel's low frequencies should follow the estimate at half the size."""
    widths = noise.spectrum[:, 0]
    most = np.where(np.arange(len(widths)), _MOST_COLOUR_SHARE, 1)
    return np.minimum(widths / _COARSEST, most) * (widths > _COARSE[len(widths)])


def _is_too_smooth(patches: np.ndarray, noise: NoiseModel, clipping: tuple[float, float]) -> bool:
    """Return whether neighbouring pixels agree far too often for this noise to be there.

    The network sees only energies, so it can take the sharp edges of a drawing for noise. But
    noise reaches every pixel, and so sets a floor under the median of each finest Haar band.
    """
    grey = patches[..., :: 1 + patches.shape[-1] // _CHECKED_PATCHES].mean(axis=2, dtype=np.float64)
    cells = grey.reshape(8, 2, 8, 2, -1).transpose(1, 3, 0, 2, 4)
    lit = cells.max(axis=(0, 1)) > clipping[0]  # few photons leave most cells black
    level = noise.level_at(grey.mean(axis=(0, 1)))[0] / len(noise.levels) ** 0.5
    level *= noise.level_range[0] if noise.is_uneven else 1
    bands = np.sqrt(np.mean(grouped(noise.spectrum[0], 1) ** 2, axis=1))
    rounding = max(np.ptp(grey) / 255, patches.dtype.kind != "f") / 2
    ratios = (np.abs(walsh.forward(cells)) / _MEDIAN_ABSOLUTE_NORMAL + rounding) / level
    return bool(lit.any() and (np.median(ratios[1:, lit], axis=1) < _TOO_SMOOTH * bands[1:]).any())


def model_of(kind: str, statistics: PatchStatistics, verdict: Verdict) -> NoiseModel:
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
    return float(np.median(np.abs(differences))) / _MEDIAN_ABSOLUTE_NORMAL
