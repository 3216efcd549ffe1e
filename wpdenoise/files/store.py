"""Denoising one OME-Zarr store: image by image, and each block by block."""

import math
import os
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np

from wpdenoise.errors import ImageError, blaming
from wpdenoise.files.cluster import Workers
from wpdenoise.files.job import FileReport, Job, Settings, done
from wpdenoise.files.safety import check_folder_writable
from wpdenoise.files.store_tasks import Tasks, plan_of
from wpdenoise.io.axes import axes_along, choices
from wpdenoise.io.ome_zarr import pyramid
from wpdenoise.io.ome_zarr.reader import Image, images_of
from wpdenoise.io.ome_zarr.writer import Copy, fingerprint
from wpdenoise.pipeline.blocks import Block
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.stages import Progress
from wpdenoise.version import __version__


def _size(block: Block) -> int:
    return math.prod(axis.stop - axis.start for axis in block)


def _plane_ranges(tasks: Tasks, workers: Workers, waiting: list[Block]) -> np.ndarray:
    """Go once over the planes that the waiting blocks need, for their lowest and highest values."""
    plan, needed = tasks.plan, np.zeros(tasks.plan.shape[:-2], bool)
    for block in waiting:
        needed[plan.with_halo(block)[:-2]] = True
    ranges = np.full((*needed.shape, plan.range_count(1) // 2, 2), np.inf)
    for block, found in workers.map(
        tasks.ranges, [b for b in plan.blocks() if needed[b[:-2]].any()]
    ):
        np.minimum(ranges[block[:-2]], found, out=ranges[block[:-2]])
    return ranges


def _denoise_level(tasks: Tasks, workers: Workers, advance: Progress) -> Report:
    plan, report = tasks.plan, tasks.plan.report
    waiting = [block for block in plan.blocks() if not tasks.mark_of(tasks.level, block).exists()]
    advance(sum(map(_size, waiting)) - math.prod(plan.shape))
    ranges = _plane_ranges(tasks, workers, waiting) if plan.cuts_planes else None
    items = [
        (block, None if ranges is None else ranges[plan.with_halo(block)[:-2]]) for block in waiting
    ]
    for block, found in workers.map(tasks.denoise, items):
        report += found
        advance(_size(block))
    return report


def _rebuild_pyramid(tasks: Tasks, image: Image, workers: Workers) -> None:
    for larger, smaller in pairwise(image.levels):
        blocks = (b for b in pyramid.blocks_of(smaller) if not tasks.mark_of(smaller, b).exists())
        list(workers.map(tasks.reduce, [(larger, smaller, block) for block in blocks]))


def _copies(job: Job, source: Path, images: list[Image], settings: Settings) -> dict[str, Copy]:
    """Return the stores to write, with the image last."""
    levels = list({level.name: level for image in images for level in image.levels}.values())
    paths = {"uncertainty": job.uncertainty, "residual": job.residual, "image": job.output}
    copies = {}
    for kind, path in paths.items():
        if path is not None:
            is_map, target = kind != "image", Path(os.path.realpath(path))
            copies[kind] = Copy(
                source, target, levels, is_map or bool(settings.options.dtype), is_map
            )
            with blaming(path):
                copies[kind].check()
                check_folder_writable(target.parent)
    return copies


def denoise_store(job: Job, settings: Settings, workers: Workers, progress: Progress) -> FileReport:
    source, options = Path(os.path.realpath(job.source)), settings.options
    with blaming(job.source):
        if job.format or job.compare or settings.quality:
            raise ImageError("`format`, `quality` and `compare` do not apply to OME-Zarr")
        images = images_of(source)
        for image in images if settings.along else ():
            axes_along([image.stack], settings.along or "")
        copies = _copies(job, source, images, settings)
        recipe = __version__, options, settings.along, sorted(map(str, copies.items()))
        run = fingerprint(source, pickle.dumps(recipe))
    with blaming(job.output):
        marks, notices = copies["image"].marks(run), []
        if all(copy.can_go_on(run) for copy in copies.values()):
            notices += [f"went on from {len(os.listdir(marks))} blocks that were done"]
        else:
            for copy in copies.values():
                copy.begin(run)
        workers.check_reach([source, marks])
    finished, total, report = (
        0.0,
        float(sum(math.prod(i.levels[0].shape) for i in images)),
        Report(),
    )

    def advance(samples: float) -> None:
        """What an earlier run did comes as a negative, and is left out of the time to go."""
        nonlocal finished, total
        finished, total = finished + max(samples, 0), total + min(samples, 0)
        progress(finished / (total or 1))

    roots = {kind: copy.root for kind, copy in copies.items()}
    for image in images:
        with blaming(job.source, job.output):
            plan = plan_of(source, image, settings, uncertainty=bool(job.uncertainty))
            tasks = Tasks(source, roots, marks, image.levels[0], plan)
            report += _denoise_level(tasks, workers, advance)
            _rebuild_pyramid(tasks, image, workers)
    with blaming(job.output):
        for copy in copies.values():
            copy.finish()
    if options.takes_neighbours and not settings.along:
        report.unused_axes += choices([image.stack for image in images])
    return done(job, report, notices)


def noise_in_store(source: Path, settings: Settings) -> Report:
    return Report.total(plan_of(source, image, settings).report for image in images_of(source))
