"""Denoising a Dask array into a Dask array. Only this module imports ``dask.array``."""

import math
from functools import partial
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.task_spec import Alias, DataNode, Task

from wpdenoise.api.blocks import Box, Plan
from wpdenoise.api.report import Report, unused_axes_note
from wpdenoise.options import Options
from wpdenoise.pictures.raster import Raster, arranged, as_given
from wpdenoise.scheduler import scheduling

# A short leading axis may be channels, so each of its indices gets its own noise model.
_LONGEST_APART, _MOST_MODELS = 8, 16
_METHODS = "tobytes tofile tolist item argsort searchsorted take compress diagonal byteswap dump"
_ATTRIBUTES = "flags flat strides data ctypes"


class Denoised(da.Array):
    """A Dask array that computes itself for what only a NumPy array can do."""

    __slots__ = ()

    @property
    def __array_interface__(self) -> dict[str, Any]:
        """For Pillow, which never calls ``__array__``."""
        values = np.ascontiguousarray(self.compute())
        return values.__array_interface__ | {"data": values, "strides": values.strides}

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS.split():
            return lambda *args, **keywords: getattr(self.compute(), name)(*args, **keywords)
        if name in _ATTRIBUTES.split():
            return getattr(self.compute(), name)
        raise AttributeError(f"'Array' object has no attribute {name!r}")


def _apart(leading: tuple[int, ...], along: int | None) -> tuple[int, ...]:
    axes: list[int] = []
    for axis in sorted(range(len(leading)), key=leading.__getitem__):
        models = leading[axis] * math.prod(leading[other] for other in axes)
        if axis != along and leading[axis] <= _LONGEST_APART and models <= _MOST_MODELS:
            axes.append(axis)
    return tuple(axes)


def _raster(samples: Any, mask: Any) -> Raster:
    return Raster(np.asarray(samples), None if mask is None else np.asarray(mask))


def _take(raster: Raster, indices: list[tuple[int | slice, ...]]) -> list[Raster]:
    pieces = [(piece.samples, piece.mask) for piece in map(raster.plane, indices)]
    return [_raster(*piece) for piece in dask.compute(*pieces)]


def _computed_again(array: Any) -> Any:
    """Return the same values from tasks of their own. Dask's `clone` misses some references."""
    graph = dict(array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__()))
    if not all(isinstance(node, Task | Alias | DataNode) for node in graph.values()):
        return array
    name = f"again-{uuid4().hex}"
    tasks = [key for key, node in graph.items() if isinstance(node, Task | Alias)]
    renamed = {key: (f"task-{name}", number) for number, key in enumerate(tasks)}
    for old, new in renamed.items():
        node = graph.pop(old)
        graph[new] = node.substitute({k: renamed.get(k, k) for k in node.dependencies}, key=new)
    for index in np.ndindex(array.numblocks):
        old = array.name, *index
        graph[name, *index] = Alias((name, *index), renamed.get(old, old))
    return da.Array(graph, name, array.chunks, meta=array._meta)


def _box(plan: Plan, block_id: tuple[int, ...]) -> Box:
    return tuple(slice(edges[at], edges[at + 1]) for edges, at in zip(plan.edges(), block_id))


def _block_ranges(samples: Any, mask: Any, plan: Plan, block_id: tuple[int, ...]) -> np.ndarray:
    block = _raster(samples, None if mask is None else mask[..., 0])
    ranges = plan.ranges(block, _box(plan, block_id))
    return ranges.reshape(*ranges.shape[:-2], 1, 1, -1)


def _denoise_block(
    samples: Any, mask: Any, ranges: Any, plan: Plan, fields: np.dtype, block_id: tuple[int, ...]
) -> np.ndarray:
    box = _box(plan, block_id)
    starts = [max(0, axis.start - depth) for axis, depth in zip(box, plan.depths())]
    halo = [slice(axis.start - at, axis.stop - at) for axis, at in zip(plan.with_halo(box), starts)]
    block = _raster(samples, None if mask is None else mask[..., 0]).plane(tuple(halo))
    ranges = None if ranges is None else ranges.reshape(*ranges.shape[:-3], -1, 2)
    with scheduling(1) as scheduler:
        layers = plan.denoise(block, box, ranges, scheduler).layers
    if not fields.names:
        return layers[0]
    both = np.empty(layers[0].shape, fields)
    both["mean"], both["deviation"] = layers
    return both


def _graph(raster: Raster, plan: Plan) -> list[Any]:
    dtype = np.dtype(plan.options.dtype or raster.samples.dtype)
    fields = np.dtype([("mean", dtype), ("deviation", "f4")]) if plan.uncertainty else dtype
    sizes = [tuple(np.diff(edges).tolist()) for edges in plan.edges()]
    inputs: list[Any] = [raster.samples, None if raster.mask is None else raster.mask[..., None]]
    inputs = [a if a is None else a.rechunk((*sizes, -1), method="tasks") for a in inputs]
    shared, ranges = dask.delayed(plan, traverse=False), None
    if plan.cuts_planes:
        # With shared chunks, a whole plane would wait in memory for its range.
        ranges = da.map_blocks(
            *(_block_ranges, *(a if a is None else _computed_again(a) for a in inputs), shared),
            chunks=(*sizes[:-2], 1, 1, plan.range_count(raster.samples.shape[-1])),
            meta=np.empty((0,) * raster.samples.ndim),
        ).min(axis=(-3, -2), keepdims=True)

    def with_halos(array: Any) -> Any:
        if array is None:
            return None
        depths = {i: d for i, d in enumerate(plan.depths()) if d and array.numblocks[i] > 1}
        return da.overlap.overlap(array, depths, "none", allow_rechunk=False) if depths else array

    result = da.map_blocks(
        *(_denoise_block, *map(with_halos, [*inputs, ranges]), shared),
        fields=fields,
        chunks=(*sizes, raster.samples.shape[-1:]),
        meta=np.empty((0,) * raster.samples.ndim, fields),
    )
    return [result[name] for name in fields.names] if fields.names else [result]


def denoise_lazily(
    image: Any,
    channel_axis: int | None,
    mask: Any,
    along: int | None,
    options: Options,
    jobs: int | None,
    uncertainty: bool,
) -> tuple[list[Any], list[str]]:
    if math.isnan(image.size):
        image = image.copy().compute_chunk_sizes()
    mask = None if mask is None else da.asarray(mask).astype(bool)
    raster, axis = arranged(image, channel_axis, mask, along), None if along is None else 0
    samples: Any = raster.samples
    shape, chunks = samples.shape[:-1], samples.chunksize[:-1]
    apart = _apart(shape[:-2], axis)
    with scheduling(1):
        plan = Plan.of(
            partial(_take, raster), shape, chunks, options, axis, apart, uncertainty=uncertainty
        )
    layers = (
        as_given(layer, channel_axis, along).rechunk(image.chunks, method="tasks")
        for layer in _graph(raster, plan)
    )
    layouts = (each.layout for each in plan.surveys.values() if each.layout and options.sigma != 0)
    guesses = Report(guesses=[guess for layout in layouts for guess in layout.guesses])
    notes = Report.total([guesses, plan.report]).notes()
    notes += unused_axes_note(["along="] * (along is None and math.prod(shape[:-2]) > 1), options)
    return [Denoised(a.dask, a.name, a.chunks, meta=a._meta) for a in layers], notes
