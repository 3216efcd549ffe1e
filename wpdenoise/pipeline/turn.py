"""Turning a raster's channels to their components, and the components' result back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.guesses.markers import find_markers
from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.patches import PATCH
from wpdenoise.noise.rician import without_floor
from wpdenoise.options import Options
from wpdenoise.pictures.picture import Place, Region, read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.pictures.rounding import round_largest_first
from wpdenoise.pictures.scales import widened
from wpdenoise.pipeline.work import Result
from wpdenoise.recordings import rare
from wpdenoise.recordings.components import Components, find_components
from wpdenoise.recordings.followers import Followers, find_followers

_VALUES_AT_ONCE = 2**21
_ROUNDING_GRID = 32
_EVERYTHING = Place(slice(None), slice(None), slice(None))
# In spans of the sample; and in σ.
_FAR, _ABOVE_THE_FLOOR = 4, 4
_FEWEST_TO_SUGGEST, _GLANCED_PLANES, _GLANCED_SIDE = 8, 16, 96


def real_channels(samples: np.ndarray) -> np.ndarray:
    """The two parts of a complex channel are two channels."""
    is_complex = samples.dtype.kind == "c"
    return np.concatenate([samples.real, samples.imag], axis=-1) if is_complex else samples


def known(plane: Raster) -> np.ndarray:
    values = real_channels(plane.samples)
    return values if plane.mask is None else np.where(plane.mask[..., None], values, np.nan)


def _noise_in(plane: np.ndarray) -> float:
    if min(plane.shape) < PATCH:  # too small to tell, so the eigenvalues are believed
        return math.inf
    noise = estimate(read_picture(Raster(plane[..., None]), _EVERYTHING), "auto", halvings=0)
    return noise.sigma * noise.belief


@dataclass(frozen=True)
class Turn:
    components: Components
    rarities: rare.Rarities | None
    ends: np.ndarray
    """``(2, channels)``: the range of the sample."""
    options: Options
    markers: list[float]
    rare_means: np.ndarray | float = 0.0
    """What the rare spectra add to each shared channel's mean. The centres have that already."""
    followers: Followers | None = None

    def whitened(self, plane: Raster) -> tuple[np.ndarray, np.ndarray]:
        """Return also which pixels are known in every channel. The others are 0."""
        read, (low, high) = known(plane), self.ends.astype(np.float64)
        values, far = self.components.whitened(read), _FAR * (np.nanmax(high) - np.nanmin(low))
        # The sample may have missed a rare marker.
        is_marked = np.isin(read, self.markers) | (read < low - far) | (read > high + far)
        valid = (np.isfinite(values) & ~is_marked).all(axis=2)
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
                values, mask[index][strip] = self.whitened(plane.plane(strip))
                values = values @ self.components.basis
                if self.followers:  # the same as adding this to their μ_s
                    values -= self.followers.expected(values)
                turned[index][strip] = values
        return Raster(turned, None if mask.all() else mask, is_colour=False)

    def _turned_back(
        self, wide: Raster, inner: Region, found: list[np.ndarray]
    ) -> list[np.ndarray]:
        """Return the mean and perhaps the variance, in the channels' own units."""
        components, whitened = self.components, self.whitened(wide)[0]
        turned, variances = found[0], [each**2 for each in found[1:]]
        if self.followers:
            turned = turned + self.followers.expected(whitened[inner] @ components.basis)
            variances = [each + self.followers.doubt for each in variances]
        layers = [turned @ components.basis.T]
        layers += [each @ components.basis.T**2 + components.doubt for each in variances]
        if self.rarities:
            *kept, is_plain = (each[inner] for each in self.rarities.kept(*self.residual(whitened)))
            shared = components.is_shared
            kept[0] = kept[0] - self.rare_means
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
            samples = real_channels(plane.samples[strip])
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


def _markers_in(blocks: list[np.ndarray], options: Options) -> list[float]:
    """All the channels are taken for one picture, as a marker may stand in a single one."""
    if options.rules.markers is False:
        return []
    rows = np.concatenate([block.reshape(-1, block.shape[2]) for block in blocks])
    picture = read_picture(Raster(rows[..., None]), _EVERYTHING)
    found = find_markers(picture, forced=bool(options.rules.markers))
    return list(found.ends) if found else []


def _noise_above_the_floor(blocks: list[np.ndarray]) -> float | None:
    """In air, a magnitude scatters less than its noise does."""
    usual = np.median(find_components(blocks).sigmas)
    bright = [
        np.where(each.mean(axis=2, keepdims=True) > _ABOVE_THE_FLOOR * usual, each, np.nan)
        for each in blocks
    ]
    return float(np.median(find_components(bright).sigmas)) or None


def turn_for(blocks: list[np.ndarray], options: Options, are_volumes: bool) -> Turn | None:
    markers = _markers_in(blocks, options)
    blocks = (
        [np.where(np.isin(each, markers), np.nan, each) for each in blocks] if markers else blocks
    )
    sigma = options.sigma and options.sigma * options.strength
    if options.noise_kind == "rician" and not sigma:
        sigma = _noise_above_the_floor(blocks)
    components = find_components(blocks, sigma, _noise_in, are_volumes)
    if not components.is_shared.any():
        return None
    rows = np.concatenate([block.reshape(-1, block.shape[2]) for block in blocks])
    ends = np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)])
    turn = Turn(components, None, ends, options, markers)
    if components.is_white:
        turned = [known(turn.applied(Raster(block))) for block in blocks]
        turn = replace(turn, followers=find_followers(turned))
    if components.basis.shape[1] == np.count_nonzero(components.sigmas):
        return turn
    pairs = [turn.residual(turn.whitened(Raster(block))[0]) for block in blocks]
    rarities, added = rare.Rarities.of(*map(list, zip(*pairs))), []
    for residual, excess in pairs:
        kept, _, is_plain = rarities.kept(residual, excess)
        added.append(np.where(is_plain, residual, kept).mean(axis=(0, 1)))
    return replace(turn, rarities=rarities, rare_means=np.mean(added, axis=0))


def are_of_low_rank(numbers: Sequence[int], load: Callable[[int], np.ndarray]) -> bool:
    """Glance at the middle of some planes, each of which `load` gives as ``(H, W, channels)``."""
    if len(numbers) < _FEWEST_TO_SUGGEST:
        return False
    middles = []
    for at in np.unique(np.linspace(0, len(numbers) - 1, _GLANCED_PLANES).astype(int)):
        plane = load(numbers[at])
        top, left = (max(0, side - _GLANCED_SIDE) // 2 for side in plane.shape[:2])
        middles.append(
            real_channels(plane[top:, left:, :1][:_GLANCED_SIDE, :_GLANCED_SIDE])[..., 0].copy()
        )
    with np.errstate(all="ignore"):
        found = find_components([np.dstack(middles)])
    is_few = 3 * found.basis.shape[1] <= len(middles)
    return bool(found.is_shared.all() and found.holds_signal and is_few)
