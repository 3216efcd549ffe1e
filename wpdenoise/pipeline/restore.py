"""Denoising a whole array: picture by picture, and region by region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wpdenoise.core.memory import keep_freed_memory
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pipeline.one_region import restore_region
from wpdenoise.pipeline.pictures import Part, split_parts
from wpdenoise.pipeline.preparation import assumed_noise, set_up
from wpdenoise.pipeline.regions import Region, plan_regions
from wpdenoise.pipeline.threads import available_cores, in_threads, single_threaded_blas

# NumPy copies strided rows that are shorter than its buffer, which is slower than looping on them.
_UFUNC_BUFFER = 128
# Planes up to this size are shared out whole, which spares their halos.
SMALL_PLANE = 1_000_000


@dataclass(frozen=True)
class Restoration:
    image: np.ndarray
    uncertainty: np.ndarray | None
    noises: list[NoiseModel]


def restore(
    array: np.ndarray,
    mask: np.ndarray | None,
    options: Options,
    *,
    colour: bool = True,
    jobs: int | None = None,
    uncertainty: bool = False,
    progress: Callable[[int], object] = lambda _: None,
) -> Restoration:
    """Denoise ``(..., H, W, channels)``. `progress` is told of each number of values done."""
    keep_freed_memory()
    image = array.copy(order="K")
    deviation = np.zeros(array.shape, np.float32) if uncertainty else None
    if array.dtype.kind == "b":
        return Restoration(image, deviation, [])
    parts = split_parts(array, mask, colour=colour and options.prior_name != "paper")
    jobs = jobs or available_cores()
    height, width = array.shape[-3:-1]
    by_part = len(parts) >= 2 * jobs and height * width <= SMALL_PLANE

    def restore_part(part: Part) -> NoiseModel:
        picture = part.picture(array, mask)
        noise = assumed_noise(picture, options)
        target = image[part.plane][..., part.target]
        spread = None if deviation is None else deviation[part.plane][..., part.target]
        if spread is not None and picture.valid is not None:
            spread[~picture.valid] = np.nan
        is_constant = picture.clipping[0] == picture.clipping[1] and options.prior_name != "paper"
        if noise.sigma == 0 or is_constant:
            progress(target.size)
            return noise
        setup = set_up(picture, noise, options)

        def work(region: Region) -> int:
            with np.errstate(under="ignore"):  # also restores the buffer size
                np.setbufsize(_UFUNC_BUFFER)
                restore_region(setup, options, region, target, spread)
            return target[region].size

        regions = plan_regions(height, width, setup.model.geometry, 1 if by_part else jobs)
        for done in in_threads(work, regions, 1 if by_part else min(jobs, len(regions))):
            progress(done)
        return noise

    with single_threaded_blas():
        noises = list(in_threads(restore_part, parts, jobs if by_part else 1))
    return Restoration(image, deviation, noises)


def survey_noise(
    array: np.ndarray, mask: np.ndarray | None, options: Options, *, colour: bool = True
) -> list[NoiseModel]:
    """Return the noise that `restore` would assume for each picture."""
    if array.dtype.kind == "b":
        array = np.zeros_like(array, np.uint8)
    with single_threaded_blas():
        return [
            assumed_noise(part.picture(array, mask), options)
            for part in split_parts(array, mask, colour=colour)
        ]
