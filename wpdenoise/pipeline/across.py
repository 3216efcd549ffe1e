"""Denoising across channels: turning them to their components, and the result back."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpdenoise.common.grids import Block
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.model import scaled, white_noise
from wpdenoise.noise.patches import PATCH
from wpdenoise.noise.rician import without_floor
from wpdenoise.options import Options
from wpdenoise.pictures import rare
from wpdenoise.pictures.components import Components, find_components
from wpdenoise.pictures.picture import Place, Region, read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.pictures.rounding import round_largest_first
from wpdenoise.pictures.scales import widened
from wpdenoise.pipeline.blocks import Plan, Take
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.work import Result, Work

# The sample has so many pixels, or fewer if they would have more than so many values.
_SAMPLED_PIXELS, _SAMPLED_VALUES, _SAMPLED_SIDE = 2**17, 2**23, 128
_VALUES_AT_ONCE, _VALUES_OF_A_BLOCK = 2**21, 2**25
_ROUNDING_GRID = 32
_FEWEST_TO_SUGGEST, _GLANCED_PLANES, _GLANCED_SIDE = 8, 16, 96


def _real(samples: np.ndarray) -> np.ndarray:
    """The two parts of a complex channel are two channels."""
    is_complex = samples.dtype.kind == "c"
    return np.concatenate([samples.real, samples.imag], axis=-1) if is_complex else samples


def _known(plane: Raster) -> np.ndarray:
    values = _real(plane.samples)
    return values if plane.mask is None else np.where(plane.mask[..., None], values, np.nan)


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
    return [_known(block) for block in take(indices)]


def _noise_in(plane: np.ndarray) -> float:
    if min(plane.shape) < PATCH:  # too small to tell, so the eigenvalues are believed
        return math.inf
    everything = Place(slice(None), slice(None), slice(None))
    noise = estimate(read_picture(Raster(plane[..., None]), everything), "auto", halvings=0)
    return noise.sigma * noise.belief


@dataclass(frozen=True)
class _Turn:
    components: Components
    rarities: rare.Rarities | None
    ends: np.ndarray
    """``(2, channels)``: the range of the sample."""
    options: Options

    def _whitened(self, plane: Raster) -> tuple[np.ndarray, np.ndarray]:
        """Return also which pixels are known in every channel. The others are 0."""
        values = self.components.whitened(_known(plane))
        valid = np.isfinite(values).all(axis=2)
        values[~valid] = 0
        return values, valid

    def residual(self, whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the components lack of the shared channels, and those channels' excess."""
        basis, shared = self.components.basis, self.components.is_shared
        explained = (whitened @ basis @ basis.T)[..., shared]
        residual = whitened[..., shared] - explained
        # A flat area, as outside a mask, has no noise to judge the others by.
        residual[:, 1:][(whitened[:, 1:] == whitened[:, :-1]).all(axis=2)] = 0
        sigmas = self.components.sigmas[shared]
        return residual, explained * (np.median(sigmas) / sigmas).astype("f4")

    def _strips(self, region: Region, plane: Raster) -> list[Region]:
        step = math.ceil(_VALUES_AT_ONCE / plane.samples[0].size / _ROUNDING_GRID) * _ROUNDING_GRID
        tops = range(region[0].start, region[0].stop, step)
        return [(slice(top, min(top + step, region[0].stop)), region[1]) for top in tops]

    def applied(self, raster: Raster) -> Raster:
        *shape, _ = raster.samples.shape
        turned = np.empty((*shape, self.components.basis.shape[1]), np.float32)
        mask = np.empty(shape, bool)
        for index in raster.planes():
            plane = raster.plane(index)
            for strip in self._strips((slice(0, shape[-2]), slice(None)), plane):
                values, mask[index][strip] = self._whitened(plane.plane(strip))
                turned[index][strip] = values @ self.components.basis
        return Raster(turned, None if mask.all() else mask, is_colour=False)

    def _turned_back(
        self, wide: Raster, inner: Region, found: list[np.ndarray]
    ) -> list[np.ndarray]:
        """Return the mean and perhaps the variance, in the channels' own units."""
        components, whitened = self.components, self._whitened(wide)[0]
        layers = [found[0] @ components.basis.T]
        layers += [each**2 @ components.basis.T**2 + components.doubt for each in found[1:]]
        if self.rarities:
            *kept, is_plain = (each[inner] for each in self.rarities.kept(*self.residual(whitened)))
            shared = components.is_shared
            for layer, more, as_read in zip(
                layers, kept, (whitened[inner][..., shared], np.ones(1))
            ):
                layer[..., shared] = np.where(is_plain, as_read, layer[..., shared] + more)
        mean, *variance = layers
        sigmas = components.sigmas
        return [mean * sigmas + components.centres, *(each * sigmas**2 for each in variance)]

    def _finished(self, mean: np.ndarray, samples: np.ndarray) -> np.ndarray:
        options, low = self.options, np.fmin(self.ends[0], samples)
        if options.noise_kind == "rician":
            mean, low = without_floor(mean, self.components.sigmas), np.fmin(low, 0)
        mean = mean.clip(low, np.fmax(self.ends[1], samples))
        return samples + options.share_removed * (1 - options.grain) * (mean - samples)

    def undo(self, plane: Raster, core: Region, layers: list[np.ndarray], into: Result) -> None:
        """`layers` are the components as they were, then their result, within the `core`."""
        for strip in self._strips(core, plane):
            wide = widened(strip, plane.samples.shape, rare.REACH + 1)
            rows = slice(strip[0].start - core[0].start, strip[0].stop - core[0].start)
            before, *found = (layer[rows] for layer in layers)
            samples = _real(plane.samples[strip])
            with np.errstate(invalid="ignore"):
                mean, *variance = self._turned_back(plane.plane(wide.full), wide.inner, found)
                is_changed = (before != found[0]).any(axis=2)[..., None] & (
                    self.components.sigmas > 0
                )
                mean = np.where(is_changed, self._finished(mean, samples), samples)
            variance = [np.where(self.components.sigmas, each, 0) for each in variance]
            if into.samples.dtype.kind == "c":
                mean = np.add(*map(np.multiply, np.split(mean, 2, axis=2), (1, 1j)))
                variance = [np.add(*np.split(each, 2, axis=2)) for each in variance]
            elif into.samples.dtype.kind != "f":
                mean = round_largest_first(mean)
            for layer, values in zip(into.layers, [mean, *map(np.sqrt, variance)]):
                layer[rows] = values


@dataclass(frozen=True, kw_only=True)
class AcrossPlan(Plan):
    """Its `work` and its surveys are those of the components."""

    turn: _Turn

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
        shared = int(components.is_shared.sum())
        alone = int(np.count_nonzero(components.sigmas)) - shared
        turned = shared, components.basis.shape[1] - alone, alone
        return Report(noises, declined=[] if is_noisy else noises, turned=[turned])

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
        return replace(result, report=Report(hints=["rounded"] * bool(is_dim)))


def _turn_for(blocks: list[np.ndarray], options: Options) -> _Turn | None:
    sigma = options.sigma and options.sigma * options.strength
    components = find_components(blocks, sigma, _noise_in)
    if not components.is_shared.any():
        return None
    rows = np.concatenate([block.reshape(-1, block.shape[2]) for block in blocks])
    turn = _Turn(components, None, np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)]), options)
    if components.basis.shape[1] == np.count_nonzero(components.sigmas):
        return turn
    pairs = (turn.residual(turn._whitened(Raster(block))[0]) for block in blocks)
    return replace(turn, rarities=rare.Rarities.of(*map(list, zip(*pairs))))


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
    channels = _real(corner).shape[2]
    layout["least_side"] = min(1024, math.isqrt(_VALUES_OF_A_BLOCK // channels))
    turn = None if corner.dtype == bool else _turn_for(_sample(take, shape, channels), work.options)
    if turn is None:
        return replace(Plan.of(take, shape, chunks, work, **layout), hints=("unrelated",))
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


def are_of_low_rank(count: int, load: Any) -> bool:
    """Glance at the middle of some planes, each of which `load` gives as ``(H, W, channels)``."""
    if count < _FEWEST_TO_SUGGEST:
        return False
    middles = []
    for number in np.unique(np.linspace(0, count - 1, _GLANCED_PLANES).astype(int)):
        plane = load(int(number))
        top, left = (max(0, side - _GLANCED_SIDE) // 2 for side in plane.shape[:2])
        middles.append(_real(plane[top:, left:, :1][:_GLANCED_SIDE, :_GLANCED_SIDE])[..., 0].copy())
    with np.errstate(all="ignore"):
        found = find_components([np.dstack(middles)])
    is_few = 3 * found.basis.shape[1] <= len(middles)
    return bool(found.is_shared.all() and found.holds_signal and is_few)
