"""What the estimate at half the size adds to a picture's low frequencies."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wpdenoise.core.colour import channel_matrix
from wpdenoise.engine.reach import reach_of
from wpdenoise.noise.estimation import coarse_shares
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures import scales
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.priors.base import FLOAT32_LIMIT
from wpdenoise.scheduler import Scheduler

# The coarse estimate is held for one band of about this many samples at a time.
_BAND_SAMPLES = 26_000_000


def bands_of(picture: Picture, area: Region, noise: NoiseModel) -> list[Region]:
    rows, halo = area[0].stop - area[0].start, reach_of(noise, False, False, False)[0]
    count = min(math.ceil(rows * picture.pixels[0].size / _BAND_SAMPLES), rows // (4 * halo))
    edges = np.linspace(area[0].start, area[0].stop, max(1, count) + 1).astype(int).tolist()
    return [(slice(*pair), area[1]) for pair in pairwise(edges)]


def rows_around(picture: Picture, band: Region, noise: NoiseModel, searches: bool) -> slice:
    """Return the rows that a band's coarse estimate depends on."""
    halo, grid = reach_of(noise, False, searches, False)
    top, bottom = max(0, band[0].start - halo) // grid * grid, (band[0].stop + halo) // 2 * 2
    return slice(top, min(bottom, len(picture.pixels)))


class Coarse:
    """What denoising changes in some rows of a picture at half the size.

    It is kept in units of the noise, and only for the opponent channels whose noise is coarse.
    """

    def __init__(
        self, picture: Picture, band: Region, rows: slice, noise: NoiseModel, scheduler: Scheduler
    ) -> None:
        shares = coarse_shares(noise)
        self._pixels, self._sigma, self._top = picture.pixels, noise.sigma, rows.start // 2
        self._matrix = channel_matrix(len(shares))[shares > 0]
        self._shares = shares[shares > 0].astype(np.float32)
        half = scales.halved(picture.part((rows, slice(None))), scheduler)
        # Just some of its colour, as for most cameras' JPEGs.
        half = replace(half, is_minor=not (shares[0] or (noise.coarser and noise.coarser.coarser)))
        margins = [scales.REACH] * 2
        _, wanted, _ = zip(*map(scales.with_margin, band, picture.pixels.shape, margins))
        self.half: Picture | None = replace(half, core=self._within((wanted[0], wanted[1])))
        """The picture to denoise. Set it to None when that is done, to free it."""
        self._change = np.empty((len(self._matrix), *half.pixels.shape[:2]), np.float32)

    def _within(self, half: Region) -> Region:
        return slice(half[0].start - self._top, half[0].stop - self._top), half[1]

    def _change_of(self, pixels: np.ndarray, mean: np.ndarray) -> np.ndarray:
        change = mean - np.moveaxis(pixels, 2, 0)
        change /= self._sigma
        np.clip(change, -FLOAT32_LIMIT, FLOAT32_LIMIT, out=change)
        return np.tensordot(self._matrix, change.astype(np.float32, copy=False), 1)

    def receive(self, region: Region, mean: np.ndarray, _: np.ndarray | None) -> None:
        assert self.half
        self._change[:, *region] = self._change_of(self.half.pixels[region], mean)

    def mix_into(self, mean: np.ndarray, region: Region, half: Region) -> None:
        """Move the low frequencies of a region's estimate towards the coarse ones."""
        changes = self._change_of(self._pixels[region], mean)
        for change, coarse, share in zip(
            changes, self._change[:, *self._within(half)], self._shares
        ):
            change[...] = scales.double(share * (coarse - scales.halve(change)), change.shape)
        for plane, weights in zip(mean, self._matrix.T):
            plane += np.multiply(np.tensordot(weights, changes, 1), self._sigma, dtype=plane.dtype)
