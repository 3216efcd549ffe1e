"""Choosing the noise to assume: what the caller states, or else what the picture shows."""

import sys
from dataclasses import replace

import numpy as np

from wpdenoise.common.errors import OptionError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.noise.estimation import Opinion, estimate
from wpdenoise.noise.model import NoiseModel, scaled, white_noise
from wpdenoise.pictures.picture import Curve, Picture
from wpdenoise.pictures.units import pixel_sample

_LEAST_SIGMA, _WIDEST_RATIO = 1e-150, 1e30
_INFLATED = 1.25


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


def assumed_noise(
    picture: Picture,
    noise: str | NoiseModel,
    sigma: float | None,
    strength: float,
    *,
    white: bool,
    scheduler: Scheduler | None = None,
    second_opinion: Opinion | None = None,
) -> tuple[NoiseModel, NoiseModel | None]:
    """Return the noise of the picture's pixels, times the strength; with `white`, only its σ.

    If an estimate was turned down as no noise, return that too.
    """
    channels, declined = picture.pixels.shape[2], None
    if isinstance(noise, NoiseModel):
        if len(noise.levels) != channels and noise.kind != "white":
            raise OptionError("`noise` is for a grey image and this one is colour, or the reverse")
        noise = on_curve(noise, picture.curve) if picture.curve else noise
    elif sigma == 0 or (sigma is not None and noise in ("auto", "white")):
        noise = white_noise(computable(float(sigma), picture), channels)
    else:
        noise = estimate(picture, noise, scheduler, second_opinion=second_opinion)
        if not noise.belief:
            noise, declined = white_noise(0, channels), noise
    if sigma is None and strength == 1 and not (white or noise.kind == "white"):
        return noise, declined
    if sigma is None and noise.kind != "white":
        strength *= max(1, strength)  # the network takes back much of a level that is too high
    found = in_image_units(noise, picture).sigma
    wanted = computable(float(found if sigma is None else sigma) * float(strength), picture)
    if white or noise.kind == "white":
        plain = white_noise(wanted * (noise.sigma / found if found else 1), channels)
        return replace(plain, belief=noise.belief), declined
    return scaled(noise, wanted / found if found else 1), declined


def computable(sigma: float, picture: Picture) -> float:
    """Hold σ to where floats can work with it. Long before that, it removes nothing or all."""
    unit = float(max(map(abs, picture.clipping))) or 1.0
    return sigma and min(max(sigma, _LEAST_SIGMA), unit * _WIDEST_RATIO, sys.float_info.max)
