"""The posterior mean and deviation of a picture: slab by slab, scale by scale, region by region.

Pixels meet a prior in one place, `blending.averaged`: a region's window goes in, and its blended
mean and variance come out.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.core.colour import channel_matrix, from_opponent, to_opponent
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.coarse import Coarse, Receiver, Scale, scales_of, slabs_of
from wpdenoise.engine.drafts import Drafts, Priors, SecondPass
from wpdenoise.engine.passes import parts_of, sweep
from wpdenoise.engine.room import room_beside
from wpdenoise.engine.windows import Windows
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures import scales
from wpdenoise.pictures.dither import add_dither
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.pictures.scales import Widened
from wpdenoise.pictures.step import Estimate


@dataclass(frozen=True)
class Request:
    """How a picture is to be estimated."""

    prior_for: Priors
    scheduler: Scheduler
    uncertainty: bool = False
    dithered: bool = False
    drafts: Drafts | None = None
    """For a plane of a stack, those of its neighbours."""


class _Pass:
    """Estimates one scale, with the help of what the next `coarse` one has found."""

    def __init__(
        self, scale: Scale, coarse: Coarse | None, request: Request, receive: Receiver
    ) -> None:
        self._scale, self._coarse, self._request, self._receive = scale, coarse, request, receive
        self._prior = request.prior_for(scale.picture, scale.noise, scale.is_minor)
        self._windows = Windows(scale.picture, scale.noise, self._prior.needs, scale.room)
        self._second = scale.drafts and SecondPass(
            self._windows, self._prior, scale.drafts, request.scheduler
        )

    def run(self) -> None:
        prior = self._second.prior if self._second else self._prior
        sweep(self._windows, prior, self._scale.area, self._request.scheduler, self._region)

    def _region(self, windows: Windows, region: Region) -> None:
        request, shape = self._request, windows.picture.pixels.shape
        margin = scales.REACH if self._coarse else 2 * request.dithered
        read = self._second.layers if self._second else partial(averaged, windows, self._prior)
        layers = read(scales.widened(region, shape, margin).full, request.uncertainty)
        with np.errstate(under="ignore"):
            for part in parts_of(region, request.scheduler):
                wide = scales.widened(part, shape, margin)
                self._receive(part, self._estimate(wide, layers(wide.full[0])))

    def _estimate(self, wide: Widened, layers: np.ndarray) -> Estimate:
        mean, deviation = self._mean(wide, layers[0]), None
        if self._request.dithered:
            add_dither(mean, wide.full)
        if self._request.uncertainty:
            variance = np.tensordot(channel_matrix(len(mean)).T ** 2, layers[1][:, *wide.inner], 1)
            deviation = np.sqrt(variance) * self._scale.noise.sigma
        return Estimate(mean[:, *wide.inner], deviation)

    def _mean(self, wide: Widened, opponent: np.ndarray) -> np.ndarray:
        windows, picture = self._windows, self._scale.picture
        values: np.ndarray = np.moveaxis(picture.pixels[wide.full], 2, 0)
        values = values.astype(windows.exact_type, "C")
        noisy = windows.normalised(values)
        if self._coarse:
            change = np.subtract(opponent, to_opponent(noisy), out=opponent)
            self._coarse.mix_into(change, wide.half)
            change = from_opponent(change)
        else:
            change = from_opponent(opponent)
            if self._prior.needs.declipping and windows.noise.kind == "white":
                change = declip(change, *windows.normalised(np.array(picture.clipping)))
            change -= noisy
        # Adding only the change keeps the precision of values that float32 cannot hold.
        values += np.multiply(change, windows.noise.sigma, dtype=values.dtype)
        return values


def estimate_picture(
    picture: Picture, noise: NoiseModel, request: Request, receive: Receiver
) -> None:
    """Hand the core's estimate to `receive` part by part, on the thread that made it."""
    searches = request.prior_for(picture, noise, False).first_pass is not None
    room = room_beside(picture, searches=searches, is_frame=bool(request.drafts))
    whole = Scale(picture, noise, picture.core or picture.everywhere, request.drafts, room)
    of_halves = replace(request, uncertainty=False, dithered=False)
    for slab in slabs_of(whole):
        pyramid, coarse = scales_of(slab, searches, request.scheduler), None
        while len(pyramid) > 1:
            half = pyramid.pop()
            found = Coarse(pyramid[-1].noise, half)
            _Pass(half, coarse, of_halves, found.receive).run()
            coarse = found.finished()
            del half
        _Pass(slab, coarse, request, receive).run()


def estimate_whole(picture: Picture, noise: NoiseModel, request: Request) -> Estimate:
    shape = (1 + request.uncertainty, *np.moveaxis(picture.pixels, 2, 0).shape)
    layers: np.ndarray = np.empty(shape, np.result_type(picture.pixels, "f4"))

    def receive(region: Region, estimate: Estimate) -> None:
        layers[..., *region] = estimate[: len(layers)]

    estimate_picture(replace(picture, core=None), noise, request, receive)
    return Estimate(layers[0], layers[1] if request.uncertainty else None)
