"""The posterior mean and deviation of a picture, region by region."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wpdenoise.core.colour import channel_matrix, from_opponent, to_opponent
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.drafts import Drafts, Priors, coarser, with_neighbours
from wpdenoise.engine.passes import sweep
from wpdenoise.engine.windows import Windows
from wpdenoise.nn.memory import keep_freed_memory
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.estimation import coarse_shares
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures import scales
from wpdenoise.pictures.dither import add_dither
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.priors.adaptive import among_neighbours
from wpdenoise.priors.base import TilePrior
from wpdenoise.scheduler import Scheduler

# Is given a region, its mean and perhaps its deviation: (channels, h, w), in the picture's units.
Receiver = Callable[[Region, np.ndarray, np.ndarray | None], object]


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
    drafts: Drafts | None = None,
    dithered: bool = False,
) -> None:
    """Hand each region's estimate to `receive`, on the thread that made it.

    A plane of a stack comes with the `drafts` of its neighbours.
    """
    keep_freed_memory()
    prior, coarse = prior_for(picture, noise), None
    windows, (height, width, channels) = Windows(picture, noise, prior.needs), picture.pixels.shape
    if noise.coarser:
        coarse, _ = estimate_whole(
            scales.halved(picture), noise.coarser, prior_for, scheduler, False, coarser(drafts)
        )
    if drafts:
        prior = among_neighbours(prior, channels)
        windows = with_neighbours(windows, drafts, scheduler)

    def estimate(windows: Windows, region: Region) -> tuple[np.ndarray, np.ndarray | None]:
        layers, deviation = averaged(windows, prior, region, uncertainty), None
        if uncertainty:
            variance = np.tensordot(channel_matrix(channels).T ** 2, layers[1], 1)
            deviation = np.sqrt(variance) * noise.sigma
        return _mean(windows, prior, region, layers[0]), deviation

    def work(windows: Windows, region: Region) -> None:
        with np.errstate(under="ignore"):
            margin = scales.REACH if coarse is not None else 2 * dithered
            wide, half, inner = zip(*map(scales.with_margin, region, (height, width), [margin] * 2))
            mean, deviation = estimate(windows, (wide[0], wide[1]))
            if coarse is not None:
                _mix_in_coarse(mean, coarse[:, *half], noise)
            if dithered:
                add_dither(mean, (wide[0], wide[1]))
            receive(region, mean[:, *inner], None if deviation is None else deviation[:, *inner])

    # The coarse estimate takes the memory that larger regions would.
    area, threads = picture.core or picture.everywhere, 1 if coarse is None else 3
    sweep(windows, prior, area, scheduler, work, threads)


def estimate_whole(
    picture: Picture,
    noise: NoiseModel,
    prior_for: Priors,
    scheduler: Scheduler,
    uncertainty: bool = False,
    drafts: Drafts | None = None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the mean, and if asked the deviation, as ``(channels, H, W)``."""
    shape = np.moveaxis(picture.pixels, 2, 0).shape
    layers: np.ndarray = np.empty((1 + uncertainty, *shape), np.result_type(picture.pixels, "f4"))

    def receive(region: Region, *planes: np.ndarray | None) -> None:
        layers[..., *region] = planes[: len(layers)]

    whole = replace(picture, core=None)
    estimate_picture(whole, noise, prior_for, scheduler, receive, uncertainty, drafts)
    return layers[0], layers[1] if uncertainty else None
