"""Choosing the noise to assume for a mosaic that is denoised in colour."""

from dataclasses import replace

import numpy as np

from wpdenoise.common.errors import OptionError
from wpdenoise.noise.assumed import computable, on_curve
from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.model import NoiseModel, scaled, white_noise
from wpdenoise.noise.sensors import SensorCurve, demosaicked_noise, fitted_curve
from wpdenoise.pictures.curves import through
from wpdenoise.pictures.picture import Picture

_BLOCK, _BLOCKS = 192, 6
# Texture can only raise an estimate, so one far above the fitted curve is not believed.
_MOST_SEEN = 1.25


def _sample(picture: Picture) -> Picture:
    """Return blocks from all over the mosaic, side by side. Each starts on the pattern."""

    def lines(size: int) -> np.ndarray:
        if size <= _BLOCKS * _BLOCK:
            return np.arange(size)
        starts = np.linspace(0, (size - _BLOCK) // 6, _BLOCKS).astype(int) * 6
        return np.add.outer(starts, np.arange(_BLOCK)).ravel()

    place = np.ix_(*map(lines, picture.pixels.shape[:2]))
    valid = None if picture.valid is None else picture.valid[place]
    return replace(picture, pixels=picture.pixels[place], valid=valid)


def _as_seen(expected: NoiseModel, picture: Picture, curve: SensorCurve | None) -> NoiseModel:
    """Return the noise that the demosaicked picture shows: the network tells texture from it."""
    seen = estimate(through(curve, _sample(picture)), "camera", halvings=0)
    if seen.kind != "camera" or not 0 < seen.sigma < _MOST_SEEN * expected.sigma:
        return expected
    # Demosaicing gives the noise its spectrum, which is therefore known.
    return replace(expected, brightness=seen.brightness, levels=seen.levels)


def mosaic_noise(
    picture: Picture,
    saturation: float | None,
    noise: str | NoiseModel,
    sigma: float | None,
    strength: float,
    linear: bool | None,
) -> tuple[SensorCurve | None, NoiseModel, NoiseModel]:
    """Return the curve, the noise after it and demosaicing, and the noise of the mosaic itself."""
    pattern, is_given = picture.place.pattern, isinstance(noise, NoiseModel)
    assert pattern
    if isinstance(noise, NoiseModel) and len(noise.levels) > 1 and noise.kind != "white":
        raise OptionError("`noise` is for a grey image and this one is colour, or the reverse")
    fitted = None
    if sigma == 0 or (sigma is not None and noise in ("auto", "white")):
        own = white_noise(computable(float(sigma), picture), 1)
    else:
        fitted = fitted_curve(picture, np.inf if saturation is None else saturation)
        found = (
            fitted.noise(np.quantile(picture.pixels[::7, ::7], 0.99))
            if fitted
            else white_noise(0, 1)
        )
        own = noise if isinstance(noise, NoiseModel) else found
    if noise == "white" and own.kind != "white":
        own = white_noise(float(own.level_at(np.median(picture.pixels[::7, ::7]))[0]), 1)
    factor = strength * (sigma / own.sigma if sigma and own.sigma else 1)
    curve = fitted if linear is not False and own.kind != "white" else None
    if curve and not is_given:
        even = white_noise(curve.gain**0.5, 1)
    else:
        even = on_curve(own, curve) if curve else own
    after = expected = demosaicked_noise(even, pattern)
    if own.kind == "poisson" and not is_given and sigma is None:
        after = _as_seen(expected, picture, curve)
        own = scaled(own, after.sigma / expected.sigma)
    return curve, scaled(after, factor), scaled(own, factor)
