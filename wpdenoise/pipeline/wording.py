"""Putting a noise model into words and JSON."""

import numpy as np

from wpdenoise.core.colour import CHANNEL_NAMES
from wpdenoise.noise.model import NoiseModel, is_compression
from wpdenoise.noise.profile import noise_record as noise_record
from wpdenoise.noise.profile import photon_line


def kind_in_words(noise: NoiseModel) -> str:
    return "compression" if is_compression(noise) else noise.kind


def _number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"


def noise_line(noises: list[NoiseModel]) -> str:
    """Return one line for all the planes of an image."""
    noisy = [noise for noise in noises if noise.sigma]
    if not noisy:
        return "no noise"
    kinds = " and ".join(dict.fromkeys(map(kind_in_words, noisy)))
    sigmas, first = sorted(noise.sigma for noise in noises), noises[0]
    span = " to ".join(dict.fromkeys([_number(sigmas[0]), _number(sigmas[-1])]))
    line = f"{kinds} noise, sigma {span}"
    if len(noises) == 1 and first.is_uneven:
        low, high = (_number(first.sigma * end) for end in first.level_range)
        line += f" (uneven, {low} to {high})"
    elif len(noises) == 1 and len(first.brightness) > 1:
        levels = np.sqrt(np.mean(first.levels**2, axis=0))
        line += f" ({_number(levels.min())} to {_number(levels.max())} with brightness)"
    if (widest := max(noise.scale for noise in noisy)) >= 1.5:
        line += f", at a scale of {widest:.0f} pixels"
    return f"{line}, {' and '.join(dict.fromkeys(noise.source for noise in noisy))}"


def noise_table(noise: NoiseModel) -> list[str]:
    """Return the level by brightness, and the spectrum from coarse to fine."""
    if noise.kind in ("white", "rician"):
        return []

    def row(label: str, values: np.ndarray) -> str:
        return f"  {label:<22}" + "".join(f" {_number(value):>8}" for value in values)

    names, lines = CHANNEL_NAMES[len(noise.levels)], []
    if noise.kind == "poisson":
        gain, offset = photon_line(noise)
        lines.append(
            f"  variance = {gain:.3g} * value {'-' if offset < 0 else '+'} {abs(offset):.3g}"
        )
    lines.append(row("at value", noise.brightness))
    lines += [row(f"  sigma, {name}", levels) for name, levels in zip(names, noise.levels)]
    lines.append(row("at detail size, pixels", np.array([8, 4, 2, 1])))
    for name, spectrum in zip(names, noise.spectrum):
        octaves = np.split(spectrum**2, [1, 4, 16])
        lines.append(row(f"  factor, {name}", np.sqrt([octave.mean() for octave in octaves])))
    return lines
