"""Denoising one OME-Zarr store: image by image, and each block by block."""

import math
import os
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np

from wpdenoise.api.blocks import Box
from wpdenoise.api.report import Report, unused_axes_note
from wpdenoise.api.stages import Progress
from wpdenoise.cli.cluster import Workers
from wpdenoise.cli.console import blaming
from wpdenoise.cli.job import Outcome
from wpdenoise.cli.pages import Settings
from wpdenoise.cli.planning import Job, check_folder_writable
from wpdenoise.cli.store_tasks import Tasks, plan_of
from wpdenoise.errors import ImageError
from wpdenoise.io.axes import axes_along, choices
from wpdenoise.io.ome_zarr import pyramid
from wpdenoise.io.ome_zarr.reader import Image, images_of
from wpdenoise.io.ome_zarr.writer import Copy, fingerprint
from wpdenoise.version import __version__


def _size(box: Box) -> int:
    return math.prod(axis.stop - axis.start for axis in box)


def _plane_ranges(tasks: Tasks, workers: Workers, waiting: list[Box]) -> np.ndarray:
    """Go once over the planes that the waiting blocks need, for their lowest and highest values."""
    plan, needed = tasks.plan, np.zeros(tasks.plan.shape[:-2], bool)
    for box in waiting:
        needed[plan.with_halo(box)[:-2]] = True
    ranges = np.full((*needed.shape, plan.range_count(1) // 2, 2), np.inf)
    for box, found in workers.map(tasks.ranges, [b for b in plan.boxes() if needed[b[:-2]].any()]):
        np.minimum(ranges[box[:-2]], found, out=ranges[box[:-2]])
    return ranges


def _denoise_level(tasks: Tasks, workers: Workers, advance: Progress) -> Report:
    plan, report = tasks.plan, tasks.plan.report
    waiting = [box for box in plan.boxes() if not tasks.mark_of(tasks.level, box).exists()]
    advance(sum(map(_size, waiting)) - math.prod(plan.shape))
    ranges = _plane_ranges(tasks, workers, waiting) if plan.cuts_planes else None
    items = [(box, None if ranges is None else ranges[plan.with_halo(box)[:-2]]) for box in waiting]
    for box, found in workers.map(tasks.denoise, items):
        report += found
        advance(_size(box))
    return report


def _rebuild_pyramid(tasks: Tasks, image: Image, workers: Workers) -> None:
    for larger, smaller in pairwise(image.levels):
        boxes = (b for b in pyramid.boxes_of(smaller) if not tasks.mark_of(smaller, b).exists())
        list(workers.map(tasks.reduce, [(larger, smaller, box) for box in boxes]))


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
                check_folder_writable(target.parent, make=settings.is_batch)
    return copies


def denoise_store(job: Job, settings: Settings, workers: Workers, progress: Progress) -> Outcome:
    source, options = Path(os.path.realpath(job.source)), settings.options
    with blaming(job.source):
        if job.format or job.compare or settings.quality:
            raise ImageError("--format, --quality and --compare do not apply to OME-Zarr")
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
    done, total, report = 0.0, float(sum(math.prod(i.levels[0].shape) for i in images)), Report()

    def advance(samples: float) -> None:
        """What an earlier run did comes as a negative, and is left out of the time to go."""
        nonlocal done, total
        done, total = done + max(samples, 0), total + min(samples, 0)
        progress(done / (total or 1))

    roots = {kind: copy.root for kind, copy in copies.items()}
    for image in images:
        with blaming(job.source, job.output):
            plan = plan_of(
                *(source, image, options, settings.along, settings.max_megapixels),
                uncertainty=bool(job.uncertainty),
            )
            tasks = Tasks(source, roots, marks, image.levels[0], plan)
            report += _denoise_level(tasks, workers, advance)
            _rebuild_pyramid(tasks, image, workers)
    with blaming(job.output):
        for copy in copies.values():
            copy.finish()
    flags = [f"--along {name}" for name in choices([image.stack for image in images])]
    notices += report.notes() + unused_axes_note([] if settings.along else flags, options)
    return Outcome(job, "ok", report, notices)
