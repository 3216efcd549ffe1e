"""What the sources of companions start from. Training shares this package."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpdenoise.companions.motion import halved, pyramid, smoothed
from wpdenoise.noise.model import NoiseModel

# How many planes each source gives the network, beside the pilot. Each is less the pilot.
SOURCES = {"repeats": 3, "neighbours": 6, "examples": 4}
# Planes are compared on cells of 2**CELL_HALVINGS pixels.
CELL_HALVINGS = 5


def cell_means(plane: np.ndarray) -> np.ndarray:
    for _ in range(CELL_HALVINGS):
        plane = halved(plane)
    return plane


@dataclass(frozen=True)
class Draft:
    """A picture and its first estimate, the pilot.

    Both are opponent planes ``(channels, H, W)``, in units of the noise.
    """

    noisy: np.ndarray
    pilot: np.ndarray
    noise: NoiseModel
    coarser: "Draft | None" = None
    """That of the halved picture, if the noise is coarse and neighbours will need it."""

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """The pyramid of the pilot's brightness."""
        return pyramid(self.pilot[0])

    @cached_property
    def detail(self) -> np.ndarray:
        """The energy of the pilot's fine detail, cell by cell."""
        return cell_means(np.square(self.pilot[0] - smoothed(smoothed(self.pilot[0]))))

    def variance_at(self, brightness: np.ndarray) -> np.ndarray:
        """Return the noise's variance in the first channel, where that has these values."""
        level = self.noise.level_at(brightness / len(self.noisy) ** 0.5)[0]
        return (level**2 * np.mean(self.noise.spectrum[0, 1:] ** 2)).astype(np.float32)
