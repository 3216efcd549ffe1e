"""Choosing the noise to assume for a mosaic that is denoised in colour."""

import numpy as np

from wpdenoise.errors import OptionError
from wpdenoise.noise.assumed import computable, on_curve
from wpdenoise.noise.model import NoiseModel, scaled, white_noise
from wpdenoise.noise.sensors import SensorCurve, demosaicked_noise, fitted_curve
from wpdenoise.pictures.picture import Picture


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
    return curve, scaled(demosaicked_noise(even, pattern), factor), scaled(own, factor)
