"""Denoising one OME-Zarr store. The blocks of all its images are shared out together."""

import math
import os
import pickle
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from wpdenoise.common.atomic import real
from wpdenoise.common.errors import ImageError, blaming
from wpdenoise.common.grids import Block, size_of
from wpdenoise.files import store_tasks
from wpdenoise.files.cluster import Workers
from wpdenoise.files.job import FileReport, Job, Settings
from wpdenoise.files.results import done
from wpdenoise.files.safety import CHANGED, check_folder_writable
from wpdenoise.files.sigma_maps import SigmaMap
from wpdenoise.files.store_tasks import ImageWork, axis_across, plan_of
from wpdenoise.io.axes import axes_along, choices
from wpdenoise.io.ome_zarr import pyramid
from wpdenoise.io.ome_zarr.reader import Image, images_of
from wpdenoise.io.ome_zarr.writer import Copy, fingerprint
from wpdenoise.io.record import record_of
from wpdenoise.pipeline.report import Fact, Report
from wpdenoise.pipeline.wording import noise_line
from wpdenoise.pipeline.work import Progress
from wpdenoise.version import __version__

_LISTED_AT_ONCE = 4096

Item = TypeVar("Item")


def _batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    rest = iter(items)
    while batch := list(islice(rest, _LISTED_AT_ONCE)):
        yield batch


def _plane_ranges(
    waiting: list[tuple[ImageWork, Block]], known: dict[tuple, np.ndarray], workers: Workers
) -> dict[tuple, np.ndarray]:
    """Return the lowest and highest values of the planes that these blocks are cut from."""
    needed = {w.planes_of(block): (w, block) for w, block in waiting if w.plan.cuts_planes}
    ranges = {key: known[key] for key in needed if key in known}
    tasks = (
        (key, work, part)
        for key, (work, block) in needed.items()
        if key not in known
        for part in work.plan.across_planes(block)
    )
    for batch in _batches(tasks):
        for key, found in workers.map(store_tasks.ranges, batch):
            ranges[key] = np.minimum(ranges.get(key, found), found)
    return ranges


def _denoise_blocks(works: list[ImageWork], workers: Workers, progress: Progress) -> Report:
    finished, total = 0, sum(math.prod(work.plan.shape) for work in works)

    def waiting() -> Iterator[tuple[ImageWork, Block]]:
        nonlocal total
        for work in works:
            for block in work.plan.blocks():
                if work.mark_of(0, block).exists():
                    total -= size_of(block)  # an earlier run's, so no part of the time to go
                else:
                    yield work, block

    report, ranges = Report.total(work.plan.report for work in works), dict[tuple, np.ndarray]()
    for batch in _batches(waiting()):
        ranges = _plane_ranges(batch, ranges, workers)
        tasks = [(work, block, ranges.get(work.planes_of(block))) for work, block in batch]
        for block, found in workers.map(store_tasks.denoise, tasks):
            report += found
            finished += size_of(block)
            progress(finished / total)
    return report


def _rebuild_pyramids(works: list[ImageWork], workers: Workers) -> None:
    for depth in range(1, max(len(work.image.levels) for work in works)):
        tasks = (
            (work, depth, block)
            for work in works
            if depth < len(work.image.levels)
            for block in pyramid.blocks_of(work.image.levels[depth])
            if not work.mark_of(depth, block).exists()
        )
        for batch in _batches(tasks):
            list(workers.map(store_tasks.reduce, batch))


def _outputs(job: Job) -> dict[str, Path]:
    """The image comes last, so that it can be taken to mean "all done"."""
    paths = {"uncertainty": job.uncertainty, "residual": job.residual, "image": job.output}
    return {kind: path for kind, path in paths.items() if path is not None}


@contextmanager
def _copies(job: Job, images: list[Image], settings: Settings) -> Iterator[dict[str, Copy]]:
    """Yield the stores to write, locked. Their workshops stay only if a block is done."""
    source, copies = real(job.source), {}
    with ExitStack() as locks:
        for kind, path in _outputs(job).items():
            is_map, target = kind != "image", real(path)
            as_float = is_map or bool(settings.options.dtype)
            copies[kind] = copy = Copy(source, target, images, as_float, is_map, settings.overwrite)
            with blaming(path):
                copy.check_apart()
                check_folder_writable(target.parent)
                locks.enter_context(copy.workshop.locked())
                copy.check_replaceable()
        try:
            yield copies
        finally:
            if not copies["image"].workshop.has_progress:
                for copy in copies.values():
                    copy.workshop.clear()


def _images(job: Job, settings: Settings) -> list[Image]:
    if job.format or job.compare or settings.quality:
        raise ImageError("`format`, `quality` and `compare` do not apply to OME-Zarr")
    if settings.crop or settings.mask is not None:
        raise ImageError(
            "`crop` and `mask` are for one picture, and a store may hold many; "
            "in Python, denoise a Dask array of it, which takes slices and a mask"
        )
    settings.options.check_one_model("OME-Zarr")
    images = images_of(job.source)
    for image in images if settings.along else ():
        axes_along([image.stack], settings.along or "")
    return images


def _sigma_map(job: Job, images: list[Image], settings: Settings) -> tuple[SigmaMap | None, bytes]:
    """Return the map of the noise, and something that changes when it does."""
    if settings.sigma_map is None:
        return None, b""
    sigma = SigmaMap.of(settings.sigma_map, job.source, settings.reading)
    for shape in {image.levels[0].shape for image in images}:
        sigma.check([((*shape[-2:], 1), math.prod(shape[:-2]))])
    if isinstance(sigma.origin, np.ndarray):
        return sigma, sigma.origin.tobytes()
    stamp = fingerprint(sigma.origin, b"") if sigma.array else sigma.origin.stat().st_mtime_ns
    return sigma, pickle.dumps((sigma, stamp))


def denoise_store(job: Job, settings: Settings, workers: Workers, progress: Progress) -> FileReport:
    source, options = real(job.source), settings.options
    with blaming(job.source):
        images = _images(job, settings)
        sigma, recipe = _sigma_map(job, images, settings)
        targets = [path and os.path.realpath(path) for path in (job.uncertainty, job.residual)]
        recipe += pickle.dumps((__version__, options, settings.along, settings.across, targets))
        run = fingerprint(job.source, recipe)
    others = dict.fromkeys(name for image in images for name in image.others)
    notices = [f"copied, as no levels of the pyramid: {', '.join(others)}"] if others else []
    with _copies(job, images, settings) as copies, blaming(job.source, job.output):
        marks = copies["image"].workshop.marks(run)
        workers.check_reach([source, marks.parent])
        survey = partial(store_tasks.survey, source, settings, sigma, bool(job.uncertainty))
        plans = dict(workers.map(survey, list(enumerate(images))))
        if all(copy.workshop.can_go_on(run) for copy in copies.values()):
            notices.append(f"went on from {len(os.listdir(marks))} blocks that were done")
        else:
            for copy in copies.values():
                copy.begin(run)
        roots = {kind: copy.workshop.root for kind, copy in copies.items()}
        works = [
            ImageWork(
                source, roots, marks, image, plans[n], sigma, axis_across(image, settings.across)
            )
            for n, image in enumerate(images)
        ]
        report = _denoise_blocks(works, workers, progress)
        _rebuild_pyramids(works, workers)
        for kind, path in _outputs(job).items():
            with blaming(path):
                copies[kind].complete(record_of(settings.flags, noise_line(report.noises)))
        if fingerprint(job.source, recipe) != run:
            raise ImageError(CHANGED)
        for kind, path in _outputs(job).items():
            with blaming(path):
                copies[kind].workshop.deliver()
    if options.takes_neighbours and not (settings.along or settings.across):
        for name in choices([image.stack for image in images]):
            report.add(Fact.UNUSED_AXIS, name)
    return done(job, report, notices)


def noise_in_store(source: Path, settings: Settings) -> Report:
    plans = (plan_of(source, image, settings, is_one=True) for image in images_of(source))
    return Report.total(plan.report for plan in plans)
