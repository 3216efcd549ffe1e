"""The posterior mean and deviation of a picture, region by region."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from wpdenoise.core.colour import channel_matrix, from_opponent
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.coarse import Coarse, bands_of, rows_around
from wpdenoise.engine.drafts import Drafts, Priors, SecondPass, coarser
from wpdenoise.engine.passes import sweep
from wpdenoise.engine.windows import Windows
from wpdenoise.nn.memory import keep_freed_memory
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures import scales
from wpdenoise.pictures.dither import add_dither
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.priors.base import TilePrior
from wpdenoise.scheduler import Scheduler

# Is given a region, its mean and perhaps its deviation: (channels, h, w), in the picture's units.
Receiver = Callable[[Region, np.ndarray, np.ndarray | None], object]

_ROOMY_SAMPLES, _LEAST_ROOM = 24_000_000, 0.6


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


def _room_beside(picture: Picture) -> float:
    """Return the share of a full region for which memory has room beside a picture."""
    return max(_LEAST_ROOM, min(1, _ROOMY_SAMPLES / picture.pixels.size) ** 0.5)


def estimate_picture(
    picture: Picture,
    noise: NoiseModel,
    prior_for: Priors,
    scheduler: Scheduler,
    receive: Receiver,
    uncertainty: bool = False,
    drafts: Drafts | None = None,
    dithered: bool = False,
    room: float | None = None,
) -> None:
    """Hand each region's estimate to `receive`, on the thread that made it.

    A plane of a stack comes with the `drafts` of its neighbours.
    """
    keep_freed_memory()
    prior, room = prior_for(picture, noise), room or _room_beside(picture)
    windows, (height, width, channels) = Windows(picture, noise, prior.needs), picture.pixels.shape
    second: SecondPass | None = None

    def coarse_for(band: Region) -> Coarse | None:
        if noise.coarser is None:
            return None
        searches = prior.first_pass is not None
        rows = picture.everywhere[0] if drafts else rows_around(picture, band, noise, searches)
        coarse = Coarse(picture, band, rows, noise, scheduler)
        assert coarse.half
        estimate_picture(
            coarse.half,
            noise.coarser,
            prior_for,
            scheduler,
            coarse.receive,
            drafts=coarser(drafts),
            room=room,
        )
        coarse.half = None
        return coarse

    def estimate(windows: Windows, region: Region) -> tuple[np.ndarray, np.ndarray | None]:
        layers = (
            second.layers(region, uncertainty)
            if second
            else averaged(windows, prior, region, uncertainty)
        )
        deviation = None
        if uncertainty:
            variance = np.tensordot(channel_matrix(channels).T ** 2, layers[1], 1)
            deviation = np.sqrt(variance) * noise.sigma
        return _mean(windows, prior, region, layers[0]), deviation

    def work(coarse: Coarse | None, windows: Windows, region: Region) -> None:
        with np.errstate(under="ignore"):
            margin = scales.REACH if coarse else 2 * dithered
            wide, half, inner = zip(*map(scales.with_margin, region, (height, width), [margin] * 2))
            mean, deviation = estimate(windows, (wide[0], wide[1]))
            if coarse:
                coarse.mix_into(mean, (wide[0], wide[1]), (half[0], half[1]))
            if dithered:
                add_dither(mean, (wide[0], wide[1]))
            receive(region, mean[:, *inner], None if deviation is None else deviation[:, *inner])

    area = picture.core or picture.everywhere
    if drafts:
        coarse, second = coarse_for(area), SecondPass(windows, prior, drafts, scheduler)
        sweep(windows, second.prior, area, scheduler, partial(work, coarse), room)
        return
    for band in bands_of(picture, area, noise) if noise.coarser else [area]:
        sweep(windows, prior, band, scheduler, partial(work, coarse_for(band)), room)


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
