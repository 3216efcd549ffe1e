"""The one loop over frames: survey them, then prepare, draft and finish each in its turn.

Only the frames that are still needed are held.
"""

from collections.abc import Container, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.common.spill import on_disk_if_large
from wpdenoise.companions.base import Draft
from wpdenoise.companions.neighbours import DEPTH
from wpdenoise.engine.drafts import Drafts, draft_at_every_scale, typically_shared
from wpdenoise.options import Options
from wpdenoise.pipeline.frames import Frames
from wpdenoise.pipeline.preparation import PreparedPlane, prepare_plane
from wpdenoise.pipeline.recording import Recording, still_places
from wpdenoise.pipeline.report import Fact, Report
from wpdenoise.pipeline.stages import finish_plane
from wpdenoise.pipeline.survey import Survey, channel_of, survey
from wpdenoise.pipeline.treatment import Prepared
from wpdenoise.pipeline.work import Result, Work, is_large
from wpdenoise.recordings.windows import Windows

# Small frames are shared out whole, so many to each thread at a time.
_FRAMES_PER_THREAD = 4
# The second pass takes its neighbours to have about the plane's own noise.
_NOISIEST_NEIGHBOUR = 1.5

# A frame's number, and the results for its planes.
Finished = tuple[int, list[Result]]


@dataclass
class _Held:
    plane: PreparedPlane | None
    """None once it is finished, as its neighbours need only its drafts."""
    drafts: dict[Hashable, Draft]


def _finish(planes: dict[int, _Held], work: Work, scheduler: Scheduler) -> Result:
    """`planes` are by their distance from the one to denoise."""

    def drafts_for(picture: Prepared) -> Drafts | None:
        key, shape = picture.read.place.key, picture.treated.pixels.shape[:2]
        found = {at: each.drafts[key] for at, each in planes.items() if key in each.drafts}
        most = _NOISIEST_NEIGHBOUR * found[0].noise.sigma if 0 in found else 0
        alike = {
            at: draft
            for at, draft in found.items()
            if draft.noisy.shape[1:] == shape and draft.noise.sigma < most
        }
        if 0 not in alike or len(alike) == 1:
            return None
        shares.add(Fact.SHARED, typically_shared(alike))
        return alike

    shares, plane, planes[0].plane = Report(), planes[0].plane, None
    assert plane
    result = finish_plane(plane, work, scheduler, drafts_for)
    return replace(result, report=Report.total([result.report, shares]))


@dataclass(frozen=True)
class Series:
    """One line of frames, which are counted from 0."""

    frames: Frames
    found: Survey
    work: Work
    recording: Recording | None
    """What the whole axis says of each frame, if the frames are to help one another."""

    def _around(self, at: int) -> range:
        reach = DEPTH if self.recording else 0
        return range(max(0, at - reach), min(len(self.frames.numbers), at + reach + 1))

    def _hold(self, at: int, scheduler: Scheduler) -> list[_Held]:
        frame, options, number = [], self.work.options, int(self.frames.numbers[at])
        for position, raster in enumerate(self.frames.load(number)):
            channel, drafts = self.found.channels.get(channel_of(raster)), {}
            plane = prepare_plane(raster, options, channel, self.frames.part_of(number), scheduler)
            for index, picture in enumerate(plane.pictures):
                key = picture.read.place.key
                common = channel.commons.get(key) if channel else None
                if (
                    self.recording
                    and common
                    and common.treatment.noise.sigma
                    and picture.treatment.noise.sigma
                ):
                    picture = plane.pictures[index] = self.recording.expecting(
                        picture, at, position
                    )
                    draft = draft_at_every_scale(
                        picture.treated,
                        picture.treatment.noise,
                        common.treatment.noise,
                        options.prior_for,
                        scheduler,
                        on_disk_if_large(self.work.folder),
                    )
                    drafts[key] = replace(draft, is_still=still_places(picture))
            frame.append(_Held(plane, drafts))
        return frame

    def denoise(self, wanted: Sequence[int], scheduler: Scheduler) -> Iterator[Finished]:
        held: dict[int, list[_Held]] = {}

        def finish(at: int, scheduler: Scheduler) -> Finished:
            results = []
            for position in range(len(held[at])):
                others = (other for other in self._around(at) if position < len(held[other]))
                planes = {other - at: held[other][position] for other in others}
                results.append(_finish(planes, self.work, scheduler))
            return int(self.frames.numbers[at]), results

        large = is_large(*self.frames.size)
        step = 1 if large or scheduler.share == 1 else _FRAMES_PER_THREAD * scheduler.share
        for start in range(0, len(wanted), step):
            some = wanted[start : start + step]
            needed = {other for at in some for other in self._around(at)}
            for at in held.keys() - needed:
                del held[at]
            missing = sorted(needed - held.keys())
            if self.recording:
                self.recording.cover(missing, scheduler)
            held.update(zip(missing, scheduler.map(self._hold, missing, lambda _: large)))
            yield from scheduler.map(finish, some)


def denoise_stack(
    frames: Frames,
    along: int | None,
    work: Work,
    scheduler: Scheduler,
    wanted: Container[int] | None = None,
) -> tuple[Report, Iterator[Finished]]:
    """Return what was found of the whole stack, and then lazily the `wanted` frames, or all."""
    found = survey(frames, work.options, is_one=along is not None and len(frames.present) > 1)

    def finished() -> Iterator[Finished]:
        for line in frames.series(along):
            length, recording = len(line.numbers), None
            if along is not None and length > 1:
                recording = Recording(line, found, Windows.of(length, frames.size), work)
            places = [at for at, n in enumerate(line.present) if wanted is None or n in wanted]
            yield from Series(line, found, work, recording).denoise(places, scheduler)

    return found.report, finished()


def inspect_stack(frames: Frames, options: Options) -> tuple[Survey, Iterator[PreparedPlane]]:
    """As `denoise_stack` with no axis, but up to where the engine would begin."""
    found = survey(frames, options)
    return found, (
        prepare_plane(plane, options, found.channels.get(channel_of(plane)))
        for number in frames.present
        for plane in frames.load(number)
    )


def frames_held(length: int) -> int:
    return min(length, 2 * DEPTH + 1)
