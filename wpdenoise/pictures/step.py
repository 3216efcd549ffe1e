"""One thing that is done to a picture before it is denoised, and undone on its estimate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wpdenoise.pictures.picture import Picture, Region


class Estimate(NamedTuple):
    """For one region: planes ``(channels, h, w)``."""

    mean: np.ndarray
    deviation: np.ndarray | None


@dataclass(frozen=True)
class Step:
    def applied(self, picture: Picture) -> Picture:
        return picture

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        """`before` is the picture that this step was applied to."""
        return estimate


@dataclass(frozen=True)
class Repair(Step):
    """What it changes stays changed. Repairs come before all other steps."""
