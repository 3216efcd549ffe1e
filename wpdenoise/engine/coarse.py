"""A picture at ever smaller scales, and what each adds to the low frequencies of the one above."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.core.colour import channel_matrix
from wpdenoise.engine.drafts import Drafts, coarser
from wpdenoise.engine.reach import reach_of
from wpdenoise.engine.room import Room
from wpdenoise.noise.estimation import coarse_shares
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures import scales
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.pictures.step import Estimate
from wpdenoise.priors.base import FLOAT32_LIMIT

# Is given a region and its estimate, in the picture's units.
Receiver = Callable[[Region, Estimate], object]

# The smaller scales are held for one slab of about this many samples at a time.
_SLAB_SAMPLES = 12_000_000


@dataclass(frozen=True)
class Scale:
    """A picture at one size, and the part of it that is wanted."""

    picture: Picture
    noise: NoiseModel
    area: Region
    drafts: Drafts | None
    room: Room
    top: int = 0
    """How many rows were cut off above it."""
    is_minor: bool = False
    """Whether so little of its estimate is used that a rough one will do."""


def slabs_of(whole: Scale) -> list[Scale]:
    if whole.drafts or not whole.noise.coarser:
        return [whole]
    (down, across), halo = whole.area, reach_of(whole.noise, False, False, False)[0]
    rows = down.stop - down.start
    count = min(round(rows * whole.picture.pixels[0].size / _SLAB_SAMPLES), rows // (2 * halo))
    edges = np.linspace(down.start, down.stop, max(1, count) + 1).astype(int).tolist()
    return [replace(whole, area=(slice(*pair), across)) for pair in pairwise(edges)]


def _rows_around(scale: Scale, searches: bool) -> slice:
    """Return the rows that the area's estimate at half the size depends on."""
    if scale.drafts:
        return scale.picture.everywhere[0]
    (halo, grid), down = reach_of(scale.noise, False, searches, False), scale.area[0]
    bottom, height = (down.stop + halo) // 2 * 2, len(scale.picture.pixels)
    return slice(max(0, down.start - halo) // grid * grid, min(bottom, height))


def _below(region: Region, top: int) -> Region:
    return slice(region[0].start - top, region[0].stop - top), region[1]


def scales_of(slab: Scale, searches: bool, scheduler: Scheduler) -> list[Scale]:
    """Return the slab, and its halves for as long as the noise is coarse."""
    pyramid = [slab]
    while noise := (last := pyramid[-1]).noise.coarser:
        rows = _rows_around(last, searches)
        half, top = (
            scales.halved(last.picture.part((rows, slice(None))), scheduler),
            rows.start // 2,
        )
        area = _below(scales.widened(last.area, last.picture.pixels.shape, scales.REACH).half, top)
        # Just some of its colour is used, as for most cameras' JPEGs.
        is_minor = not (coarse_shares(last.noise)[0] or noise.coarser)
        drafts, room = coarser(last.drafts), last.room.for_half()
        pyramid.append(Scale(half, noise, area, drafts, room, top, is_minor))
    return pyramid


class Coarse:
    """What denoising changes in a picture at half the size.

    It is kept in units of the full size's noise, and only for the opponent channels in which that
    is coarse.
    """

    def __init__(self, noise: NoiseModel, half: Scale) -> None:
        shares = coarse_shares(noise)
        self._channels, self._top, self._sigma = np.flatnonzero(shares), half.top, noise.sigma
        self._shares = shares[self._channels].astype(np.float32)
        self._matrix = channel_matrix(len(shares))[self._channels]
        self._pixels = half.picture.pixels
        self._change = np.empty((len(self._channels), *self._pixels.shape[:2]), np.float32)

    def receive(self, region: Region, estimate: Estimate) -> None:
        change = (estimate.mean - np.moveaxis(self._pixels[region], 2, 0)) / self._sigma
        np.clip(change, -FLOAT32_LIMIT, FLOAT32_LIMIT, out=change)
        self._change[:, *region] = np.tensordot(self._matrix, change.astype("f4", copy=False), 1)

    def finished(self) -> Self:
        """Let go of the halved picture."""
        del self._pixels
        return self

    def mix_into(self, change: np.ndarray, half: Region) -> None:
        """Move the low frequencies of what denoising changes towards the coarse ones."""
        wanted = self._change[:, *_below(half, self._top)]
        for channel, coarse, share in zip(self._channels, wanted, self._shares):
            own = change[channel]
            own += scales.double(share * (coarse - scales.halve(own)), own.shape)
