"""Denoising across channels, block by block.

Channels that are mixtures of a few pictures are turned to those components. Where they are the
frames of a recording, or no few serve the whole picture, each neighbourhood gets its own.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpdenoise.common.grids import Block
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.noise.model import scaled, white_noise
from wpdenoise.options import Options
from wpdenoise.pictures.raster import Origin, Raster
from wpdenoise.pipeline.blocks import Plan, Take
from wpdenoise.pipeline.decision import FEWEST_STILL
from wpdenoise.pipeline.report import Assumed, Fact, Finding, Report
from wpdenoise.pipeline.turn import Turn, known, real_channels, turn_for
from wpdenoise.pipeline.work import Result, Work
from wpdenoise.recordings import rare
from wpdenoise.recordings.components import Components, are_frames

# The sample has so many pixels, or fewer if they would have more than so many values.
_SAMPLED_PIXELS, _SAMPLED_VALUES, _SAMPLED_SIDE = 2**17, 2**23, 128
_VALUES_OF_A_BLOCK = 2**25
_TAKEN_AT_ONCE = 4


def _sample(take: Take, shape: tuple[int, ...], channels: int) -> list[np.ndarray]:
    pixels = max(_SAMPLED_SIDE**2, min(_SAMPLED_PIXELS, _SAMPLED_VALUES // channels))
    side = _SAMPLED_SIDE if math.prod(shape[-2:]) > pixels else max(shape[-2:])
    if side == _SAMPLED_SIDE:  # many small blocks see more of a large plane
        side //= 2
    grid = (*shape[:-2], *(-(-size // side) for size in shape[-2:]))
    count = min(math.prod(grid), -(-pixels // math.prod(min(side, size) for size in shape[-2:])))
    chosen = np.sort(np.random.default_rng(0).choice(math.prod(grid), count, replace=False))
    places = np.transpose(np.unravel_index(chosen, grid)).tolist()
    indices = [(*at[:-2], *(slice(n * side, (n + 1) * side) for n in at[-2:])) for at in places]
    return [known(block) for block in take(indices)]


@dataclass(frozen=True, kw_only=True)
class AcrossPlan(Plan):
    """Its `work` and its surveys are those of the components."""

    turn: Turn

    @property
    def options(self) -> Options:
        return self.turn.options

    @property
    def report(self) -> Report:
        components, found = self.turn.components, super().report
        # The last components are the weakest, and so tell the noise best.
        last = next((each for each in reversed(found.noises) if each.sigma), white_noise(0, 1))
        is_noisy = bool(last.sigma)
        even = replace(white_noise(last.sigma, 1), kind=last.kind, spectrum=last.spectrum)
        noises = [scaled(even, sigma) for sigma in components.sigmas]
        if self.options.noise_kind == "rician":
            noises = [replace(noise, kind="rician") for noise in noises]
        source = "estimated" if self.options.sigma is None else "given"
        shared = int(components.is_shared.sum())
        alone = int(np.count_nonzero(components.sigmas)) - shared
        turned = shared, components.basis.shape[1] - alone, alone
        declined = [] if is_noisy else [Finding(Fact.DECLINED)]
        assumed = [Assumed(replace(noise, source=source), Origin()) for noise in noises]
        return Report(assumed, [*declined, Finding(Fact.TURNED, turned)])

    def range_count(self, channels: int) -> int:
        return super().range_count(self.turn.components.basis.shape[1])

    def ranges(self, raster: Raster, block: Block) -> np.ndarray:
        return super().ranges(self.turn.applied(raster), block)

    def denoise(
        self, raster: Raster, block: Block, ranges: np.ndarray | None, scheduler: Scheduler
    ) -> Result:
        core, turned = self.core_of(block), self.turn.applied(raster)
        found = super().denoise(turned, block, ranges, scheduler)
        result = Result.untouched(raster.samples[core], replace(self.work, options=self.options))
        planes, layers = raster.plane(core[:-2]), [turned.samples[core], *found.layers]
        for index in planes.planes():
            uncertainty = None if result.uncertainty is None else result.uncertainty[index]
            into = Result(result.samples[index], uncertainty, result.report)
            own = [layer[index] for layer in layers]
            self.turn.undo(planes.plane(index), (core[-2], core[-1]), own, into)
        is_dim = result.samples.dtype.kind in "iu" and self.turn.components.sigmas.min() < 3
        return replace(result, report=Report(findings=[Finding(Fact.ROUNDED)] * bool(is_dim)))


def _as_frames(raster: Raster) -> Raster:
    samples = np.moveaxis(raster.samples, -1, -3)
    mask = raster.mask
    mask = None if mask is None else np.broadcast_to(mask[..., None, :, :], samples.shape)
    return Raster(samples[..., None], mask)


@dataclass(frozen=True, kw_only=True)
class LocalPlan(Plan):
    """The channels repeat one scene, and are denoised as the frames of a recording."""

    frames: Plan

    @classmethod
    def for_channels(
        cls, take: Take, shape: tuple[int, ...], chunks: tuple[int, ...], work: Work, **layout: Any
    ) -> "LocalPlan":
        """`shape` ends with the channels."""
        *leading, height, width, channels = shape

        def take_frames(indices: list[tuple]) -> list[Raster]:
            frames = []
            for start in range(0, len(indices), _TAKEN_AT_ONCE):
                own = indices[start : start + _TAKEN_AT_ONCE]
                for index, each in zip(own, take([(*at[:-3], *at[-2:]) for at in own])):
                    frames.append(Raster(each.samples[..., [index[-3]]], each.mask))
            return frames

        frames = Plan.of(
            take_frames,
            (*leading, channels, height, width),
            (*chunks[:-2], channels, *chunks[-2:]),
            replace(work, options=replace(work.options, across=False), progress=None),
            along=len(leading),
            apart=(),
            least_side=layout["least_side"],
        )
        sides = (*frames.sides[:-3], *frames.sides[-2:])
        return cls(
            shape[:-1],
            work,
            None,
            (),
            frames.surveys,
            sides,
            frames.halo,
            frames.grid,
            frames=frames,
        )

    @property
    def is_steady(self) -> bool:
        """The volumes of a diffusion scan differ slightly, and at random, so volumes must not."""
        is_exact = any(each.is_steady(FEWEST_STILL) for each in self.surveys.values())
        return self.frames.windows is not None and (is_exact or math.prod(self.shape[:-2]) == 1)

    def _of_frames(self, block: Block) -> Block:
        return (*block[:-2], slice(0, self.frames.shape[-3]), *block[-2:])

    def ranges(self, raster: Raster, block: Block) -> np.ndarray:
        found = self.frames.ranges(_as_frames(raster), self._of_frames(block))
        return found.reshape(*found.shape[:-3], -1, 2)

    def denoise(
        self, raster: Raster, block: Block, ranges: np.ndarray | None, scheduler: Scheduler
    ) -> Result:
        if ranges is not None:
            ranges = ranges.reshape(*ranges.shape[:-2], raster.samples.shape[-1], -1, 2)
        found = self.frames.denoise(_as_frames(raster), self._of_frames(block), ranges, scheduler)
        mean, *spread = (np.moveaxis(layer[..., 0], -3, -1) for layer in found.layers)
        return Result(mean, spread[0] if spread else None, found.report)


def _for_components(options: Options, components: Components) -> Options:
    is_white = options.sigma or (components.is_white and options.noise_kind != "camera")
    strength = 1.0 if options.sigma else max(1.0, options.strength)
    no_guesses = dict.fromkeys(["mosaic", "linear", "impulses", "markers", "interleaved"], False)
    stated: dict[str, Any] = {
        "sigma": 1.0 if is_white else None,
        "strength": strength,
        **no_guesses,
    }
    return replace(options, noise="auto", grain=0.0, dtype=None, **stated)


def plan_for(
    take: Take, shape: tuple[int, ...], chunks: tuple[int, ...], work: Work, **layout: Any
) -> Plan:
    """As `Plan.of`, but across the channels of the rasters if the options ask for that."""
    if not work.options.across or work.options.sigma == 0:
        return Plan.of(take, shape, chunks, work, **layout)
    corner = take([(*[0] * (len(shape) - 2), slice(0, 1), slice(0, 1))])[0].samples
    channels = real_channels(corner).shape[2]
    layout["least_side"] = min(1024, math.isqrt(_VALUES_OF_A_BLOCK // channels))
    are_volumes = math.prod(shape[:-2]) > 1
    sample = [] if corner.dtype == bool else _sample(take, shape, channels)
    turn = turn_for(sample, work.options, are_volumes) if sample else None
    can_be_local = corner.dtype.kind in "iuf" and work.options.prior_name == "adaptive"
    is_recording = turn is not None and are_frames(sample)
    if can_be_local and (is_recording or not (turn and turn.components.are_few)):
        local = LocalPlan.for_channels(take, (*shape, channels), chunks, work, **layout)
        if is_recording or local.is_steady:
            return local
    if turn is None:
        return replace(
            Plan.of(take, shape, chunks, work, **layout), findings=(Finding(Fact.UNRELATED),)
        )
    inner = replace(work, options=_for_components(work.options, turn.components), progress=None)
    plan = Plan.of(lambda at: list(map(turn.applied, take(at))), shape, chunks, inner, **layout)
    return AcrossPlan(**vars(replace(plan, halo=max(plan.halo, rare.REACH + 1))), turn=turn)


def denoise_across(raster: Raster, work: Work, scheduler: Scheduler, is_along: bool) -> Result:
    """Denoise an array in memory. If it `is_along`, that is its first axis."""
    shape = raster.samples.shape[:-1]
    layout = {"along": 0 if is_along else None, "apart": ()}
    chunks = (*[1] * (len(shape) - 2), *shape[-2:])
    plan = plan_for(lambda at: list(map(raster.plane, at)), shape, chunks, work, **layout)
    whole, report = Result.untouched(raster.samples, work), plan.report
    for block in plan.blocks():
        result = plan.denoise(raster.plane(plan.with_halo(block)), block, None, scheduler)
        for layer, values in zip(whole.layers, result.layers):
            layer[block] = values
        report += result.report
    return replace(whole, report=report)
