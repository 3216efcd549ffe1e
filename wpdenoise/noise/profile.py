"""A saved profile: the JSON that ``wpdenoise noise --json`` prints, and reading it back."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wpdenoise.common.errors import ImageError, OptionError
from wpdenoise.core.colour import CHANNEL_NAMES
from wpdenoise.noise.model import NoiseModel

VERSION = 1
_KINDS = ("white", "poisson", "camera", "rician")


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
        *(float(_array(record[key], (), 0, 1)) for key in ("compression", "belief")),
    )


@dataclass(frozen=True)
class Profile:
    name: str
    dtype: str
    models: dict[tuple[int, int], list[NoiseModel]]
    """By a raster's `origin`, those of its pictures."""

    @classmethod
    def load(cls, path: Path) -> "Profile":
        try:
            record = json.loads(path.read_bytes())
            if record["version"] > VERSION:
                raise OptionError(f"{path}: this profile needs a newer release of wpdenoise")
            models = defaultdict(list)
            for each in record["noise"]:
                models[int(each["plane"]), int(each["part"])].append(_model_from(each))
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

    def models_for(self, origin: tuple[int, int], dtype: np.dtype) -> list[NoiseModel]:
        """A profile of one plane serves every plane of a stack."""
        if dtype.name != self.dtype:
            raise ImageError(f"has {dtype.name} values, but {self.name} is for {self.dtype}")
        is_for_one_plane = not any(plane for plane, _ in self.models)
        if not (found := self.models.get((0, origin[1]) if is_for_one_plane else origin)):
            raise ImageError(f"has more planes or channels than {self.name} describes")
        return found
