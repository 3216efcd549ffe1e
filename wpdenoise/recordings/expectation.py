"""What a window of frames says of each of them: its still picture, and its patterns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, compress, product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.noise.model import NoiseModel, scaled
from wpdenoise.pictures.picture import Region
from wpdenoise.pictures.step import Estimate
from wpdenoise.recordings.events import Events
from wpdenoise.recordings.patterns import Found, find_traces, refitted

# Blocks are twice this wide, and overlap by half.
STEP = 16
_HANN = np.sin(np.pi * (np.arange(2 * STEP) + 0.5) / (2 * STEP)).astype(np.float32) ** 2

# A network's deviation is too wide for a pattern, most of which is empty. This factor on it was set
# on drawn recordings.
_PATTERNS_DOUBT = 0.3
# The windows of the blocks add up to 1, but for rounding.
_WHOLE = 0.999

# Is given planes ``(channels, H, W)`` and their noise, and whether a rough estimate will do.
Denoiser = Callable[[np.ndarray, NoiseModel, bool, Scheduler], Estimate]


def evened(noise: NoiseModel) -> NoiseModel:
    """Return the noise of a picture that has been divided by `relative_level`."""
    levels = np.sqrt(np.mean((noise.levels / noise.sigma) ** 2, axis=1, keepdims=True))
    coarser = noise.coarser and evened(noise.coarser)
    return replace(noise, brightness=np.zeros(1), levels=noise.sigma * levels, coarser=coarser)


def relative_level(noise: NoiseModel, planes: np.ndarray) -> np.ndarray:
    level = noise.level_at(planes.mean(axis=0))[0] / evened(noise).levels[0, 0]
    return np.asarray(level, np.float32)


class _Block(NamedTuple):
    region: Region
    window: np.ndarray
    """Its share of each of its pixels."""
    phase: tuple[int, int]
    """The blocks of one phase do not overlap."""


def _axis(size: int) -> Iterator[tuple[slice, np.ndarray, int]]:
    for index, start in enumerate(range(-STEP, size, STEP)):
        part = slice(max(0, start), min(size, start + 2 * STEP))
        yield part, _HANN[part.start - start : part.stop - start], index % 2


def _rows_of_blocks(height: int, width: int) -> list[list[_Block]]:
    return [
        [_Block((down, across), np.outer(a, b), (i, j)) for across, b, j in _axis(width)]
        for down, a, i in _axis(height)
    ]


@dataclass
class _Patterns:
    block: _Block
    found: Found
    pictures: np.ndarray
    """``(patterns, channels, h, w)``."""
    variances: np.ndarray | None = None
    traces: tuple[np.ndarray, ...] = ()
    """Their means and their variances."""


class Expected(NamedTuple):
    """Planes ``(channels, H, W)``, which are 0 where nothing is expected."""

    mean: np.ndarray
    variance: np.ndarray | None
    worth: np.ndarray
    """``(H, W)``: the share of the frame that is expected."""

    @property
    def is_whole(self) -> np.ndarray:
        return self.worth > _WHOLE

    def faded_into(self, other: "Expected", share: float) -> "Expected":
        def mixed(own: Any, new: Any) -> Any:
            return None if own is None else own + share * (new - own)

        return Expected(*map(mixed, self, other))


def _mean_of(frames: np.ndarray) -> np.ndarray:
    total, counts = np.zeros((2, *frames.shape[1:]), np.float32)
    for frame in (frames[at] for at in range(len(frames))):
        total += np.nan_to_num(frame)
        counts += np.isfinite(frame)
    return total / np.maximum(counts, 1)


class Expectation:
    """`frames` are ``(frames, channels, H, W)``, NaN where missing. They are changed by slices."""

    def __init__(
        self, frames: np.ndarray, noise: NoiseModel, denoise: Denoiser, scheduler: Scheduler
    ) -> None:
        self._frames, self._sigma = frames, np.float32(noise.sigma)
        self._events = Events(frames, noise)
        self._events.hide_rare(frames, _mean_of(frames))
        self._mean = _mean_of(frames)
        self._still = denoise(self._mean, scaled(noise, len(frames) ** -0.5), False, scheduler)
        self._level = self._sigma * relative_level(noise, self._still.mean)
        rows = list(
            scheduler.map(lambda row, _: self._find(row), _rows_of_blocks(*frames.shape[2:]))
        )
        self._worth = np.zeros(frames.shape[2:], np.float32)
        # Where the scene moves, the blocks beside it seem quieter than they are.
        padded = np.pad([[each.found.pays for each in row] for row in rows], 1, "edge")
        pays = np.asarray(sliding_window_view(padded, (3, 3)).all(axis=(2, 3)))
        rows = [list(compress(row, chosen)) for row, chosen in zip(rows, pays)]
        for each in chain(*rows):
            self._worth[each.block.region] += each.block.window
        rows = [[each for each in row if len(each.pictures)] for row in rows]
        self._patterns = list(chain(*rows))
        self._denoise_patterns(scaled(evened(noise), 1 / noise.sigma), denoise, scheduler)
        list(scheduler.map(lambda row, _: self._refit(row), list(filter(None, rows))))
        del self._frames

    def _strip(self, rows: slice) -> np.ndarray:
        strip = self._frames[:, :, rows] - self._mean[:, rows]
        return np.nan_to_num(np.divide(strip, self._level[rows], out=strip), copy=False).clip(
            -1e6, 1e6
        )

    def _find(self, blocks: list[_Block]) -> list[_Patterns]:
        strip, every = self._strip(blocks[0].region[0]), []
        for block in blocks:
            values = np.ascontiguousarray(strip[..., block.region[1]])
            found = find_traces(values)
            every.append(_Patterns(block, found, np.tensordot(found.traces.T, values, 1)))
        return every

    def _denoise_patterns(self, noise: NoiseModel, denoise: Denoiser, scheduler: Scheduler) -> None:
        """The patterns of one rank and phase lie side by side, and are denoised as one picture."""

        def work(task: tuple[tuple[int, ...], int], scheduler: Scheduler) -> None:
            phase, rank = task
            own = [p for p in self._patterns if p.block.phase == phase and len(p.pictures) > rank]
            planes = np.zeros_like(self._mean)
            for each in own:
                planes[:, *each.block.region] = each.pictures[rank]
            mean, deviation = denoise(planes, noise, rank > 1, scheduler) if own else (planes, None)
            for each in own:
                each.pictures[rank] = mean[:, *each.block.region]
                if deviation is not None and each.variances is not None:
                    each.variances[rank] = deviation[:, *each.block.region] ** 2

        for each in self._patterns if self._still.deviation is not None else ():
            each.variances = np.zeros_like(each.pictures)
        ranks = range(max((len(each.pictures) for each in self._patterns), default=0))
        list(scheduler.map(work, product(np.ndindex(2, 2), ranks)))

    def _refit(self, row: list[_Patterns]) -> None:
        strip = self._strip(row[0].block.region[0])
        for each in row:
            each.traces = refitted(
                strip[..., each.block.region[1]], each.pictures, each.found.noise
            )

    def of(self, frame: int, planes: np.ndarray) -> Expected:
        """`planes` are the frame's own, which alone can tell of its brief events."""
        mean, variance = np.zeros((2, *self._mean.shape), np.float32)
        for each in self._patterns:
            region, window = each.block.region, each.block.window
            trace, doubt = (values[frame] for values in each.traces)
            mean[:, *region] += window * np.tensordot(trace, each.pictures, 1)
            if each.variances is not None:
                variance[:, *region] += window * np.tensordot(trace**2, each.variances, 1)
                variance[:, *region] += window * np.tensordot(doubt, each.pictures**2, 1)
        mean = self._worth * self._still.mean + self._level * mean
        mean += self._events.within(planes, mean, self._worth > _WHOLE)
        if self._still.deviation is None:
            return Expected(mean, None, self._worth)
        of_patterns = (_PATTERNS_DOUBT * self._level) ** 2 * variance
        return Expected(mean, self._worth * self._still.deviation**2 + of_patterns, self._worth)
