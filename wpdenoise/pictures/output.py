"""Putting a picture's estimate back into an array, within its range and type."""

from dataclasses import dataclass

import numpy as np

from wpdenoise.pictures.flat import flat_areas
from wpdenoise.pictures.picture import Picture, Region


def _limits(dtype: np.dtype) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    # 2**63 - 1 rounds up as a float, and would wrap round.
    return np.iinfo(dtype).min, np.iinfo(dtype).max - (2048 if dtype.itemsize == 8 else 0)


@dataclass(frozen=True)
class Output:
    """Where a picture's estimate goes: views ``(H, W, channels)`` that start out as the input."""

    picture: Picture
    samples: np.ndarray
    deviation: np.ndarray | None
    is_literal: bool
    """Whether flat areas change too, and values may leave the picture's range."""

    def __post_init__(self) -> None:
        if self.deviation is not None and self.picture.valid is not None:
            self.deviation[~self.picture.valid] = np.nan

    def store(self, region: Region, mean: np.ndarray, deviation: np.ndarray | None) -> None:
        """Write a region's planes, which are overwritten."""
        picture, (least, most) = self.picture, _limits(self.samples.dtype)
        changed = True if picture.valid is None else picture.valid[region]
        if not self.is_literal:
            least, most = max(picture.clipping[0], least), min(picture.clipping[1], most)
            flat = flat_areas(picture.pixels, region)
            changed = changed if flat is None else changed & ~flat
        if self.samples.dtype.kind != "f":
            np.rint(mean, out=mean)
        np.clip(mean, least, most, out=mean)
        for channel in range(self.samples.shape[2]):  # a grey picture may fill three
            source = channel % len(mean)
            np.copyto(self.samples[*region, channel], mean[source], "unsafe", changed)
            if self.deviation is not None and deviation is not None:
                np.copyto(self.deviation[*region, channel], deviation[source], where=changed)
