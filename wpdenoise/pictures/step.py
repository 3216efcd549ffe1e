"""One thing that is done to a picture before it is denoised, and undone on its estimate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wpdenoise.pictures.picture import Picture, Region


class Estimate(NamedTuple):
    """For one region: planes ``(channels, h, w)``."""

    mean: np.ndarray
    deviation: np.ndarray | None


class Writing(NamedTuple):
    """How a picture's estimate is to be made and written."""

    range: tuple[float, float]
    keeps_flat_areas: bool
    is_as_stored: bool = True
    """Whether the engine's estimate is of the values as they are stored."""
    needs_whole: bool = False


@dataclass(frozen=True)
class Step:
    def writing(self, so_far: Writing) -> Writing:
        return so_far

    def applied(self, picture: Picture) -> Picture:
        return picture

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        """`before` is the picture that this step was applied to."""
        return estimate


@dataclass(frozen=True)
class Repair(Step):
    """What it changes stays changed. Repairs come before all other steps."""

    def error(self, read: Picture, repaired: Picture, sigma: float) -> np.ndarray | None:
        """Return the deviation that it adds to noise of this σ, if any."""
        return None
