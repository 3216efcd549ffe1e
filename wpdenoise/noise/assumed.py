"""Choosing the noise to assume: what the caller states, or else what the picture shows."""

from dataclasses import replace

from wpdenoise.errors import OptionError
from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.pictures.picture import Picture


def assumed_noise(
    picture: Picture, noise: str | NoiseModel, sigma: float | None, strength: float, *, white: bool
) -> NoiseModel:
    """Return the noise times the strength. With `white`, an estimate is reduced to its σ."""
    channels = picture.pixels.shape[2]
    if isinstance(noise, NoiseModel):
        if len(noise.levels) != channels and noise.kind != "white":
            raise OptionError("`noise` is for a grey image and this one is colour, or the reverse")
    elif sigma is not None and (noise in ("auto", "white") or sigma == 0):
        noise = white_noise(sigma, channels)
    else:
        noise = estimate(picture, noise)
    if white or noise.kind == "white":
        noise = white_noise(noise.sigma if sigma is None else sigma, channels)
    elif sigma is not None:
        noise = replace(noise, levels=noise.levels * (sigma / noise.sigma))
    return replace(noise, levels=noise.levels * strength)
