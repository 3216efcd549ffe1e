"""The public function on files."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from wpdenoise.common.errors import OptionError
from wpdenoise.common.limits import DEFAULT_MAX_MEGAPIXELS
from wpdenoise.files.job import FileReport, Resources, plan_job
from wpdenoise.files.routes import run_job
from wpdenoise.files.safety import check_plan
from wpdenoise.files.settings import settings_from
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import ACROSS, ALONG, Means, check_choice, check_number

Name = str | os.PathLike[str]


def _path(keyword: str, name: Name) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise OptionError(f"`{keyword}` must be the name of a file, not {type(name).__name__}")
    return Path(name)


def denoise_file(
    source: Name,
    target: Name,
    *,
    sigma: ArrayLike | Name | None = None,
    noise: Name | NoiseModel = "auto",
    strength: float = 1.0,
    grain: float = 0.0,
    mask: ArrayLike | Name | None = None,
    crop: tuple[int, int, int, int] | None = None,
    effort: str | None = None,
    hot_pixels: bool = False,
    stripes: bool = False,
    along: str | None = None,
    across: str | None = None,
    mosaic: bool | None = None,
    composite: bool | None = None,
    linear: bool | None = None,
    impulses: bool | None = None,
    markers: bool | None = None,
    interleaved: bool | None = None,
    lut: bool | None = None,
    format: str | None = None,
    quality: int | None = None,
    dtype: DTypeLike | None = None,
    uncertainty: Name | None = None,
    residual: Name | None = None,
    compare: Name | None = None,
    overwrite: bool = False,
    prior: str | None = None,
    means: Means = None,
    stride: int | None = None,
    prior_variance: float | None = None,
    split_prob: float | None = None,
    max_pixels: float = DEFAULT_MAX_MEGAPIXELS * 1e6,
    jobs: int | None = None,
    device: str = "cpu",
    scheduler: Any = None,
    progress: Callable[[float], object] | None = None,
) -> FileReport:
    """Denoise a file or an OME-Zarr store, as ``wpdenoise denoise`` does, with its metadata.

    The target is always either the old one or the whole new one. Parameters that are not listed
    here are those of `denoise`.

    Parameters
    ----------
    source, target : path
        ``"-"`` is stdin or stdout.
    sigma : float, array_like or path, optional
        A map may be any image, or an extension: ``"in.fits[ERR]"``, or ``"[ERR]"`` of the source.
    mask : array_like or path, optional
        A picture of the source's proportions. Where it is black the source stays as it is and has
        no say, and greys blend. An array is from 0 to 1, and lies as the pixels are stored.
    crop : tuple of int, optional
        The left, top, width and height of the only part to denoise and write, as a viewer shows the
        source. The noise is that of the whole.
    along : {"z", "t", "pages"}, optional
        Denoise each plane with its neighbours on this axis of the file.
    across : {"c", "z", "t", "pages"}, optional
        Denoise the planes on this axis of the file as their principal components.
    lut : bool, optional
        Whether a palette or RGB is one channel shown through a colour table. Guessed by default.
    format : str, optional
        An extension, such as ``"png"``; or ``"keep"`` for the source's format, whatever the
        target's name. By default the target's extension, or if it has none, the source's format.
    quality : int, optional
        From 1 to 100, for lossy formats. By default 95; lossless for a lossless source, except in
        JPEG.
    uncertainty, residual, compare : path, optional
        Where to write the posterior standard deviation, what was removed, and a PNG for the eye.
    overwrite : bool
        Allow an output to replace the source, or any other file that is no result of wpdenoise.
    max_pixels : float
        Refuse to hold more pixels than this at once.
    scheduler : str or distributed.Client, optional
        The dask.distributed scheduler that gets the work on an OME-Zarr store.
    progress : callable, optional
        Is given the share that is done, on any thread: 0 once the source is read, and 1 before
        the results are written.

    Returns
    -------
    FileReport

    Raises
    ------
    ImageError
        If a file cannot be read or written. The message starts with its name.
    OptionError, PriorError
        For an option that is out of range or does not apply, or a bad prior file.

    Examples
    --------
    >>> import numpy as np, tempfile, wpdenoise
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/in.npy", np.random.default_rng(0).normal(100, 5, (128, 128)))
    ...     report = wpdenoise.denoise_file(f"{folder}/in.npy", f"{folder}/out.tif")
    >>> report.status, round(report.noise[0].sigma)
    ('ok', 5)
    """
    keywords = dict(locals())
    check_choice("along", along, tuple(name for name in ALONG if name != "files"))
    check_choice("across", across, tuple(name for name in ACROSS if name != "files"))
    check_number("jobs", jobs, 1, whole=True)
    settings = settings_from(keywords)
    maps = {"uncertainty": uncertainty, "residual": residual, "compare": compare}
    paths = {key: None if name is None else _path(key, name) for key, name in maps.items()}
    job = plan_job(_path("source", source), _path("target", target), format, **paths)
    check_plan([job], [job], settings)
    return run_job(job, settings, Resources(jobs, scheduler, progress))
