"""The tasks on one image of an OME-Zarr store. Each reads and writes for itself, on any machine."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wpdenoise.files.job import Settings
from wpdenoise.io.axes import CHANNELS, axes_along
from wpdenoise.io.document import check_size
from wpdenoise.io.maps import removed
from wpdenoise.io.ome_zarr import pyramid
from wpdenoise.io.ome_zarr.reader import Image, Level, read_block
from wpdenoise.io.ome_zarr.writer import write_block
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.blocks import Block, Plan
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.stages import Work
from wpdenoise.scheduler import Scheduler, scheduling

# Large images take wide blocks, which have less halo. Others need enough blocks to share out.
_LARGE_IMAGE, _WIDE, _NARROW = 2**27, 2048, 1024


def _raster(array: Path, index: tuple[int | slice, ...]) -> Raster:
    return Raster(read_block(array, index)[..., None], is_colour=False)


def plan_of(source: Path, image: Image, settings: Settings, *, uncertainty: bool = False) -> Plan:
    level, along, max_megapixels = image.levels[0], settings.along, settings.reading.max_megapixels
    axis = axes_along([image.stack], along)[0][1] if along else None
    check_size(math.prod(map(min, level.chunks, level.shape)), 1, max_megapixels)
    is_thin = axis is None and math.prod(level.chunks[:-2]) <= 4
    with scheduling(1):
        plan = Plan.of(
            lambda indices: [_raster(source / level.name, index) for index in indices],
            level.shape,
            level.chunks,
            Work(settings.options, uncertainty),
            along=axis,
            apart=tuple(index for index, name in enumerate(image.axes) if name == CHANNELS),
            least_side=_WIDE if is_thin and math.prod(level.shape) > _LARGE_IMAGE else _NARROW,
        )
    check_size(math.prod(plan.sides), 1, max_megapixels)
    return plan


@dataclass(frozen=True)
class Tasks:
    source: Path
    roots: dict[str, Path]
    """Of the stores being written, by what they hold: "image", "uncertainty" or "residual"."""
    marks: Path
    level: Level
    plan: Plan

    def mark_of(self, level: Level, block: Block) -> Path:
        corner = ".".join(str(axis.start) for axis in block)
        return self.marks / f"{level.name.replace('/', '%2F')}@{corner}"

    def ranges(self, block: Block, _: Scheduler) -> tuple[Block, np.ndarray]:
        return block, self.plan.ranges(_raster(self.source / self.level.name, block), block)

    def denoise(
        self, task: tuple[Block, np.ndarray | None], scheduler: Scheduler
    ) -> tuple[Block, Report]:
        (block, ranges), name = task, self.level.name
        raster = _raster(self.source / name, self.plan.with_halo(block))
        result = self.plan.denoise(raster, block, ranges, scheduler)
        layers = dict(zip(("image", "uncertainty"), result.layers))
        if "residual" in self.roots:
            layers["residual"] = removed(raster.samples[self.plan.core_of(block)], result.samples)
        for kind, values in layers.items():
            write_block(self.roots[kind] / name, block, values[..., 0])
        self.mark_of(self.level, block).touch()
        return block, result.report

    def reduce(self, task: tuple[Level, Level, Block], _: Scheduler) -> None:
        for root in self.roots.values():
            pyramid.rebuild(root, *task)
        self.mark_of(*task[1:]).touch()
