"""The posterior mean and deviation of a picture, region by region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpdenoise.core.colour import channel_matrix, from_opponent, to_opponent
from wpdenoise.core.tiling import Blender
from wpdenoise.engine.regions import plan_regions
from wpdenoise.engine.windows import Windows, span_of
from wpdenoise.nn.memory import keep_freed_memory
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.estimation import coarse_shares
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures import scales
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.priors.base import TilePrior
from wpdenoise.scheduler import Scheduler

# NumPy copies strided rows that are shorter than its buffer, which is slower than looping on them.
_UFUNC_BUFFER = 128

# Is given a region, its mean and perhaps its deviation: (channels, h, w), in the picture's units.
Receiver = Callable[[Region, np.ndarray, np.ndarray | None], object]
Priors = Callable[[Picture, float], TilePrior]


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
    window = windows.cut(down, across, turned=copy.transposed)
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
    values: np.ndarray = np.moveaxis(windows.picture.pixels[region], 2, 0).astype(
        windows.exact_type, "C"
    )
    for plane, value in zip(planes, values):
        plane -= windows.normalised(value)
        value += np.multiply(plane, windows.noise.sigma, dtype=value.dtype)
    return values


def _mix_in_coarse(mean: np.ndarray, coarse: np.ndarray, noise: NoiseModel) -> None:
    """Move the low frequencies of `mean` towards those of the estimate at half the size."""
    centre = coarse[:, :1, :1]
    halves = np.stack([scales.halve(plane) for plane in (mean - centre) / noise.sigma])
    lacking = to_opponent((coarse - centre) / noise.sigma - halves)
    lacking *= coarse_shares(noise)[:, None, None]
    for plane, change in zip(mean, from_opponent(lacking)):
        plane += np.multiply(scales.double(change, plane.shape), noise.sigma, dtype=plane.dtype)


def estimate_picture(
    picture: Picture,
    noise: NoiseModel,
    prior_for: Priors,
    scheduler: Scheduler,
    receive: Receiver,
    uncertainty: bool,
) -> None:
    """Hand each region's estimate to `receive`, on the thread that made it."""
    keep_freed_memory()
    prior, coarse = prior_for(picture, noise.sigma), None
    windows, (height, width, channels) = Windows(picture, noise, prior.needs), picture.pixels.shape
    if noise.coarser:
        coarse = estimate_whole(scales.halved(picture), noise.coarser, prior_for, scheduler)[0]

    def estimate(region: Region) -> tuple[np.ndarray, np.ndarray | None]:
        layers, deviation = _averaged(windows, prior, region, uncertainty), None
        if uncertainty:
            variance = np.tensordot(channel_matrix(channels).T ** 2, layers[1], 1)
            deviation = np.sqrt(variance) * noise.sigma
        return _mean(windows, prior, region, layers[0]), deviation

    def work(region: Region, _: Scheduler) -> None:
        with np.errstate(under="ignore"):  # also restores the buffer size
            np.setbufsize(_UFUNC_BUFFER)
            if coarse is None:
                receive(region, *estimate(region))
                return
            wide, half, inner = zip(*map(scales.with_margin, region, (height, width)))
            mean, deviation = estimate((wide[0], wide[1]))
            _mix_in_coarse(mean, coarse[:, *half], noise)
            receive(region, mean[:, *inner], None if deviation is None else deviation[:, *inner])

    # The coarse estimate takes the memory that larger regions would.
    threads = scheduler.threads if coarse is None else max(3, scheduler.threads)
    list(scheduler.map(work, plan_regions(height, width, prior.geometry, scheduler.share, threads)))


def estimate_whole(
    picture: Picture,
    noise: NoiseModel,
    prior_for: Priors,
    scheduler: Scheduler,
    uncertainty: bool = False,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the mean, and if asked the deviation, as ``(channels, H, W)``."""
    shape = np.moveaxis(picture.pixels, 2, 0).shape
    layers: np.ndarray = np.empty((1 + uncertainty, *shape), np.result_type(picture.pixels, "f4"))

    def receive(region: Region, *planes: np.ndarray | None) -> None:
        layers[..., *region] = planes[: len(layers)]

    estimate_picture(picture, noise, prior_for, scheduler, receive, uncertainty)
    return layers[0], layers[1] if uncertainty else None
