"""Arrays of every make: NumPy's, masked ones, Dask's and xarray's. Each comes back as it came."""

import os
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from wpdenoise.common.errors import ImageError, OptionError
from wpdenoise.common.scheduler import Scheduler, scheduling
from wpdenoise.pictures.raster import Raster, as_given, check_levels, raster_of, with_levels
from wpdenoise.pipeline.across import denoise_across
from wpdenoise.pipeline.frames import Frames, channels_of
from wpdenoise.pipeline.labelled import aligned, labelled_like
from wpdenoise.pipeline.report import Fact, Finding, Report
from wpdenoise.pipeline.series import denoise_stack
from wpdenoise.pipeline.turn import are_of_low_rank
from wpdenoise.pipeline.work import Result, Work, is_large


def _is_a(array: object, module: str, name: str) -> bool:
    """Whoever has such an array has imported its library."""
    return isinstance(array, getattr(sys.modules.get(module), name, ()))


def _masking(array: Any) -> Any:
    """Return the module that handles the array's mask; None if it has none."""
    if not _is_a(array, "dask.array", "Array"):
        return np.ma if np.ma.isMaskedArray(array) else None
    library = sys.modules["dask.array"]
    return library.ma if np.ma.isMaskedArray(library.utils.meta_from_array(array)) else None


def _laid_out(other: Any, image: Any, channel_axis: int | None, name: str) -> Any:
    are_labelled = all(_is_a(each, "xarray", "DataArray") for each in (other, image))
    return aligned(other, image, channel_axis, name) if are_labelled and other.ndim else other


def _bare(
    image: Any, channel_axis: int | None, mask: Any, is_across: bool = False
) -> tuple[Any, Any]:
    """Return an image's plain values, and which of its pixels count."""
    if isinstance(image, str | os.PathLike):
        raise ImageError(f"{image}: this takes an array; for a file, call wpdenoise.denoise_file")
    if _is_a(image, "xarray", "DataArray"):
        mask = _laid_out(mask, image, channel_axis, "mask")
        image = image.data
    if (masking := _masking(image)) is None:
        return image, mask
    hidden = masking.getmaskarray(image)
    if channel_axis is not None and -hidden.ndim <= channel_axis < hidden.ndim:
        # A channel that is wholly masked would hide every pixel of the others.
        others = tuple(np.delete(range(hidden.ndim), channel_axis).tolist())
        is_partly = hidden & ~hidden.all(axis=others, keepdims=True) if is_across else hidden
        hidden = is_partly.any(axis=channel_axis)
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
    raster = raster_of(values, channel_axis, mask, along)
    levels = _bare_map(_laid_out(sigma, image, channel_axis, "sigma"))
    if levels is None:
        return raster
    levels = np.asarray(levels)
    raster = with_levels(raster, levels, np.shape(values), channel_axis, along)
    check_levels(levels)
    return raster


def _dressed(values: Any, image: Any) -> Any:
    """Undo `_bare`."""
    if _is_a(image, "xarray", "DataArray"):
        return labelled_like(_dressed(values, image.data), image)
    if (masking := _masking(image)) is None:
        return values
    fill = image.fill_value if masking is np.ma and values.dtype == image.dtype else None
    return masking.masked_array(values, masking.getmaskarray(image).copy(), fill_value=fill)


def _has_masked_channel(image: Any, channel_axis: int | None) -> bool:
    """Of a Dask array, only the first chunks are looked at."""
    masking = _masking(image)
    if masking is None or channel_axis is None or not -image.ndim <= channel_axis < image.ndim:
        return False
    hidden = np.moveaxis(masking.getmaskarray(image), channel_axis, 0)
    hidden = hidden if masking is np.ma else hidden.blocks[:, *[0] * (image.ndim - 1)].compute()
    are_masked = hidden.reshape(len(hidden), -1).all(axis=1)
    return bool(are_masked.any() and not are_masked.all())


def _channel_by_channel(
    image: Any, axis: int, mask: Any, sigma: Any, along: int | None, work: Work, jobs: int | None
) -> tuple[list[Any], Report]:
    """A channel that is wholly masked would otherwise hide every pixel of the others."""
    axis, sigma, found = axis % image.ndim, _bare_map(sigma), []
    if along is not None:
        if along % image.ndim == axis:
            raise ImageError(f"along {along} is the axis of channels, which never mix")
        along = along % image.ndim - (along % image.ndim > axis)
    for channel in range(image.shape[axis]):
        index, own = (*[slice(None)] * axis, channel), sigma
        if sigma is not None and sigma.shape == image.shape:
            own = sigma[index]
        found.append(denoise_array(image[index], None, mask, own, along, work, jobs))
    stack = np.ma.stack if _masking(image) is np.ma else np.stack
    layers = [stack(channels, axis) for channels in zip(*(layers for layers, _ in found))]
    reports = [report for _, report in found if report.has_noise]
    return layers, Report.total(reports or [report for _, report in found])


def _denoise_raster(raster: Raster, along: int | None, work: Work, scheduler: Scheduler) -> Result:
    if work.options.across:
        return denoise_across(raster, work, scheduler, along is not None)
    channels = channels_of(raster, None if along is None else 0)
    if raster.samples.ndim == 3:  # a copy of a large result would cost memory
        return next(denoise_stack(*channels[0], work, scheduler)[1])[1][0]
    whole = Result.untouched(raster.samples, work)

    def denoise(channel: tuple[Frames, int | None], scheduler: Scheduler) -> Report:
        report, finished = denoise_stack(*channel, work, scheduler)
        for number, (result,) in finished:
            for layer, plane in zip(whole.layers, result.layers):
                layer[np.unravel_index(number, raster.samples.shape[:-3])] = plane
            report += result.report
        return report

    is_heavy = along is not None or is_large(*raster.samples.shape[-3:-1])
    return replace(whole, report=Report.total(scheduler.map(denoise, channels, lambda _: is_heavy)))


def _low_rank_axes(values: np.ndarray, channel_axis: int | None) -> list[int]:
    """Only an array of channels and no other planes is looked at."""
    if values.ndim != 3 or channel_axis is None:
        return []
    planes = np.moveaxis(values, channel_axis, 0)[..., None]
    return [channel_axis % 3] * are_of_low_rank(range(len(planes)), planes.__getitem__)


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
    sigma = _laid_out(sigma, image, channel_axis, "sigma")
    is_hidden = channel_axis is not None and _has_masked_channel(image, channel_axis)
    if channel_axis is not None and is_hidden and not work.options.across:
        return _channel_by_channel(image, channel_axis, mask, sigma, along, work, jobs)
    values, mask = _bare(image, channel_axis, mask, is_hidden)
    if _is_a(values, "dask.array", "Array"):
        if sys.modules["dask"].config.get("array.query-planning", False):
            raise ImageError("Dask's array.query-planning is not supported; turn it off")
        from wpdenoise.pipeline.lazy import denoise_lazily

        layers, report = denoise_lazily(values, channel_axis, mask, _bare_map(sigma), along, work)
    else:
        raster = as_raster(values, channel_axis, mask, sigma, along)
        with scheduling(jobs) as scheduler:
            result = _denoise_raster(raster, along, work, scheduler)
        layers = [as_given(layer, channel_axis, along) for layer in result.layers]
        report = result.report
        if along is None and not work.options.across and report.has_noise:
            axes = _low_rank_axes(np.asarray(values), channel_axis)
            report.findings += [Finding(Fact.LOW_RANK, axis) for axis in axes]
    if along is None and work.options.takes_neighbours:
        shape = layers[0].shape
        axes = [axis for axis in range(len(shape)) if axis - len(shape) != channel_axis != axis]
        report.findings += [Finding(Fact.UNUSED_AXIS, n) for n in axes[:-2] if shape[n] > 1]
    return [_dressed(layer, image) for layer in layers], report
