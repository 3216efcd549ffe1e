"""Choosing the noise to assume: what the caller states, or else what the picture shows."""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wpdenoise.common.errors import OptionError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.noise.differences import Measurement, as_kind
from wpdenoise.noise.estimation import estimate, with_coarser
from wpdenoise.noise.model import NoiseModel, scaled, white_noise
from wpdenoise.pictures.picture import Curve, Picture
from wpdenoise.pictures.units import pixel_sample

_LEAST_SIGMA, _WIDEST_RATIO = 1e-150, 1e30
_INFLATED = 1.25
# Halving keeps a little more noise than the means of 2×2 pixels do.
_SHARPER = 1.15
# Ratios of a measured level to an estimated one.
_AGREEING, _CONFIRMING = 1.08, 0.03


def in_image_units(noise: NoiseModel, picture: Picture) -> NoiseModel:
    """Return the noise of a stabilised picture as the noise of its linear light."""
    curve = picture.curve
    if curve is None or not noise.sigma:
        return noise
    roots = noise.brightness if len(noise.brightness) > 1 else np.linspace(*picture.clipping, 9)
    return replace(
        noise,
        kind="poisson" if noise.kind == "white" else noise.kind,
        brightness=curve.undo(roots),
        levels=noise.levels * curve.slope(roots),
        coarser=noise.coarser and in_image_units(noise.coarser, picture),
    )


def root_inflates_noise(plain: Picture, stabilised: Picture) -> bool:
    """Return whether the root makes texture pass for noise, as it does in a deep galaxy.

    Texture can only raise an estimate, so the lower one is believed.
    """
    direct, rooted = (in_image_units(estimate(each, "auto"), each) for each in (plain, stabilised))
    values = pixel_sample(plain.pixels)
    lower, higher = (noise.level_at(values)[0] for noise in (direct, rooted))
    return bool(np.mean(higher > _INFLATED * lower) > 0.5)


def on_curve(noise: NoiseModel, curve: Curve) -> NoiseModel:
    roots = curve.apply(noise.brightness)
    coarser = noise.coarser and on_curve(noise.coarser, curve)
    levels = noise.levels / curve.slope(roots)
    if noise.kind == "poisson" and len(roots) > 1 and np.allclose(levels, levels.flat[0], 1e-9, 0):
        return replace(white_noise(levels.flat[0], len(levels)), belief=noise.belief)
    return replace(noise, brightness=roots, levels=levels, coarser=coarser)


def level_ratio(noise: NoiseModel, other: NoiseModel, picture: Picture) -> float:
    """Return how many times as strong as the other a model's noise is, on this picture."""
    values = pixel_sample(picture.pixels)[::4]
    if picture.valid is not None and picture.valid.any():
        values = pixel_sample(picture.pixels)[pixel_sample(picture.valid[..., None]) > 0]
    if not (noise.sigma and other.sigma and values.size):
        return np.inf if noise.sigma else 0.0
    powers = [np.mean((each.level_at(values) / other.sigma) ** 2) for each in (noise, other)]
    return float(np.sqrt(powers[0] / powers[1]))


def _is_measurement_better(estimated: NoiseModel, measurement: Measurement, ratio: float) -> bool:
    """`ratio` is that of the measured level to the estimated."""
    is_sure = estimated.belief == 1
    if is_sure and estimated.kind == "white" and ratio < _AGREEING:
        return False  # frames cannot show a fixed pattern, and texture is never this white
    if measurement.is_repeated:
        return measurement.is_exact or (measurement.is_still and not is_sure)
    # Dark frames have no scene in common, and neither have serial sections, which differ unevenly.
    is_even = measurement.unevenness < _AGREEING
    return measurement.is_exact and is_sure and (is_even or ratio < _AGREEING)


def _bounded(noise: NoiseModel) -> NoiseModel:
    """A halved picture has only the noise of the lowest frequencies, whatever it seems to have."""
    if noise.coarser is None:
        return noise
    shares = np.sum(noise.spectrum[:, :16] ** 2, axis=1, keepdims=True) / 64
    most = _SHARPER * noise.sigma * np.sqrt(np.mean(shares * (noise.levels / noise.sigma) ** 2))
    factor = min(1.0, float(most) / noise.coarser.sigma)
    return replace(noise, coarser=_bounded(scaled(noise.coarser, factor)))


def found_noise(
    picture: Picture, kind: str, scheduler: Scheduler | None, measurement: Measurement | None
) -> NoiseModel:
    """Return the noise that frames show, as far as they do; or else the picture's estimate."""
    if measurement is None:
        return estimate(picture, kind, scheduler)
    estimated = estimate(picture, kind, halvings=0)
    # Differences are symmetric, so they cannot tell the noise's own shape.
    moments = estimated.moments if estimated.belief == 1 else None
    measured = as_kind(replace(measurement.noise, moments=moments), kind)
    ratio = level_ratio(measured, estimated, picture)
    if _is_measurement_better(estimated, measurement, ratio):
        noise = measured
    elif estimated.kind == "white" and estimated.belief == 1:
        is_confirmed = measurement.is_exact and abs(ratio - 1) < _CONFIRMING
        noise = replace(scaled(estimated, ratio), source="measured") if is_confirmed else estimated
    else:  # the differences are an upper bound
        noise = replace(measured, belief=estimated.belief) if ratio * _AGREEING < 1 else estimated
    if not noise.belief:
        return noise
    noise = with_coarser(noise, picture, scheduler)
    return _bounded(noise) if noise.source == "measured" else noise


def assumed_noise(
    picture: Picture,
    noise: str | NoiseModel,
    sigma: float | None,
    factor_on: Callable[[NoiseModel], float],
    *,
    white: bool,
    scheduler: Scheduler | None = None,
    measurement: Measurement | None = None,
) -> tuple[NoiseModel, bool]:
    """Return the noise of the picture's pixels, times its factor; with `white`, only its σ.

    Return also whether an estimate was turned down as no noise.
    """
    channels, is_declined = picture.pixels.shape[2], False
    if isinstance(noise, NoiseModel):
        if len(noise.levels) != channels and noise.kind != "white":
            raise OptionError("`noise` is for a grey image and this one is colour, or the reverse")
        noise = on_curve(noise, picture.curve) if picture.curve else noise
    elif sigma == 0 or (sigma is not None and noise in ("auto", "white")):
        noise = white_noise(computable(float(sigma), picture), channels)
    else:
        noise = found_noise(picture, noise, scheduler, measurement)
        if not noise.belief:
            noise, is_declined = white_noise(0, channels), True
    strength = factor_on(noise)
    if sigma is None and strength == 1 and not (white or noise.kind == "white"):
        return noise, is_declined
    found = in_image_units(noise, picture).sigma
    wanted = computable(float(found if sigma is None else sigma) * float(strength), picture)
    if white or noise.kind == "white":
        plain = white_noise(wanted * (noise.sigma / found if found else 1), channels)
        return replace(plain, belief=noise.belief, source=noise.source), is_declined
    return scaled(noise, wanted / found if found else 1), is_declined


def computable(sigma: float, picture: Picture) -> float:
    """Hold σ to where floats can work with it. Long before that, it removes nothing or all."""
    unit = float(max(map(abs, picture.clipping))) or 1.0
    return sigma and min(max(sigma, _LEAST_SIGMA), unit * _WIDEST_RATIO, sys.float_info.max)
