"""Denoising frames: each by itself, or with its neighbours, holding only those that are needed."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.common.spill import on_disk_if_large
from wpdenoise.companions.base import Draft
from wpdenoise.companions.neighbours import DEPTH
from wpdenoise.engine.drafts import Drafts, draft_at_every_scale, typically_shared
from wpdenoise.options import Options
from wpdenoise.pipeline.frames import Frames
from wpdenoise.pipeline.peers import asked_once, frames_noise
from wpdenoise.pipeline.preparation import PreparedPlane, prepare_plane
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.stages import finish_plane
from wpdenoise.pipeline.survey import Survey, survey
from wpdenoise.pipeline.treatment import Prepared
from wpdenoise.pipeline.work import Result, Work, is_large

# Small frames are shared out whole, so many to each thread at a time.
_FRAMES_PER_THREAD = 2
# The second pass takes its neighbours to have about the plane's own noise.
_NOISIEST_NEIGHBOUR = 1.5


@dataclass
class _Drafted:
    """A plane after its first pass."""

    plane: PreparedPlane | None
    """None once it is finished, as its neighbours need only its drafts."""
    drafts: dict[Hashable, Draft]


def _is_guessed(options: Options, picture: Prepared) -> bool:
    is_plain = picture.read.level is None and not picture.read.place.pattern
    return is_plain and options.noise == "auto" and options.sigma is None


def _drafted(
    frames: Frames, found: Survey, number: int, work: Work, scheduler: Scheduler
) -> list[_Drafted]:
    frame, options, allocate = [], work.options, on_disk_if_large(work.folder)
    for position, raster in enumerate(frames.load(number)):
        shared, part, drafts = found.treatments.get(position, {}), frames.part_of(number), {}
        plane = prepare_plane(raster, options, shared, part)
        for index, picture in enumerate(plane.pictures):
            key, common = picture.read.place.key, picture.treatment.noise
            if not (key in shared and common.sigma and len(frames) > 1):
                continue
            noise = common
            if part is None and _is_guessed(options, picture):
                noise = frames_noise(picture.treated, common, options.noise_factor)
                treatment = replace(picture.treatment, noise=noise)
                plane.pictures[index] = replace(picture, treatment=treatment)
                plane.report.own_levels += [noise.sigma / common.sigma] * (noise is not common)
            if noise.sigma:
                drafts[key] = draft_at_every_scale(
                    picture.treated, noise, common, options.prior_for, scheduler, allocate
                )
        frame.append(_Drafted(plane, drafts))
    return frame


def _finish(planes: dict[int, _Drafted], work: Work, scheduler: Scheduler) -> Result:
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
        shares.append(typically_shared(alike))
        return alike

    shares: list[float] = []
    plane, planes[0].plane = planes[0].plane, None
    assert plane
    result = finish_plane(plane, work, scheduler, drafts_for)
    return replace(result, report=Report.total([result.report, Report(shared=shares)]))


def denoise_apart(frames: Frames, work: Work, scheduler: Scheduler) -> Iterator[list[Result]]:
    """Yield each frame's results. Each has its own level, but they settle doubts together."""
    peers = asked_once(lambda: survey(frames, work.options).noises) if len(frames) > 1 else None

    def finish(number: int, scheduler: Scheduler) -> list[Result]:
        planes = (
            prepare_plane(raster, work.options, scheduler=scheduler, peers=None if at else peers)
            for at, raster in enumerate(frames.load(number))
        )
        return [finish_plane(plane, work, scheduler) for plane in planes]

    return scheduler.map(finish, range(len(frames)), lambda _: is_large(*frames.shape[1:]))


def denoise_alike(
    frames: Frames, found: Survey, work: Work, scheduler: Scheduler
) -> Iterator[list[Result]]:
    """Yield each frame's results, without neighbours but under the treatment that all share."""

    def finish(number: int, scheduler: Scheduler) -> list[Result]:
        planes = (
            prepare_plane(raster, work.options, found.treatments.get(at))
            for at, raster in enumerate(frames.load(number))
        )
        return [finish_plane(plane, work, scheduler) for plane in planes]

    return scheduler.map(finish, range(len(frames)), lambda _: is_large(*frames.shape[1:]))


def denoise_series(
    frames: Frames, found: Survey, wanted: Sequence[int], work: Work, scheduler: Scheduler
) -> Iterator[list[Result]]:
    """Yield the results for these frames, whose numbers rise. Each frame is loaded once."""
    held: dict[int, list[_Drafted]] = {}

    def around(number: int) -> range:
        return range(max(0, number - DEPTH), min(len(frames), number + DEPTH + 1))

    def hold(number: int, scheduler: Scheduler) -> list[_Drafted]:
        return _drafted(frames, found, number, work, scheduler)

    def finish(number: int, scheduler: Scheduler) -> list[Result]:
        results = []
        for position in range(len(held[number])):
            others = (other for other in around(number) if position < len(held[other]))
            planes = {other - number: held[other][position] for other in others}
            results.append(_finish(planes, work, scheduler))
        return results

    if not wanted:
        return
    first = around(wanted[0])[0]
    held[first] = hold(first, scheduler)
    large = is_large(*frames.shape[1:])
    step = 1 if large or scheduler.share == 1 else _FRAMES_PER_THREAD * scheduler.share
    for start in range(0, len(wanted), step):
        some = wanted[start : start + step]
        needed = {other for number in some for other in around(number)}
        for number in held.keys() - needed:
            del held[number]
        missing = sorted(needed - held.keys())
        held.update(zip(missing, scheduler.map(hold, missing, lambda _: large)))
        yield from scheduler.map(finish, some)


def frames_held(length: int) -> int:
    return min(length, 2 * DEPTH + 1)
