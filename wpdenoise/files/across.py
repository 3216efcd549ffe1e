"""Denoising across the planes of one file, or across files. All channels of a slice are held."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.files.job import Settings
from wpdenoise.files.reading import rasters_of
from wpdenoise.files.results import Results
from wpdenoise.io.axes import CHANNELS, Stack, axes_along
from wpdenoise.io.document import Document, Page, check_size
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.across import plan_for
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.work import Result, Work, result_type

# A plane, by its file's results and its number there.
Member = tuple[Results, int]


def _grids(stack: Stack, across: int | None, along: str | None) -> Iterator[np.ndarray]:
    """Yield the planes as ``(others, along, across)``. Other channels have other components."""
    axis = stack.axis_called(along) if along else None
    if axis is not None and axis == across:
        raise ImageError("`along` and `across` need two different axes")
    planes, moved = stack.planes, []
    for own in (axis, across):
        planes = planes[..., None] if own is None else planes
        moved.append(planes.ndim - 1 if own is None else own)
    apart = [at for at, name in enumerate(stack.axes) if name == CHANNELS and at != across]
    planes = np.moveaxis(planes, [*apart, *moved], [*range(len(apart)), -2, -1])
    yield from planes.reshape(int(np.prod(planes.shape[: len(apart)])), -1, *planes.shape[-2:])


def _is_picture(source: Document, number: int) -> bool:
    return {"labels", "vectors"}.isdisjoint(source.plane(number).guesses)


def _joined(pages: list[Page]) -> Raster:
    rasters = [raster for page in pages for raster in rasters_of(page)]
    # A band that is wholly missing would hide every pixel of the others.
    masks = [each.mask for each in rasters if each.mask is not None]
    masks = [mask for mask in masks if mask.any()] or masks
    samples = np.concatenate([each.samples for each in rasters], axis=2)
    # Outside a mask every volume is 0. Inside it, a faint one may be too.
    joined = np.logical_or if "zeros" in pages[0].guesses else np.logical_and
    return Raster(samples, joined.reduce(masks) if masks else None, is_colour=False)


def _denoise_grid(
    members: Callable[[int, int], list[Member]],
    counts: tuple[int, ...],
    settings: Settings,
    work: Work,
    scheduler: Scheduler,
) -> Report:
    """`members` gives the planes of one slice, by its two indices."""

    @lru_cache(1)
    def raster_at(*index: int) -> Raster:
        return _joined([results.source.plane(number) for results, number in members(*index)])

    def take(indices: list[tuple]) -> list[Raster]:
        parts = (raster_at(*index[:2]).plane(index[2:]) for index in indices)
        return [replace(each, samples=each.samples.copy()) for each in parts]

    pages = [results.source.page_of(number) for results, number in members(0, 0)]
    if others := {page.pixels.shape[-3:-1] for page in pages} - {
        size := pages[0].pixels.shape[-3:-1]
    }:
        raise ImageError(f"`across` needs planes of one size, but has {size} and {others.pop()}")
    is_along, channels = counts[1] > 1, sum(page.channels for page in pages)
    check_size(size[0] * size[1], channels, settings.reading.max_megapixels)
    layout = {"along": 1 if is_along else None, "apart": ()}
    plan = plan_for(take, (*counts, *size), (1, 1, *size), replace(work, progress=None), **layout)
    report = plan.report
    for block in plan.blocks():
        other, frames = block[0].start, range(counts[1])
        wide = [raster_at(other, at) for at in frames[plan.with_halo(block)[1]]]
        masks = [np.ones(size, bool) if each.mask is None else each.mask for each in wide]
        samples = np.array([each.samples for each in wide]) if is_along else wide[0].samples[None]
        raster = Raster(samples[None], np.array([masks]), is_colour=False)
        result = plan.denoise(raster, block, None, scheduler)
        report += result.report
        for at, frame in enumerate(frames[block[1]]):
            _put(members(other, frame), [layer[0, at] for layer in result.layers])
        if work.progress:
            work.progress(result.samples.size)
    return report


def _put(members: list[Member], layers: list[np.ndarray]) -> None:
    start = 0
    for results, number in members:
        plane = results.source.plane(number)
        mean, *spread = (layer[..., start : start + plane.channels] for layer in layers)
        mean = mean.astype(result_type(plane.pixels.dtype, results.dtype))
        results.put(number, [Result(mean, spread[0] if spread else None, Report())])
        start += plane.channels


def denoise_across(
    files: list[Results], settings: Settings, work: Work, scheduler: Scheduler
) -> set[int]:
    """Return the numbers of the planes that were done. Several files must be alike."""
    source, name, done, report = files[0].source, settings.across or "", set(), Report()
    stacks, has_axis = source.stacks(), False
    if settings.along:
        axes_along(stacks, settings.along)
    for stack in stacks:
        axis = None if name == "files" else stack.axis_across(name)
        has_samples = name == "c" and source.page_of(int(stack.planes.max())).channels > 1
        if (axis is None and name != "files" and not has_samples) or stack.planes.min() < 0:
            continue
        has_axis = True
        for every in _grids(stack, axis, settings.along):
            grid = every[..., [_is_picture(source, int(number)) for number in every[0, 0]]]
            if not grid.size:
                continue

            def members(other: int, frame: int, grid: np.ndarray = grid) -> list[Member]:
                return [(each, int(number)) for each in files for number in grid[other, frame]]

            report += _denoise_grid(members, grid.shape[:2], settings, work, scheduler)
            done |= set(grid.ravel().tolist())
    if not has_axis:
        names = [
            each
            for each in ("c", "z", "t", "pages")
            if any(s.axis_across(each) is not None for s in stacks)
        ]
        advice = (
            f"use `across` {' or '.join(names)}"
            if names
            else "a batch of files can be its channels"
        )
        raise ImageError(f"has no {name} axis; {advice}")
    for results in files:
        results.report += report
    return done
