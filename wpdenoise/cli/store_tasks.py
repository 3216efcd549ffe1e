"""The tasks on one image of an OME-Zarr store. Each reads and writes for itself, on any machine."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wpdenoise.api.blocks import Box, Plan
from wpdenoise.api.report import Report
from wpdenoise.api.stages import Raster
from wpdenoise.io.axes import CHANNELS, axes_along
from wpdenoise.io.document import check_size
from wpdenoise.io.maps import removed
from wpdenoise.io.ome_zarr import pyramid
from wpdenoise.io.ome_zarr.reader import Image, Level, read_block
from wpdenoise.io.ome_zarr.writer import write_block
from wpdenoise.options import Options
from wpdenoise.scheduler import Scheduler, scheduling

# Large images take wide blocks, which have less halo. Others need enough blocks to share out.
_LARGE_IMAGE, _WIDE, _NARROW = 2**27, 2048, 1024


def _raster(array: Path, index: tuple[int | slice, ...]) -> Raster:
    return Raster(read_block(array, index)[..., None], is_colour=False)


def plan_of(
    source: Path,
    image: Image,
    options: Options,
    along: str | None,
    max_megapixels: float,
    *,
    uncertainty: bool = False,
) -> Plan:
    level = image.levels[0]
    axis = axes_along([image.stack], along)[0][1] if along else None
    check_size(math.prod(map(min, level.chunks, level.shape)), 1, max_megapixels)
    is_thin = axis is None and math.prod(level.chunks[:-2]) <= 4
    with scheduling(1):
        plan = Plan.of(
            lambda indices: [_raster(source / level.name, index) for index in indices],
            *(level.shape, level.chunks, options, axis),
            tuple(index for index, name in enumerate(image.axes) if name == CHANNELS),
            uncertainty=uncertainty,
            least_side=_WIDE if is_thin and math.prod(level.shape) > _LARGE_IMAGE else _NARROW,
        )
    check_size(math.prod(plan.block), 1, max_megapixels)
    return plan


@dataclass(frozen=True)
class Tasks:
    source: Path
    roots: dict[str, Path]
    """Of the stores being written, by what they hold: "image", "uncertainty" or "residual"."""
    marks: Path
    level: Level
    plan: Plan

    def mark_of(self, level: Level, box: Box) -> Path:
        corner = ".".join(str(axis.start) for axis in box)
        return self.marks / f"{level.name.replace('/', '%2F')}@{corner}"

    def ranges(self, box: Box, _: Scheduler) -> tuple[Box, np.ndarray]:
        return box, self.plan.ranges(_raster(self.source / self.level.name, box), box)

    def denoise(
        self, task: tuple[Box, np.ndarray | None], scheduler: Scheduler
    ) -> tuple[Box, Report]:
        (box, ranges), name = task, self.level.name
        block = _raster(self.source / name, self.plan.with_halo(box))
        result = self.plan.denoise(block, box, ranges, scheduler)
        layers = dict(zip(("image", "uncertainty"), result.layers))
        if "residual" in self.roots:
            layers["residual"] = removed(block.samples[self.plan.core_of(box)], result.samples)
        for kind, values in layers.items():
            write_block(self.roots[kind] / name, box, values[..., 0])
        self.mark_of(self.level, box).touch()
        return box, result.report

    def reduce(self, task: tuple[Level, Level, Box], _: Scheduler) -> None:
        for root in self.roots.values():
            pyramid.rebuild(root, *task)
        self.mark_of(*task[1:]).touch()
