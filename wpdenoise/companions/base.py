"""What the sources of companions start from. Training shares this package."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wpdenoise.common.spill import Allocator, in_memory
from wpdenoise.companions.motion import smoothed
from wpdenoise.companions.strips import shrunk
from wpdenoise.noise.model import NoiseModel

# How many planes each source gives the network, beside the pilot. Each is less the pilot.
SOURCES = {"repeats": 3, "neighbours": 6, "examples": 4}
# Planes are compared on cells of 2**CELL_HALVINGS pixels.
CELL_HALVINGS = 5


class Companions(NamedTuple):
    """What a second pass is given for an area."""

    planes: list[np.ndarray]
    """Opponent planes: the pilot, and each companion less the pilot."""
    conditions: list[np.ndarray]
    """Stacks of maps, ``(maps, h, w)``, that say how far the companions can be trusted."""


@dataclass(frozen=True, eq=False)
class Draft:
    """A picture and its first estimate, the pilot.

    Both are opponent planes ``(channels, H, W)``, in units of the noise.
    """

    noisy: np.ndarray
    pilot: np.ndarray
    noise: NoiseModel
    coarser: "Draft | None" = None
    """That of the halved picture, if the noise is coarse and neighbours will need it."""
    allocate: Allocator = in_memory
    """Where large planes are kept. Those on disk must be read by slices."""
    is_still: np.ndarray | None = None
    """At half the size: where the scene is known not to move."""
    compared: "WeakKeyDictionary[Draft, np.ndarray]" = field(
        default_factory=WeakKeyDictionary, init=False, repr=False
    )
    """What `sharing` has measured of this plane and another, as each pair comes up many times."""

    @cached_property
    def half(self) -> np.ndarray:
        """The pilot's brightness at half the size."""
        half = shrunk(lambda rows: smoothed(self.pilot[0, rows]), self.pilot.shape, 1, 1)
        kept = self.allocate(half.shape)
        kept[:] = half
        return kept

    @cached_property
    def detail(self) -> np.ndarray:
        """The energy of the pilot's fine detail, cell by cell."""

        def energy(rows: slice) -> np.ndarray:
            plane = self.pilot[0, rows]
            return np.square(plane - smoothed(smoothed(plane)))

        return shrunk(energy, self.pilot.shape, CELL_HALVINGS, 2)

    @cached_property
    def variance(self) -> np.ndarray:
        """The noise's variance in the first channel, cell by cell."""
        half = self.half
        return shrunk(lambda rows: self.variance_at(half[rows]), half.shape, CELL_HALVINGS - 1)

    def variance_at(self, brightness: np.ndarray) -> np.ndarray:
        """Return the noise's variance in the first channel, where that has these values."""
        level = self.noise.level_at(brightness / len(self.noisy) ** 0.5)[0]
        return (level**2 * np.mean(self.noise.spectrum[0, 1:] ** 2)).astype(np.float32)
