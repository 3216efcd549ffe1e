"""How far away a pixel can change the adaptive prior's result, for those who cut up a picture."""

import math

from wpdenoise.companions import neighbours, repeats
from wpdenoise.noise import photons
from wpdenoise.noise.model import NoiseModel

# The widest network's halo. Windows are aligned to the search's grid, and the motion's coarsest.
_PASS, _GRID = 72, 32
_HALVING = 16


def reach_of(
    noise: NoiseModel, keeps_light: bool, searches: bool, follows_motion: bool
) -> tuple[int, int]:
    """Return the halo that a block needs, and the grid on which it must start."""
    halo, grid = _PASS, _GRID
    halo += (repeats.REACH + _PASS) * searches + neighbours.REACH * follows_motion
    while noise.coarser:
        noise, halo, grid = noise.coarser, 2 * halo + _HALVING, 2 * grid
    return (halo + photons.REACH, math.lcm(grid, photons.CELL)) if keeps_light else (halo, grid)
