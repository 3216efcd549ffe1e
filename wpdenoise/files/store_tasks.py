"""The tasks on one image of an OME-Zarr store. Each reads and writes for itself, on any machine."""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.grids import Block
from wpdenoise.common.scheduler import Scheduler, scheduling
from wpdenoise.files.job import Settings
from wpdenoise.files.sigma_maps import SigmaMap
from wpdenoise.io.axes import axes_along
from wpdenoise.io.document import check_size
from wpdenoise.io.maps import removed
from wpdenoise.io.ome_zarr import pyramid
from wpdenoise.io.ome_zarr.reader import Image, Level, read_block
from wpdenoise.io.ome_zarr.writer import write_block
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.across import plan_for
from wpdenoise.pipeline.blocks import Plan
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.work import Work

# Large images take wide blocks, which have less halo. Others need enough blocks to share out.
_LARGE_IMAGE, _WIDE, _NARROW = 2**27, 2048, 1024


def axis_across(image: Image, name: str | None) -> int | None:
    axis = image.stack.axis_across(name) if name else None
    if name and axis is None:
        raise ImageError(f"has no {name} axis to go `across`")
    return axis


def _with_axis(index: tuple, across: int | None) -> tuple:
    """A plan has no axis for what it goes across: that makes the channels of its rasters."""
    return index if across is None else (*index[:across], slice(None), *index[across:])


def _raster(
    source: Path, level: Level, sigma: SigmaMap | None, across: int | None, index: tuple
) -> Raster:
    samples, levels = read_block(source / level.name, _with_axis(index, across)), None
    if across is not None:
        place = sum(isinstance(each, slice) for each in index[:across])
        return Raster(np.moveaxis(samples, place, -1), is_colour=False)
    samples = samples[..., None]
    if sigma:
        *leading, rows, columns = index
        planes = product(*(np.ravel(range(size)[at]) for size, at in zip(level.shape, leading)))
        numbers = (int(np.ravel_multi_index(at, level.shape[:-2])) if at else 0 for at in planes)
        levels = np.reshape([sigma.plane(n, rows, columns) for n in numbers], samples.shape)
    return Raster(samples, is_colour=False, levels=levels)


def plan_of(
    source: Path,
    image: Image,
    settings: Settings,
    sigma: SigmaMap | None = None,
    uncertainty: bool = False,
    is_one: bool = False,
) -> Plan:
    level, along, max_megapixels = image.levels[0], settings.along, settings.reading.max_megapixels
    axis = axes_along([image.stack], along)[0][1] if along else None
    check_size(math.prod(map(min, level.chunks, level.shape)), 1, max_megapixels)
    is_thin = axis is None and math.prod(level.chunks[:-2]) <= 4
    across = axis_across(image, settings.across)
    if across is not None and across == axis:
        raise ImageError("`along` and `across` need two different axes")
    kept = [each for each in range(len(level.shape)) if each != across]
    with scheduling(1):
        plan = plan_for(
            lambda indices: [_raster(source, level, sigma, across, index) for index in indices],
            tuple(level.shape[each] for each in kept),
            tuple(level.chunks[each] for each in kept),
            Work(settings.options, uncertainty),
            along=None if axis is None else kept.index(axis),
            apart=tuple(kept.index(each) for each in image.stack.apart(axis) if each != across),
            is_one=is_one,
            least_side=_WIDE if is_thin and math.prod(level.shape) > _LARGE_IMAGE else _NARROW,
        )
    check_size(math.prod(plan.sides), 1, max_megapixels)
    return plan


@dataclass(frozen=True)
class ImageWork:
    source: Path
    roots: dict[str, Path]
    """Of the stores being written, by what they hold: "image", "uncertainty" or "residual"."""
    marks: Path
    image: Image
    plan: Plan
    sigma: SigmaMap | None
    across: int | None = None

    def mark_of(self, depth: int, block: Block) -> Path:
        corner = ".".join(str(axis.start) for axis in block)
        return self.marks / f"{self.image.levels[depth].name.replace('/', '%2F')}@{corner}"

    def planes_of(self, block: Block) -> tuple:
        """Return a key for the planes that a block is cut from."""
        return self.image.levels[0].name, *(axis.start for axis in block[:-2])

    def read(self, block: Block) -> Raster:
        return _raster(self.source, self.image.levels[0], self.sigma, self.across, block)


def survey(
    source: Path,
    settings: Settings,
    sigma: SigmaMap | None,
    uncertainty: bool,
    task: tuple[int, Image],
    _: Scheduler,
) -> tuple[int, Plan]:
    number, image = task
    return number, plan_of(source, image, settings, sigma, uncertainty)


def ranges(task: tuple[tuple, ImageWork, Block], _: Scheduler) -> tuple[tuple, np.ndarray]:
    key, work, block = task
    return key, work.plan.ranges(work.read(block), block)


def denoise(
    task: tuple[ImageWork, Block, np.ndarray | None], scheduler: Scheduler
) -> tuple[Block, Report]:
    work, block, plane_ranges = task
    raster = work.read(work.plan.with_halo(block))
    result = work.plan.denoise(raster, block, plane_ranges, scheduler)
    layers = dict(zip(("image", "uncertainty"), result.layers))
    if "residual" in work.roots:
        layers["residual"] = removed(raster.samples[work.plan.core_of(block)], result.samples)
    for kind, values in layers.items():
        stored = values[..., 0] if work.across is None else np.moveaxis(values, -1, work.across)
        array = work.roots[kind] / work.image.levels[0].name
        write_block(array, _with_axis(block, work.across), stored)
    work.mark_of(0, block).touch()
    return block, result.report


def reduce(task: tuple[ImageWork, int, Block], _: Scheduler) -> None:
    work, depth, block = task
    larger, smaller = work.image.levels[depth - 1 : depth + 1]
    for root in work.roots.values():
        pyramid.rebuild(root, larger, smaller, block)
    work.mark_of(depth, block).touch()
