"""Denoising each frame of a series with its neighbours, holding only those that are needed."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from wpdenoise.companions.base import Draft
from wpdenoise.companions.neighbours import DEPTH
from wpdenoise.engine.drafts import Drafts, draft_at_every_scale, typically_shared
from wpdenoise.pipeline.preparation import Part, Prepared, PreparedPlane, prepare_plane
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.stages import Result, Work, finish_plane, has_large_planes
from wpdenoise.pipeline.survey import Frame, Survey
from wpdenoise.scheduler import Scheduler
from wpdenoise.spill import on_disk_if_large

# Small frames are shared out whole, so many to each thread at a time.
_FRAMES_PER_THREAD = 2


@dataclass(frozen=True)
class Series:
    length: int
    load: Callable[[int], Frame]
    survey: Survey
    part_of: Callable[[int], Part | None] = lambda _: None
    """For frames that are blocks of larger ones."""


@dataclass
class _Drafted:
    """A plane after its first pass."""

    plane: PreparedPlane | None
    """None once it is finished, as its neighbours need only its drafts."""
    drafts: dict[Hashable, Draft]


def _drafted(series: Series, number: int, work: Work, scheduler: Scheduler) -> list[_Drafted]:
    frame, options, allocate = [], work.options, on_disk_if_large(work.folder)
    for position, raster in enumerate(series.load(number)):
        shared = series.survey.treatments.get(position, {})
        plane, drafts = prepare_plane(raster, options, shared, series.part_of(number)), {}
        for picture in plane.pictures:
            key, noise = picture.read.place.key, picture.treatment.noise
            if key in shared and noise.sigma and series.length > 1:
                drafts[key] = draft_at_every_scale(
                    picture.treated, noise, options.prior_for, scheduler, allocate
                )
        frame.append(_Drafted(plane, drafts))
    return frame


def _finish(planes: dict[int, _Drafted], work: Work, scheduler: Scheduler) -> Result:
    """`planes` are by their distance from the one to denoise."""

    def drafts_for(picture: Prepared) -> Drafts | None:
        key, shape = picture.read.place.key, picture.treated.pixels.shape[:2]
        found = {at: each.drafts[key] for at, each in planes.items() if key in each.drafts}
        alike = {at: draft for at, draft in found.items() if draft.noisy.shape[1:] == shape}
        if 0 not in alike or len(alike) == 1:
            return None
        shares.append(typically_shared(alike))
        return alike

    shares: list[float] = []
    plane, planes[0].plane = planes[0].plane, None
    assert plane
    result = Result.untouched(plane.raster.samples, work)
    report = finish_plane(plane, work, result, scheduler, drafts_for)
    return replace(result, report=Report.total([report, Report(shared=shares)]))


def denoise_series(
    series: Series, wanted: Sequence[int], work: Work, scheduler: Scheduler
) -> Iterator[list[Result]]:
    """Yield the results for these frames, whose numbers rise. Each frame is loaded once."""
    held: dict[int, list[_Drafted]] = {}

    def around(number: int) -> range:
        return range(max(0, number - DEPTH), min(series.length, number + DEPTH + 1))

    def hold(number: int, scheduler: Scheduler) -> list[_Drafted]:
        return _drafted(series, number, work, scheduler)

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
    large = any(each.plane and has_large_planes(each.plane.raster.samples) for each in held[first])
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
