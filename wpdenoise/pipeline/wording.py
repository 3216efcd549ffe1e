"""Putting a noise model into words and JSON."""

from typing import Any

import numpy as np

from wpdenoise.core.colour import CHANNEL_NAMES
from wpdenoise.noise.model import NoiseModel, is_compression


def kind_in_words(noise: NoiseModel) -> str:
    return "compression" if is_compression(noise) else noise.kind


def photon_line(noise: NoiseModel) -> tuple[float, float]:
    """Return ``a`` and ``b`` of the best ``variance = a * brightness + b``, in relative error."""
    variance = np.mean(noise.levels**2, axis=0)
    if len(variance) < 2:
        return 0.0, float(variance[0])
    gain, offset = np.polyfit(noise.brightness, variance, 1, w=variance.max() / variance)
    return float(gain), float(offset)


def _rounded(values: np.ndarray) -> list[Any]:
    return np.vectorize(lambda value: float(f"{value:.4g}"))(values).tolist()


def noise_record(noise: NoiseModel) -> dict[str, Any]:
    record: dict[str, Any] = {"kind": noise.kind, "sigma": float(f"{noise.sigma:.6g}")}
    if noise.kind == "camera":
        record["scale"] = round(noise.scale, 1)
    if noise.kind == "poisson":
        record["gain"], record["offset"] = _rounded(np.array(photon_line(noise)))
    if noise.is_uneven:
        record["range"] = _rounded(noise.sigma * np.array(noise.level_range))
    return record


def _number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"


def noise_line(noises: list[NoiseModel], parts: str = "planes") -> str:
    """Return one line for all the planes of an image."""
    noisy = [noise for noise in noises if noise.sigma]
    if not noisy:
        return "no noise"
    kinds = " and ".join(dict.fromkeys(map(kind_in_words, noisy)))
    sigmas = sorted(noise.sigma for noise in noises)
    span = " to ".join(dict.fromkeys([_number(sigmas[0]), _number(sigmas[-1])]))
    line = f"{kinds} noise, sigma {span}"
    widest = max(noise.scale for noise in noisy)
    grains = f", at a scale of {widest:.0f} pixels" if widest >= 1.5 else ""
    if len(noises) > 1:
        return f"{line}{grains}, in {len(noises)} {parts}"
    if noises[0].is_uneven:
        low, high = (_number(noises[0].sigma * end) for end in noises[0].level_range)
        line += f" (uneven, {low} to {high})"
    elif len(noises[0].brightness) > 1:
        levels = np.sqrt(np.mean(noises[0].levels ** 2, axis=0))
        line += f" ({_number(levels.min())} to {_number(levels.max())} with brightness)"
    return line + grains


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
