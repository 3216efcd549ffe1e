"""Letting the whole axis of a steady recording say what each frame is expected to be.

The engine then gets the frame less that expectation. That is the same as adding the expectation to
every ``μ_s``, so a tile that disagrees with it wins.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.common.spill import on_disk_if_large
from wpdenoise.engine.estimate import Request, estimate_whole
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture, Place, Region, centre_of
from wpdenoise.pictures.step import Estimate, Step
from wpdenoise.pictures.units import box_blurred
from wpdenoise.pipeline.frames import Frames
from wpdenoise.pipeline.preparation import prepare_plane
from wpdenoise.pipeline.survey import Survey, channel_of
from wpdenoise.pipeline.treatment import Prepared
from wpdenoise.pipeline.work import Work
from wpdenoise.priors.base import TilePrior
from wpdenoise.recordings.expectation import Expectation, Expected, evened, relative_level
from wpdenoise.recordings.windows import Windows

_ALL = Place(slice(None), slice(None), slice(None))
# In σ. What is left of a frame, or of a pattern, is clipped nowhere.
_UNCLIPPED = 1e6
# A network's deviation allows for detail that one frame cannot rule out, but the other frames do.
# So this share of it stays, unless it finds something. That was set on drawn recordings.
_DOUBT_LEFT = 0.28


def _in_sigmas(picture: Picture, noise: NoiseModel) -> np.ndarray:
    """Return planes that float32 can hold, whatever the picture's units."""
    planes = (np.moveaxis(picture.pixels, 2, 0) - np.float64(centre_of(picture))) / noise.sigma
    return planes.clip(-_UNCLIPPED / 2, _UNCLIPPED / 2).astype(np.float32)


def _noise_in_sigmas(picture: Picture, noise: NoiseModel, sigma: float) -> NoiseModel:
    coarser = noise.coarser and _noise_in_sigmas(picture, noise.coarser, sigma)
    brightness = (noise.brightness - centre_of(picture)) / sigma
    return replace(noise, brightness=brightness, levels=noise.levels / sigma, coarser=coarser)


@dataclass(frozen=True, eq=False)
class Departure(Step):
    """Leaves what a frame has beyond its expectation, under noise of an even level."""

    expected: Expected
    """In units of the stack's σ, about its centre."""
    level: np.ndarray
    noise: NoiseModel
    """The stack's."""

    def applied(self, picture: Picture) -> Picture:
        sigma, origin = self.noise.sigma, np.float64(centre_of(picture))
        planes = (
            np.moveaxis(picture.pixels, 2, 0) - origin - sigma * self.expected.mean.astype("f8")
        )
        pixels = np.moveaxis(planes / self.level, 0, 2)
        clipping = -_UNCLIPPED * sigma, _UNCLIPPED * sigma
        return replace(picture, pixels=pixels, clipping=clipping, centre=0.0)

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        sigma, origin, level = self.noise.sigma, centre_of(before), self.level[region]
        mean = self.expected.mean[:, *region] + estimate.mean / np.float64(sigma) * level
        if self.noise.kind == "white":
            mean = declip(mean, *((end - origin) / sigma for end in before.clipping))
        deviation = estimate.deviation
        if deviation is not None and self.expected.variance is not None:
            own = deviation / sigma * level * (1 - (1 - _DOUBT_LEFT) * self.expected.worth[region])
            own = np.maximum(own, np.minimum(deviation, np.abs(estimate.mean)) / sigma * level)
            deviation = sigma * np.sqrt(own**2 + self.expected.variance[:, *region])
        return Estimate(origin + sigma * mean, deviation)


def still_places(picture: Prepared) -> np.ndarray | None:
    """Return where, at half its size, a frame is wholly expected. It has no motion to follow."""
    step = picture.treatment.steps[-1]
    return step.expected.is_whole[::2, ::2].copy() if isinstance(step, Departure) else None


class _Fitted(NamedTuple):
    expectation: Expectation
    noise: NoiseModel


def _key_of(picture: Prepared, position: int) -> Hashable:
    return position, picture.read.place.key, picture.treated.pixels.shape


def _level_of(treated: Picture, expected: Expected, noise: NoiseModel) -> np.ndarray:
    """The noise follows the light. Where that is not all expected, the frame itself tells it."""
    if len(noise.brightness) == 1:
        return np.ones_like(expected.worth)
    rest = np.moveaxis(_in_sigmas(treated, noise) - expected.mean, 0, 2)
    rest = np.moveaxis(box_blurred(box_blurred(rest, 5), 5), 2, 0)
    light = expected.mean + rest * np.interp(expected.worth, (0.98, 1), (1, 0))
    return relative_level(_noise_in_sigmas(treated, noise, noise.sigma), light)


class Recording:
    """One line of frames. If it is a block of a longer one, it begins at that one's `first`."""

    def __init__(
        self, frames: Frames, found: Survey, windows: Windows, work: Work, first: int = 0
    ) -> None:
        self._frames, self._found, self._windows = frames, found, windows
        self._work, self._first = work, first
        self._held: dict[int, dict[Hashable, _Fitted]] = {}

    def _steady_pictures(self, number: int) -> Iterator[tuple[Hashable, Picture, NoiseModel]]:
        part = self._frames.part_of(number)
        for position, raster in enumerate(self._frames.load(number)):
            if channel := self._found.channels.get(channel_of(raster)):
                for picture in prepare_plane(raster, self._work.options, channel, part).pictures:
                    common = channel.commons.get(picture.read.place.key)
                    if common and common.treatment.steady_from <= self._windows.total:
                        yield _key_of(picture, position), picture.treated, common.treatment.noise

    def _denoise(
        self, planes: np.ndarray, noise: NoiseModel, is_rough: bool, scheduler: Scheduler
    ) -> Estimate:
        def prior_for(picture: Picture, noise: NoiseModel, is_minor: bool) -> TilePrior:
            return self._work.options.prior_for(picture, noise, is_rough or is_minor)

        pixels = np.moveaxis(planes, 0, 2)
        picture = Picture(_ALL, pixels, None, (-_UNCLIPPED, _UNCLIPPED), centre=0.0)
        return estimate_whole(picture, noise, Request(prior_for, scheduler, self._work.uncertainty))

    def _fit(self, frames: range, scheduler: Scheduler) -> dict[Hashable, _Fitted]:
        allocate, stacks, noises = on_disk_if_large(self._work.folder), {}, {}
        numbers = self._frames.present[frames.start - self._first :][: len(frames)]
        for at, number in enumerate(numbers):
            for key, treated, noise in self._steady_pictures(number):
                planes = _in_sigmas(treated, noise)
                if key not in stacks:
                    stacks[key] = allocate((len(frames), *planes.shape))
                    noises[key] = noise, _noise_in_sigmas(treated, noise, noise.sigma)
                    for each in range(len(frames)):
                        stacks[key][each] = np.nan
                is_valid = True if treated.valid is None else treated.valid
                stacks[key][at] = np.where(is_valid, planes, np.nan)
        return {
            key: _Fitted(Expectation(stacks[key], in_sigmas, self._denoise, scheduler), noise)
            for key, (noise, in_sigmas) in noises.items()
        }

    def cover(self, places: list[int], scheduler: Scheduler) -> None:
        """Hold the windows that have a say in these frames, and no others."""
        if not (self._found.is_steady(self._windows.total) and self._windows.length and places):
            return
        needed = {number for at in places for number in self._windows.shares(self._first + at)}
        self._held = {number: each for number, each in self._held.items() if number in needed}
        for number in sorted(needed - self._held.keys()):
            self._held[number] = self._fit(self._windows.frames(number), scheduler)

    def expecting(self, picture: Prepared, at: int, position: int) -> Prepared:
        frame, key = self._first + at, _key_of(picture, position)
        shares = self._windows.shares(frame) if self._held else {}
        if not shares or any(key not in self._held[number] for number in shares):
            return picture
        noise = self._held[min(shares)][key].noise
        planes, starts = (
            _in_sigmas(picture.treated, noise),
            {n: self._windows.frames(n).start for n in shares},
        )
        first, *second = (
            self._held[n][key].expectation.of(frame - starts[n], planes) for n in shares
        )
        expected = first.faded_into(second[0], shares[max(shares)]) if second else first
        step = Departure(expected, _level_of(picture.treated, expected, noise), noise)
        return picture.then(step, evened(picture.treatment.noise))
