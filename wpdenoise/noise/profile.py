"""A saved profile: the JSON that ``wpdenoise noise --json`` prints, and reading it back."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wpdenoise.common.errors import ImageError, OptionError
from wpdenoise.core.colour import CHANNEL_NAMES
from wpdenoise.noise.model import NoiseModel, scaled, white_noise
from wpdenoise.pictures.raster import Origin

VERSION = 1
_KINDS = ("white", "poisson", "camera", "rician")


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
    """Return the few figures that sum a model up."""
    record: dict[str, Any] = {"kind": noise.kind, "sigma": float(f"{noise.sigma:.6g}")}
    record["source"] = noise.source
    if noise.kind == "camera":
        record["scale"] = round(noise.scale, 1)
    if noise.kind == "poisson":
        record["gain"], record["offset"] = _rounded(np.array(photon_line(noise)))
    if noise.is_uneven:
        record["range"] = _rounded(noise.sigma * np.array(noise.level_range))
    return record


def model_record(noise: NoiseModel) -> dict[str, Any]:
    """Return all of a model, with every digit."""
    return {
        "kind": noise.kind,
        "channels": CHANNEL_NAMES[len(noise.levels)],
        "brightness": noise.brightness.tolist(),
        "levels": noise.levels.tolist(),
        "spectrum": noise.spectrum.tolist(),
        "moments": None if noise.moments is None else noise.moments.tolist(),
        "level_range": list(noise.level_range),
        "compression": noise.compression,
        "belief": noise.belief,
        "coarser": noise.coarser and model_record(noise.coarser),
    }


def _array(values: Any, shape: tuple[int, ...], least: float, most: float = 1e300) -> np.ndarray:
    array = np.array(values, np.float64)
    if array.shape != shape or not (array.size and ((array >= least) & (array <= most)).all()):
        raise ValueError("a value is missing or out of range")
    return array


def _model_from(record: dict[str, Any]) -> NoiseModel:
    channels, knots = len(record["levels"]), len(record["brightness"])
    brightness = _array(record["brightness"], (knots,), -1e300)
    if record["kind"] not in _KINDS or channels not in (1, 3) or (np.diff(brightness) <= 0).any():
        raise ValueError("a model is of no known kind")
    levels = _array(record["levels"], (channels, knots), 0)
    if levels.any() and not levels.all():
        raise ValueError("only some of a model's levels are 0")
    low, high = _array(record["level_range"], (2,), 1e-6, 1e6).tolist()
    return NoiseModel(
        record["kind"],
        brightness,
        levels,
        _array(record["spectrum"], (channels, 64), 1e-9, 1e3),
        record["moments"] and _array(record["moments"], (channels, 3), -1e6, 1e6),
        record["coarser"] and _model_from(record["coarser"]),
        (low, high),
        float(_array(record["compression"], (), 0, 1)),
        float(_array(record["belief"], (), 0, 1)),
    )


def _as_edited(record: dict[str, Any], path: Path) -> NoiseModel | None:
    """Return None where no noise was found. That says nothing of other pictures."""
    model = _model_from(record)
    summary, sigma = noise_record(model), float(_array(record.get("sigma", model.sigma), (), 0))
    for key, unit in (("gain", 0), ("offset", model.sigma**2), ("scale", 100), ("range", 0)):
        if (
            key in record
            and key in summary
            and not np.allclose(record[key], summary[key], 0.01, unit / 1000)
        ):
            raise OptionError(f'{path}: "{key}" only sums the model up; edit "sigma" or "levels"')
    if not model.sigma:
        return white_noise(sigma, len(model.levels)) if sigma else None
    if np.isclose(sigma, model.sigma, 1e-5, 0):
        return model
    return replace(scaled(model, sigma / model.sigma), belief=1) if sigma else white_noise(0, 1)


@dataclass(frozen=True)
class Profile:
    name: str
    dtype: str
    models: dict[tuple[int, int], list[NoiseModel | None]]
    """By a raster's plane and part, those of its pictures. None is left to be estimated."""

    @classmethod
    def load(cls, path: Path) -> "Profile":
        try:
            record = json.loads(path.read_bytes())
            if record["version"] > VERSION:
                raise OptionError(f"{path}: this profile needs a newer release of wpdenoise")
            models = defaultdict(list)
            for each in record["noise"]:
                models[int(each["plane"]), int(each["part"])].append(_as_edited(each, path))
            if (0, 0) not in models:
                raise ValueError("it has no model")
            return cls(path.name, str(record["dtype"]), dict(models))
        except OptionError:
            raise
        except OSError as error:
            raise OptionError(f"{path}: {error.strerror}") from error
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise OptionError(
                f"{path}: is no profile of the noise; 'wpdenoise noise IN --json' prints one"
            ) from error

    @property
    def is_single(self) -> bool:
        return sum(map(len, self.models.values())) == 1

    def describes(self, origin: Origin) -> bool:
        return (origin.plane, origin.part) in self.models

    def models_for(self, origin: Origin) -> list[NoiseModel | None]:
        """A plane has its own, or its channel's. A profile of one plane serves every channel."""
        if self.dtype not in origin.types:
            raise ImageError(f"has {origin.types[0]} values, but {self.name} is for {self.dtype}")
        is_for_one_plane = not any(plane for plane, _ in self.models)
        for plane in [0] if is_for_one_plane else [origin.plane, origin.channel]:
            if found := self.models.get((plane, origin.part)):
                return found
        raise ImageError(f"has more planes or channels than {self.name} describes")
