"""Denoising a Dask array into a Dask array. Only this module imports ``dask.array``."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.graph_manipulation import clone

from wpdenoise.common.grids import Block, axes_apart
from wpdenoise.common.scheduler import scheduling
from wpdenoise.pictures.raster import Raster, arranged, as_given, check_levels, with_levels
from wpdenoise.pipeline.across import plan_for
from wpdenoise.pipeline.blocks import Plan
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.work import Work, result_type

# A larger lazy map of the noise is checked block by block.
_CHECKED_AT_ONCE = 2**25
_METHODS = "tobytes tofile tolist item argsort searchsorted take compress diagonal byteswap dump"
_ATTRIBUTES = "flat data ctypes"


class LazyArray(da.Array):
    """A Dask array that computes itself for what only a NumPy array can do."""

    __slots__ = ()

    @property
    def __array_interface__(self) -> dict[str, Any]:
        """For Pillow, which never calls ``__array__``."""
        values = np.ascontiguousarray(self.compute())
        return values.__array_interface__ | {"data": values, "strides": values.strides}

    @property
    def flags(self) -> Any:
        """As the computed array has them, like `strides`."""
        return np.empty([min(size, 2) for size in self.shape], self.dtype).flags

    @property
    def strides(self) -> tuple[int, ...]:
        return tuple(self.itemsize * math.prod(self.shape[n + 1 :]) for n in range(self.ndim))

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS.split():
            return lambda *args, **keywords: getattr(self.compute(), name)(*args, **keywords)
        if name in _ATTRIBUTES.split():
            return getattr(self.compute(), name)
        raise AttributeError(f"'Array' object has no attribute {name!r}")


def _arrays(raster: Raster) -> list[Any]:
    """Return the samples, the mask and the levels, all with an axis of channels."""
    return [raster.samples, None if raster.mask is None else raster.mask[..., None], raster.levels]


def _raster(samples: Any, mask: Any, levels: Any) -> Raster:
    if levels is not None:
        check_levels(levels)
    mask = None if mask is None else np.asarray(mask)[..., 0]
    return Raster(np.asarray(samples), mask, levels=levels)


def _take(raster: Raster, indices: list[tuple[int | slice, ...]]) -> list[Raster]:
    blocks = [_arrays(raster.plane(index)) for index in indices]
    return [_raster(*block) for block in dask.compute(*blocks)]


def _block_at(plan: Plan, block_id: tuple[int, ...]) -> Block:
    return tuple(slice(edges[at], edges[at + 1]) for edges, at in zip(plan.edges(), block_id))


def _block_ranges(
    samples: Any, mask: Any, levels: Any, plan: Plan, block_id: tuple[int, ...]
) -> np.ndarray:
    ranges = plan.ranges(_raster(samples, mask, levels), _block_at(plan, block_id))
    return ranges.reshape(*ranges.shape[:-2], 1, 1, -1)


def _denoise_block(
    samples: Any,
    mask: Any,
    levels: Any,
    ranges: Any,
    plan: Plan,
    fields: np.dtype,
    block_id: tuple[int, ...],
) -> np.ndarray:
    block = _block_at(plan, block_id)
    starts = [max(0, axis.start - depth) for axis, depth in zip(block, plan.depths())]
    halo = [
        slice(axis.start - at, axis.stop - at) for axis, at in zip(plan.with_halo(block), starts)
    ]
    raster = _raster(samples, mask, levels).plane(tuple(halo))
    ranges = None if ranges is None else ranges.reshape(*ranges.shape[:-3], -1, 2)
    with scheduling(1) as scheduler:
        layers = plan.denoise(raster, block, ranges, scheduler).layers
    if not fields.names:
        return layers[0]
    both = np.empty(layers[0].shape, fields)
    both["mean"], both["deviation"] = layers
    return both


def _graph(raster: Raster, twin: Raster, plan: Plan) -> list[Any]:
    """The ranges come from the `twin`. With shared chunks, a plane would wait in memory for its."""
    dtype = result_type(raster.samples.dtype, plan.options.dtype)
    fields = np.dtype([("mean", dtype), ("deviation", "f4")]) if plan.work.uncertainty else dtype
    sizes = [tuple(np.diff(edges).tolist()) for edges in plan.edges()]

    def in_blocks(whole: Raster) -> list[Any]:
        return [a if a is None else a.rechunk((*sizes, -1), method="tasks") for a in _arrays(whole)]

    shared, ranges = dask.delayed(plan, traverse=False), None
    if plan.cuts_planes:
        ranges = da.map_blocks(
            _block_ranges,
            *in_blocks(twin),
            shared,
            chunks=(*sizes[:-2], 1, 1, plan.range_count(raster.samples.shape[-1])),
            meta=np.empty((0,) * raster.samples.ndim),
        ).min(axis=(-3, -2), keepdims=True)

    def with_halos(array: Any) -> Any:
        if array is None:
            return None
        depths = {i: d for i, d in enumerate(plan.depths()) if d and array.numblocks[i] > 1}
        return da.overlap.overlap(array, depths, "none", allow_rechunk=False) if depths else array

    result = da.map_blocks(
        _denoise_block,
        *map(with_halos, [*in_blocks(raster), ranges]),
        shared,
        fields=fields,
        chunks=(*sizes, raster.samples.shape[-1:]),
        meta=np.empty((0,) * raster.samples.ndim, fields),
    )
    return [result[name] for name in fields.names] if fields.names else [result]


def denoise_lazily(
    image: Any, channel_axis: int | None, mask: Any, sigma: Any, along: int | None, work: Work
) -> tuple[list[Any], Report]:
    if math.isnan(image.size):
        image = image.copy().compute_chunk_sizes()
    mask = None if mask is None else da.asarray(mask).astype(bool)
    axis = None if along is None else 0

    def as_raster(copy: Callable[[Any], Any]) -> Raster:
        raster = arranged(copy(image), channel_axis, None if mask is None else copy(mask), along)
        if sigma is None:
            return raster
        return with_levels(raster, copy(da.asarray(sigma)), image.shape, channel_axis, along)

    raster, twin = as_raster(lambda each: each), as_raster(clone)
    if sigma is not None and (isinstance(sigma, np.ndarray) or sigma.size <= _CHECKED_AT_ONCE):
        check_levels(np.asarray(sigma))
    samples: Any = raster.samples
    shape, chunks = samples.shape[:-1], samples.chunksize[:-1]
    chunks = chunks if axis is None else (1, *chunks[1:])  # so that blocks follow the windows
    apart = () if work.options.across else axes_apart(dict(enumerate(shape[:-2])), axis)
    with scheduling(1):
        plan = plan_for(partial(_take, raster), shape, chunks, work, along=axis, apart=apart)
    layers = (
        as_given(layer, channel_axis, along).rechunk(image.chunks, method="tasks")
        for layer in _graph(raster, twin, plan)
    )
    return [LazyArray(a.dask, a.name, a.chunks, a.dtype) for a in layers], plan.report
