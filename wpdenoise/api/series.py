"""Denoising each frame of a series with its neighbours, holding only those that are needed."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.api.assumptions import layout_of
from wpdenoise.api.stages import Prepared, Progress, Result, finish_plane, has_large_planes, prepare
from wpdenoise.api.survey import Survey, kind_of
from wpdenoise.companions.neighbours import DEPTH as DEPTH
from wpdenoise.engine.sketches import Sketch, Sketches, sketch_of
from wpdenoise.options import Options
from wpdenoise.pictures.layout import Layout
from wpdenoise.pictures.picture import Picture, Place, Region, read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.scheduler import Scheduler

# Small frames are shared out whole, so many to each thread at a time.
_FRAMES_PER_THREAD = 2


@dataclass(frozen=True)
class Plane:
    """A whole plane; or a block of one, with what it must know of the rest."""

    raster: Raster
    layout: Layout | None = None
    ranges: np.ndarray | None = None
    """The whole plane's lowest and highest valid value, for each of the layout's places."""
    core: Region | None = None

    def picture(self, number: int, place: Place) -> Picture:
        if self.ranges is None or self.core is None:
            return read_picture(self.raster, place)
        low, high = self.ranges[number].tolist()
        picture = read_picture(self.raster, place, (low, high) if low <= high else None)
        down, across = (
            slice(axis.start // (step or 1), min(size, -(-axis.stop // (step or 1))))
            for axis, step, size in zip(
                self.core, (place.rows.step, place.columns.step), picture.pixels.shape
            )
        )
        return replace(picture, core=(down, across))


@dataclass(frozen=True)
class _Held:
    """A frame after its first pass."""

    planes: list[tuple[Raster, Layout]]
    pictures: dict[Hashable, Prepared]
    sketches: dict[Hashable, Sketch]


@dataclass(frozen=True)
class Series:
    length: int
    load: Callable[[int], list[Plane]]
    survey: Survey
    options: Options

    def _hold(self, number: int, scheduler: Scheduler) -> _Held:
        held, options = _Held([], {}, {}), self.options
        for position, plane in enumerate(self.load(number)):
            layout = Layout([], None, [])
            if plane.raster.samples.dtype.kind != "b":
                layout = plane.layout or layout_of(plane.raster, (), options)
            held.planes.append((plane.raster, layout))
            for index, place in enumerate(layout.places):
                kind = kind_of(position, place)
                shared = self.survey.treatments.get(kind)
                ready = held.pictures[kind] = prepare(plane.picture(index, place), options, shared)
                if shared and shared.noise.sigma and self.length > 1:
                    held.sketches[kind] = sketch_of(
                        ready.stabilised, shared.noise, options.prior_for, scheduler
                    )
        return held

    def _finish(
        self, frames: dict[int, _Held], scheduler: Scheduler, uncertainty: bool, progress: Progress
    ) -> list[Result]:
        """`frames` are by their distance from the one to denoise."""
        own, results = frames[0], []

        def sketches_for(kind: Hashable) -> Sketches | None:
            found = {
                at: each.sketches[kind] for at, each in frames.items() if kind in each.sketches
            }
            shape = own.pictures[kind].stabilised.pixels.shape[:2]
            alike = {
                at: each for at, each in found.items() if each.offer.draft.noisy.shape[1:] == shape
            }
            return alike if 0 in alike and len(alike) > 1 else None

        for position, (plane, layout) in enumerate(own.planes):

            def picture_at(place: Place, at: int = position) -> tuple[Prepared, Sketches | None]:
                return own.pictures[kind_of(at, place)], sketches_for(kind_of(at, place))

            result = Result.untouched(plane.samples, self.options, uncertainty)
            report = finish_plane(
                plane, layout, picture_at, self.options, result, scheduler, progress
            )
            results.append(replace(result, report=report))
        return results

    def denoise(
        self, wanted: Sequence[int], scheduler: Scheduler, uncertainty: bool, progress: Progress
    ) -> Iterator[list[Result]]:
        """Yield the results for these frames, whose numbers rise. Each frame is loaded once."""
        held: dict[int, _Held] = {}

        def around(number: int) -> range:
            return range(max(0, number - DEPTH), min(self.length, number + DEPTH + 1))

        def finish(number: int, scheduler: Scheduler) -> list[Result]:
            frames = {other - number: held[other] for other in around(number)}
            return self._finish(frames, scheduler, uncertainty, progress)

        if not wanted:
            return
        first = around(wanted[0])[0]
        held[first] = self._hold(first, scheduler)
        large = any(has_large_planes(plane.samples) for plane, _ in held[first].planes)
        step = 1 if large or scheduler.share == 1 else _FRAMES_PER_THREAD * scheduler.share
        for start in range(0, len(wanted), step):
            some = wanted[start : start + step]
            needed = {other for number in some for other in around(number)}
            for number in held.keys() - needed:
                del held[number]
            missing = sorted(needed - held.keys())
            held.update(zip(missing, scheduler.map(self._hold, missing, lambda _: large)))
            yield from scheduler.map(finish, some)
