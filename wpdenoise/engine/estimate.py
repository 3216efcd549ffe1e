"""The posterior mean and deviation of a picture, region by region."""

from dataclasses import replace
from functools import partial

import numpy as np

from wpdenoise.core.colour import channel_matrix, from_opponent, to_opponent
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.coarse import Coarse, Receiver, bands_of, rows_around
from wpdenoise.engine.drafts import Drafts, Priors, SecondPass, coarser
from wpdenoise.engine.passes import parts_of, sweep
from wpdenoise.engine.room import Room, room_beside
from wpdenoise.engine.windows import Windows
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures import scales
from wpdenoise.pictures.dither import add_dither
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.pictures.scales import Widened
from wpdenoise.priors.base import TilePrior
from wpdenoise.scheduler import Scheduler


def _mean(
    windows: Windows, prior: TilePrior, wide: Widened, opponent: np.ndarray, coarse: Coarse | None
) -> np.ndarray:
    values: np.ndarray = np.moveaxis(windows.picture.pixels[wide.full], 2, 0).astype(
        windows.exact_type, "C"
    )
    noisy = windows.normalised(values)
    if coarse:
        change = np.subtract(opponent, to_opponent(noisy), out=opponent)
        coarse.mix_into(change, wide.half)
        change = from_opponent(change)
    else:
        change = from_opponent(opponent)
        if prior.needs.declipping and windows.noise.kind == "white":
            change = declip(change, *windows.normalised(np.array(windows.picture.clipping)))
        change -= noisy
    # Adding only the change keeps the precision of values that float32 cannot hold.
    values += np.multiply(change, windows.noise.sigma, dtype=values.dtype)
    return values


def estimate_picture(
    picture: Picture,
    noise: NoiseModel,
    prior_for: Priors,
    scheduler: Scheduler,
    receive: Receiver,
    uncertainty: bool = False,
    drafts: Drafts | None = None,
    dithered: bool = False,
    room: Room | None = None,
) -> None:
    """Hand the estimate to `receive` part by part, on the thread that made it.

    A plane of a stack comes with the `drafts` of its neighbours.
    """
    prior, shape = prior_for(picture, noise), picture.pixels.shape
    searches = prior.first_pass is not None
    room = room or room_beside(picture, searches=searches, is_frame=bool(drafts))
    windows = Windows(picture, noise, prior.needs, room)
    second: SecondPass | None = None

    def estimate_half(half: Picture, receive: Receiver) -> None:
        assert noise.coarser
        left = windows.room.for_half()
        estimate_picture(
            half, noise.coarser, prior_for, scheduler, receive, drafts=coarser(drafts), room=left
        )

    def coarse_for(band: Region) -> Coarse | None:
        if noise.coarser is None:
            return None
        rows = picture.everywhere[0] if drafts else rows_around(picture, band, noise, searches)
        return Coarse(picture, band, rows, noise, scheduler, estimate_half)

    def finish(coarse: Coarse | None, part: Region, wide: Widened, layers: np.ndarray) -> None:
        mean, deviation = _mean(windows, prior, wide, layers[0], coarse), None
        if dithered:
            add_dither(mean, wide.full)
        if uncertainty:
            variance = np.tensordot(channel_matrix(shape[2]).T ** 2, layers[1][:, *wide.inner], 1)
            deviation = np.sqrt(variance) * noise.sigma
        receive(part, mean[:, *wide.inner], deviation)

    def work(coarse: Coarse | None, windows: Windows, region: Region) -> None:
        margin = scales.REACH if coarse else 2 * dithered
        area = scales.widened(region, shape, margin).full
        read = second.layers if second else partial(averaged, windows, prior)
        layers = read(area, uncertainty)
        with np.errstate(under="ignore"):
            for part in parts_of(region, scheduler):
                wide = scales.widened(part, shape, margin)
                finish(coarse, part, wide, layers(wide.full[0]))

    area = picture.core or picture.everywhere
    if drafts:
        coarse, second = coarse_for(area), SecondPass(windows, prior, drafts, scheduler)
        sweep(windows, second.prior, area, scheduler, partial(work, coarse))
        return
    for band in bands_of(picture, area, noise) if noise.coarser else [area]:
        sweep(windows, prior, band, scheduler, partial(work, coarse_for(band)))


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
