"""What the estimate at half the size adds to a picture's low frequencies."""

from collections.abc import Callable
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

# Is given a region, its mean and perhaps its deviation: (channels, h, w), in the picture's units.
Receiver = Callable[[Region, np.ndarray, np.ndarray | None], object]

# The coarse estimate is held for one band of about this many samples at a time.
_BAND_SAMPLES = 12_000_000


def bands_of(picture: Picture, area: Region, noise: NoiseModel) -> list[Region]:
    rows, halo = area[0].stop - area[0].start, reach_of(noise, False, False, False)[0]
    count = min(round(rows * picture.pixels[0].size / _BAND_SAMPLES), rows // (2 * halo))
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
        self,
        picture: Picture,
        band: Region,
        rows: slice,
        noise: NoiseModel,
        scheduler: Scheduler,
        denoise: Callable[[Picture, Receiver], None],
    ) -> None:
        shares = coarse_shares(noise)
        self._channels, self._top = np.flatnonzero(shares), rows.start // 2
        self._shares = shares[self._channels].astype(np.float32)
        half = scales.halved(picture.part((rows, slice(None))), scheduler)
        self._change = np.empty((len(self._channels), *half.pixels.shape[:2]), np.float32)
        matrix = channel_matrix(len(shares))[self._channels]

        def receive(region: Region, mean: np.ndarray, _: np.ndarray | None) -> None:
            change = (mean - np.moveaxis(half.pixels[region], 2, 0)) / noise.sigma
            np.clip(change, -FLOAT32_LIMIT, FLOAT32_LIMIT, out=change)
            self._change[:, *region] = np.tensordot(matrix, change.astype("f4", copy=False), 1)

        # Just some of its colour, as for most cameras' JPEGs.
        is_minor = not (shares[0] or (noise.coarser and noise.coarser.coarser))
        wanted = scales.widened(band, picture.pixels.shape, scales.REACH).half
        denoise(replace(half, is_minor=is_minor, core=self._within(wanted)), receive)

    def _within(self, half: Region) -> Region:
        return slice(half[0].start - self._top, half[0].stop - self._top), half[1]

    def mix_into(self, change: np.ndarray, half: Region) -> None:
        """Move the low frequencies of what denoising changes towards the coarse ones."""
        for channel, coarse, share in zip(
            self._channels, self._change[:, *self._within(half)], self._shares
        ):
            own = change[channel]
            own += scales.double(share * (coarse - scales.halve(own)), own.shape)
