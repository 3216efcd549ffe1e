"""Arrays of every make: NumPy's, masked ones, Dask's and xarray's. Each comes back as it came."""

import os
import sys
from typing import Any

import numpy as np

from wpdenoise.errors import ImageError, OptionError
from wpdenoise.pictures.raster import Raster, as_given, check_levels, raster_of, with_levels
from wpdenoise.pipeline.blocks import denoise_along
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.stages import Work, denoise_raster
from wpdenoise.scheduler import scheduling


def _is_a(array: object, module: str, name: str) -> bool:
    """Whoever has such an array has imported its library."""
    return isinstance(array, getattr(sys.modules.get(module), name, ()))


def _masking(array: Any) -> Any:
    """Return the module that handles the array's mask; None if it has none."""
    if not _is_a(array, "dask.array", "Array"):
        return np.ma if np.ma.isMaskedArray(array) else None
    library = sys.modules["dask.array"]
    return library.ma if np.ma.isMaskedArray(library.utils.meta_from_array(array)) else None


def _bare(image: Any, channel_axis: int | None, mask: Any) -> tuple[Any, Any]:
    """Return an image's plain values, and which of its pixels count."""
    if isinstance(image, str | os.PathLike):
        raise ImageError(f"{image}: this takes an array; for a file, call wpdenoise.denoise_file")
    if _is_a(image, "xarray", "DataArray"):
        if _is_a(mask, "xarray", "DataArray"):
            pixels = image if channel_axis is None else image.isel({image.dims[channel_axis]: 0})
            mask = mask.broadcast_like(pixels).transpose(*pixels.dims).data
        image = image.data
    if (masking := _masking(image)) is None:
        return image, mask
    hidden = masking.getmaskarray(image)
    if channel_axis is not None and -hidden.ndim <= channel_axis < hidden.ndim:
        hidden = hidden.any(axis=channel_axis)
    return masking.getdata(image), ~hidden if mask is None else ~hidden & np.asarray(mask, bool)


def _bare_map(sigma: Any) -> Any:
    """Return a map of the noise as a plain array, NaN where it is masked; None for a number."""
    if isinstance(sigma, str | os.PathLike):
        raise OptionError(f"`sigma` must be a number or an array, not {sigma!r}")
    if not (isinstance(sigma, list | tuple) or getattr(sigma, "ndim", 0) > 0):
        return None
    sigma = sigma.data if _is_a(sigma, "xarray", "DataArray") else sigma
    if masking := _masking(sigma):
        return masking.filled(sigma.astype(np.float64), np.nan)
    try:
        return sigma if _is_a(sigma, "dask.array", "Array") else np.asarray(sigma)
    except ValueError:
        raise OptionError("`sigma` must be a number or an array of numbers") from None


def as_raster(
    image: Any, channel_axis: int | None, mask: Any, sigma: Any = None, along: int | None = None
) -> Raster:
    values, mask = _bare(image, channel_axis, mask)
    raster, levels = raster_of(values, channel_axis, mask, along), _bare_map(sigma)
    if levels is None:
        return raster
    levels = np.asarray(levels)
    raster = with_levels(raster, levels, np.shape(values), channel_axis, along)
    check_levels(levels)
    return raster


def _dressed(values: Any, image: Any) -> Any:
    """Undo `_bare`."""
    if _is_a(image, "xarray", "DataArray"):
        return image.copy(deep=False, data=_dressed(values, image.data))
    if (masking := _masking(image)) is None:
        return values
    fill = image.fill_value if masking is np.ma and values.dtype == image.dtype else None
    return masking.masked_array(values, masking.getmaskarray(image).copy(), fill_value=fill)


def denoise_array(
    image: Any,
    channel_axis: int | None,
    mask: Any,
    sigma: Any,
    along: int | None,
    work: Work,
    jobs: int | None,
) -> tuple[list[Any], Report]:
    """Return the result, with its uncertainty if that is asked for."""
    values, mask = _bare(image, channel_axis, mask)
    if _is_a(values, "dask.array", "Array"):
        from wpdenoise.pipeline.lazy import denoise_lazily

        layers, report = denoise_lazily(values, channel_axis, mask, _bare_map(sigma), along, work)
    else:
        raster = as_raster(values, channel_axis, mask, sigma, along)
        with scheduling(jobs) as scheduler:
            result = (denoise_raster if along is None else denoise_along)(raster, work, scheduler)
        layers = [as_given(layer, channel_axis, along) for layer in result.layers]
        report = result.report
    if along is None and work.options.takes_neighbours:
        shape = layers[0].shape
        axes = [axis for axis in range(len(shape)) if axis - len(shape) != channel_axis != axis]
        report.unused_axes += [axis for axis in axes[:-2] if shape[axis] > 1]
    return [_dressed(layer, image) for layer in layers], report
