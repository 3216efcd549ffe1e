"""The posterior mean and deviation of a picture, region by region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpdenoise.core.colour import channel_matrix, from_opponent
from wpdenoise.core.tiling import Blender
from wpdenoise.engine.regions import plan_regions
from wpdenoise.engine.windows import Windows, span_of
from wpdenoise.nn.memory import keep_freed_memory
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.priors.base import TilePrior
from wpdenoise.scheduler import Scheduler

# NumPy copies strided rows that are shorter than its buffer, which is slower than looping on them.
_UFUNC_BUFFER = 128

# Is given a region, its mean and perhaps its deviation: (channels, h, w), in the picture's units.
Receiver = Callable[[Region, np.ndarray, np.ndarray | None], object]


class _Copy(NamedTuple):
    """One shifted, mirrored or transposed view of the picture."""

    shifts: tuple[int, int]
    mirrored: tuple[bool, bool]
    transposed: bool


_COPIES = [
    _Copy(shifts, (bool(index & 1), bool(index & 2)), bool(index & 4))
    for index, shifts in enumerate([(0, 0), (6, 2), (1, 7), (3, 5), (2, 4), (4, 6), (7, 3), (5, 1)])
]


def _blended(
    windows: Windows, prior: TilePrior, region: Region, copy: _Copy, variance: bool
) -> np.ndarray:
    """Return one copy's mean and, if asked, its variance: ``(1 or 2, channels, h, w)``."""
    geometry = prior.geometry
    spans = [
        span_of(axis, size, geometry, shift)
        for axis, size, shift in zip(region, windows.picture.pixels.shape, copy.shifts)
    ]
    down, across = (
        span.reversed() if mirror else span for span, mirror in zip(spans, copy.mirrored)
    )
    window = windows.cut(down, across, transposed=copy.transposed)
    if copy.transposed:
        down, across = across, down
    rows, columns = down.tiles(geometry), across.tiles(geometry)
    channels = len(window.planes)
    blender = Blender(
        1 + variance, channels, rows, columns, geometry.side, geometry.stride, prior.needs.dtype
    )
    for batch in prior.posteriors(window, rows, columns, calibrated=variance):
        layers = [batch.estimate(), batch.variance()] if variance else [batch.estimate()]
        blender.add(batch.channel, batch.rows, batch.columns, layers, batch.weight)
    result = blender.result(down.core, across.core)
    if copy.transposed:
        result = result.swapaxes(2, 3)
    return result[..., :: -1 if copy.mirrored[0] else 1, :: -1 if copy.mirrored[1] else 1]


def _averaged(windows: Windows, prior: TilePrior, region: Region, variance: bool) -> np.ndarray:
    first, *others = _COPIES[: prior.geometry.copies]
    layers = _blended(windows, prior, region, first, variance)
    for copy in others:
        layers += _blended(windows, prior, region, copy, variance)
    return np.divide(layers, 1 + len(others), out=layers) if others else layers


def _mean(windows: Windows, prior: TilePrior, region: Region, opponent: np.ndarray) -> np.ndarray:
    planes = from_opponent(opponent)
    if prior.needs.declipping and windows.noise.kind == "white":
        planes = declip(planes, *windows.normalised(np.array(windows.picture.clipping)))
    # Adding only the change keeps the precision of values that float32 cannot hold.
    values = np.moveaxis(windows.picture.pixels[region], 2, 0).astype(windows.exact_type, "C")
    for plane, value in zip(planes, values):
        plane -= windows.normalised(value)
        value += np.multiply(plane, windows.noise.sigma, dtype=value.dtype)
    return values


def estimate_picture(
    picture: Picture,
    noise: NoiseModel,
    prior: TilePrior,
    scheduler: Scheduler,
    receive: Receiver,
    *,
    uncertainty: bool,
) -> None:
    """Hand each region's estimate to `receive`, on the thread that made it."""
    keep_freed_memory()
    windows, (height, width, channels) = Windows(picture, noise, prior.needs), picture.pixels.shape

    def work(region: Region, _: Scheduler) -> None:
        with np.errstate(under="ignore"):  # also restores the buffer size
            np.setbufsize(_UFUNC_BUFFER)
            layers, deviation = _averaged(windows, prior, region, uncertainty), None
            if uncertainty:
                variance = np.tensordot(channel_matrix(channels).T ** 2, layers[1], 1)
                deviation = np.sqrt(variance) * noise.sigma
            receive(region, _mean(windows, prior, region, layers[0]), deviation)

    regions = plan_regions(height, width, prior.geometry, scheduler.share, scheduler.threads)
    list(scheduler.map(work, regions))
