"""Impulses: many single samples that have been thrown to an end of the range."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.step import Repair
from wpdenoise.pictures.units import robust_sigma

_SAMPLED, _FEWEST, _LEAST_SHARE = 40_000, 12, 0.003
# An impulse lies this far from its neighbours' median: in their deviations, and of the range.
_DEVIATIONS, _LEAST_JUMP = 3.5, 0.15
_FEWEST_COUNTS = 8
# Clipped noise and fine detail also put samples in this last part of the way to the end.
_NEARLY = 0.35
_MOST_IN_COMPANY = 0.12
# Dots of a plot, paper between strokes and photons follow the scene. In any of these groups of
# pixels, impulses differ from their usual share by at most this part of it.
_GROUPS, _UNEVEN = 6, 0.3
# Impulses must be able to show on this part of the picture. The more there are, the larger it must
# be: between the zeros of a dim frame lies nothing but noise.
_LEAST_SHOWN = 0.3
_SIDE, _SATURATED_SHARE, _ROUNDS = 5, 0.35, 2
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


@dataclass(frozen=True)
class Impulses(Repair):
    shares: dict[float, float]
    """For each value that impulses take, the share of the samples that they hit."""

    def applied(self, picture: Picture) -> Picture:
        pixels = picture.pixels.copy()
        for plane in np.moveaxis(pixels, 2, 0):
            hit = _hit(plane, self)
            values = _interpolated(plane, hit)
            plane[hit] = values if pixels.dtype.kind == "f" else np.rint(values)
        return replace(picture, pixels=pixels)

    def error(self, read: Picture, repaired: Picture, sigma: float) -> np.ndarray:
        """Return the deviation of what replaces each impulse, beyond that of noise of this σ.

        It is how badly the intact samples nearby follow from their own neighbours.
        """
        errors = np.zeros(read.pixels.shape, np.float32)
        for channel, error in enumerate(np.moveaxis(errors, 2, 0)):
            hit = _hit(read.pixels[..., channel], self)
            whole = repaired.pixels[..., channel].astype(np.float64)
            padded = np.pad(whole, 1, "reflect")
            around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
            squares = _box_sums(np.where(hit, 0, np.square(whole - around / 4)), _SIDE)[hit]
            counts = np.maximum(_box_sums((~hit).view(np.uint8), _SIDE)[hit], 1)
            error[hit] = np.sqrt(np.maximum(squares / counts - (1 + 1 / 4) * sigma**2, 0))
        return errors


def _falls_evenly(hit: np.ndarray, measure: np.ndarray) -> bool:
    """Return whether the hits take no regard of a measure of the scene, beyond chance."""
    edges = np.quantile(measure, np.linspace(0, 1, _GROUPS + 1)[1:-1])
    groups = np.searchsorted(edges, measure)
    seen, expected = np.bincount(groups, hit), np.bincount(groups) * hit.mean()
    return bool(np.all(np.abs(seen - expected) <= _UNEVEN * expected + 3 * np.sqrt(expected)))


def _share_at(
    end: float, own: np.ndarray, around: np.ndarray, places: np.ndarray, least_jump: float
) -> tuple[float, float]:
    """Return the share of impulses at this end, and that of the pixels on which one would show.

    The first is 0 if they do not stand out as such.
    """
    is_plain = (around != around.min()) & (around != around.max())
    ranked, counts = np.sort(np.where(is_plain, around, np.inf)), is_plain.sum(axis=1)
    middle = np.take_along_axis(ranked, np.stack([(counts - 1) // 2, counts // 2], 1), 1)
    median = np.where(counts, middle.mean(axis=1), np.median(around, axis=1))
    misses = np.abs(around - median[:, None])[is_plain]
    deviation = robust_sigma(misses[:: 1 + misses.size // _SAMPLED]) if misses.size else 0
    gap = np.abs(end - median)
    is_far = gap > max(_DEVIATIONS * deviation, least_jump)
    hit = is_far & (own == end)
    nearly = is_far & ~hit & (np.abs(end - own) < _NEARLY * gap)
    if hit.sum() < max(_FEWEST, 2 * nearly.sum(), _LEAST_SHARE * is_far.sum()):
        return 0.0, 0.0
    share = hit.sum() / is_far.sum()
    # Print, lines and highlights have more of their own kind beside them than chance gives.
    is_alone = np.mean(around[hit] == end) < 1.3 * share + _MOST_IN_COMPANY
    if not is_alone:
        return 0.0, 0.0
    activity = np.where(is_plain, np.abs(around - median[:, None]), 0).sum(axis=1) / counts.clip(1)
    scene = (gap, activity, *places)
    is_blind = all(_falls_evenly(hit[is_far], each[is_far]) for each in scene)
    return (float(share), float(is_far.mean())) if is_blind else (0.0, 0.0)


def _least_jump(values: np.ndarray) -> float:
    """Among counts of a few photons, a zero is no impulse."""
    steps = np.diff(np.unique(values))
    are_counts = np.median(steps) < 1.5 * steps.min()
    return max(_LEAST_JUMP, _FEWEST_COUNTS * steps.min()) if are_counts else _LEAST_JUMP


def find_impulses(picture: Picture, *, forced: bool) -> Impulses | None:
    pixels, (low, high) = picture.pixels, picture.clipping
    if min(pixels.shape[:2]) < _SIDE or not low < high:
        return None
    step = int(np.sqrt(pixels.size / _SAMPLED)) | 1
    cells = sliding_window_view(pixels, (3, 3), (0, 1))[::step, ::step]
    places = np.indices(cells.shape[:3])[:2]
    if picture.valid is not None:
        valid = picture.valid[1:-1:step, 1:-1:step]
        cells, places = cells[valid], places[:, valid]
    cells, places = cells.reshape(-1, 9), places.reshape(2, -1)
    ends = [
        end
        for end in (low, high)
        if np.sum(cells[:, 4] == end) >= max(_FEWEST, _LEAST_SHARE * len(cells))
    ]
    shares, is_certain = {}, False
    if ends and np.unique(cells[:, 4]).size > 2:  # a picture of two values has nothing but ends
        values = (cells.astype(np.float64) - low) / (high - low)
        own, around = values[:, 4], np.delete(values, 4, axis=1)
        least_jump = _least_jump(own)
        for end in ends:
            shares[end], part = _share_at(float(end == high), own, around, places, least_jump)
            is_certain |= part > _LEAST_SHOWN + (1 - _LEAST_SHOWN) * shares[end]
    if forced:
        return Impulses({end: shares.get(end, 0.0) for end in (low, high)})
    found = {end: share for end, share in shares.items() if share}
    return Impulses(found) if is_certain else None


def _box_sums(plane: np.ndarray, side: int) -> np.ndarray:
    for _ in range(2):
        padded = np.pad(plane, [(side // 2, side // 2), (0, 0)], "reflect")
        plane = np.add.reduce(
            [padded[at : at + len(plane)] for at in range(side)], 0, plane.dtype
        ).T
    return plane


def _hit(plane: np.ndarray, impulses: Impulses) -> np.ndarray:
    """Where most of the neighbours are at an end too, the picture is saturated."""
    hit = np.zeros(plane.shape, bool)
    for end, share in impulses.shares.items():
        is_at_end = plane == end
        most = min(_SATURATED_SHARE + 1.5 * share, 0.8) * _SIDE**2
        hit |= is_at_end & (_box_sums(is_at_end.view(np.uint8), _SIDE) <= most)
    return hit


def _interpolated(plane: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """Return values for the samples that were hit, mostly from where they change least."""
    known = np.where(hit, 0, plane).astype(np.float64)
    values = known[hit]
    for side in (2 * _SIDE + 1, _SIDE, 3):
        counts = _box_sums((~hit).view(np.uint8), side)[hit]
        values = np.where(counts, _box_sums(known, side)[hit] / np.maximum(counts, 1), values)
    rows, columns = np.nonzero(hit)
    for _ in range(_ROUNDS):
        known[hit] = values
        padded = np.pad(known, 2, "reflect")

        def at(down: int, across: int, padded: np.ndarray = padded) -> np.ndarray:
            return padded[rows + 2 + down, columns + 2 + across]

        means = np.array([(at(i, j) + at(-i, -j)) / 2 for i, j in _DIRECTIONS])
        changes = np.array(
            [
                np.abs(at(i, j) - at(-i, -j))
                + (np.abs(at(2 * i, 2 * j) - at(i, j)) + np.abs(at(-2 * i, -2 * j) - at(-i, -j)))
                / 2
                for i, j in _DIRECTIONS
            ]
        )
        usual = changes.mean(axis=0) + 1e-300
        weights = np.array([1, 1, 0.4, 0.4])[:, None] / (changes / usual + 0.3) ** 3
        values = (weights * means).sum(axis=0) / weights.sum(axis=0)
    return values
