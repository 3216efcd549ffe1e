"""The public functions on arrays."""

import logging
from collections.abc import Iterable
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from wpdenoise.common.errors import OptionError
from wpdenoise.common.limits import DEEPEST
from wpdenoise.engine.trees import TreePosterior
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Means, check_number, options_from
from wpdenoise.pipeline.containers import as_raster, denoise_array
from wpdenoise.pipeline.inspection import infer_trees, reusable_noises
from wpdenoise.pipeline.learning import learn_prior
from wpdenoise.pipeline.notes import notes_of
from wpdenoise.pipeline.work import Work
from wpdenoise.priors.stored import Prior


class DenoiseKeywords(TypedDict, total=False):
    """The keywords that the overloads of `denoise` share."""

    sigma: ArrayLike | None
    impulses: bool | None
    markers: bool | None
    interleaved: bool | None
    lut: bool | None
    channel_axis: int | None
    mask: ArrayLike | None
    noise: str | NoiseModel
    strength: float
    grain: float
    prior: str | None
    means: Means
    effort: str | None
    stride: int | None
    prior_variance: float | None
    split_prob: float | None
    mosaic: bool | None
    composite: bool | None
    linear: bool | None
    hot_pixels: bool
    stripes: bool
    along: int | None
    across: int | None
    dtype: DTypeLike | None
    jobs: int | None
    device: str


@overload
def denoise(
    image: ArrayLike, *, return_uncertainty: Literal[False] = False, **_: Unpack[DenoiseKeywords]
) -> np.ndarray: ...
@overload
def denoise(
    image: ArrayLike, *, return_uncertainty: Literal[True], **_: Unpack[DenoiseKeywords]
) -> tuple[np.ndarray, np.ndarray]: ...
@overload
def denoise(
    image: ArrayLike, *, return_uncertainty: bool, **_: Unpack[DenoiseKeywords]
) -> np.ndarray | tuple[np.ndarray, np.ndarray]: ...
def denoise(
    image: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    channel_axis: int | None = None,
    mask: ArrayLike | None = None,
    noise: str | NoiseModel = "auto",
    strength: float = 1.0,
    grain: float = 0.0,
    prior: str | None = None,
    means: Means = None,
    effort: str | None = None,
    stride: int | None = None,
    prior_variance: float | None = None,
    split_prob: float | None = None,
    mosaic: bool | None = None,
    composite: bool | None = None,
    linear: bool | None = None,
    impulses: bool | None = None,
    markers: bool | None = None,
    interleaved: bool | None = None,
    lut: bool | None = None,
    hot_pixels: bool = False,
    stripes: bool = False,
    along: int | None = None,
    across: int | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    device: str = "cpu",
    return_uncertainty: bool = False,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Denoise an image. The result has the same shape, type and range.

    For a file, with its metadata, use `denoise_file`. Each guess about the image is told to the
    logger ``wpdenoise``, at the level INFO.

    Parameters
    ----------
    image : array_like
        Integers, floats or complex values, ``(..., rows, columns)`` apart from the channel axis.
        Leading axes are a stack, denoised plane by plane. NaN and inf stay where they are.
        A Dask array gives a lazy Dask array; only a bounded sample of it is computed at once.
        A masked array and an ``xarray.DataArray`` come back as such; a pixel is ignored if any
        channel is masked, unless one is wholly masked. A labelled `mask` or `sigma` is aligned by
        its labels.
    sigma : float or array_like, optional
        The noise's standard deviation, in the image's own units. Alone it means white noise; with
        a `noise` of another kind it sets that noise's typical level. Estimated by default.
        An array gives it for each pixel of the image, or of one plane for all. Where it is 0 the
        pixel is kept, and where it is NaN or infinite the pixel is ignored.
    channel_axis : int, optional
        The axis of channels. Three are taken as RGB; other counts go plane by plane.
    mask : array_like of bool, optional
        False for pixels to ignore and leave as they are, such as transparent ones.
    noise : {"auto", "white", "poisson", "camera", "rician"}, NoiseModel or path
        The kind of noise to estimate, a result of `estimate_noise` to use again, or the name of a
        profile that ``wpdenoise noise --json`` printed.
        ``"rician"`` is for magnitudes, and removes the floor that their noise gives them.
    strength : float
        Below 1, the share of the noise to remove; above 1, the result is smoother. With `sigma`,
        it is a factor on that.
    grain : float
        From 0 to 1, the share of the brightness noise to put back. Colour noise stays removed.
    prior : {"adaptive", "fitted", "paper"}, optional
        By default ``"adaptive"``, or ``"fitted"`` if `means` has no examples. ``"paper"`` is for
        study, and does little for photographs.
    means : Prior or path, optional
        A trained prior for ``"fitted"`` and ``"paper"``, and with examples for ``"adaptive"``. By
        default the bundled one.
    effort : {"fast", "normal", "best"}, optional
        For ``"adaptive"``. By default ``"normal"``.
    stride : int, optional
        The distance between tiles, for ``"fitted"`` (by default 3 for 8×8 tiles) and ``"paper"``
        (by default no overlap).
    prior_variance : float, optional
        The paper's ``σ²``, in the image's units squared. By default as estimated in training.
    split_prob : float, optional
        The paper's ``g``. By default 0.5.
    mosaic : bool, optional
        Whether a grey image is a colour sensor's raw frame, with 2×2 cells. Guessed by default.
    composite : bool, optional
        Whether RGB shows stains that were measured apart. Guessed by default.
    linear : bool, optional
        Whether the values are linear light of a wide range. Guessed by default, and so is
        speckle; False rules out both.
    impulses : bool, optional
        Whether single pixels at the ends of the range are faults. Guessed by default.
    markers : bool, optional
        Whether the lowest or highest value stands for no data, so that its pixels are kept.
        Guessed by default; True takes each of the two that is repeated.
    lut : bool, optional
        Whether 8-bit RGB is one channel shown through a colour table. Guessed by default.
    interleaved : bool, optional
        Whether the odd lines lie aside from the even ones, or show another moment. Guessed by
        default.
    hot_pixels : bool
        Treat isolated outliers as missing, and tracks that are sharper than the picture's stars.
    stripes : bool
        Remove offsets per row and per column, and ripple at any angle.
    along : int, optional
        The axis of depth or time. Each plane is denoised with its neighbours on it, under one
        noise model per channel. Rows and columns are the last two of the other axes.
    across : int, optional
        An axis of channels that share their structure, such as a spectrum's. They are denoised as
        their principal components. It takes the place of `channel_axis`.
    dtype : {"float32"}, optional
        Return the unrounded result, in the image's units. By default the image's type is kept.
    jobs : int, optional
        The number of threads. By default one per core that the process may use. Dask's own
        scheduler decides for a Dask array.
    device : str
        ``"cuda"``, ``"cuda:1"`` or ``"mps"`` runs the adaptive prior's first pass on a GPU, and
        ``"torch"`` runs that code on the processor. They need torch; ``"cpu"`` never imports it.
    return_uncertainty : bool
        Also return the posterior standard deviation of each value.

    Returns
    -------
    denoised : ndarray
    uncertainty : ndarray of float32
        Only with `return_uncertainty`. In the image's units; NaN for ignored pixels.

    Raises
    ------
    ImageError, OptionError, PriorError
        For an unusable array, an option that is out of range or does not apply, or a bad file.

    Examples
    --------
    >>> import numpy as np, wpdenoise
    >>> clean = np.tile(np.linspace(50, 200, 96), (96, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    >>> print(np.std(wpdenoise.denoise(noisy) - clean) < 3)
    True
    """
    options = options_from(locals())
    check_number("jobs", jobs, 1, whole=True)
    if along is not None:
        check_number("along", along, -64, 64, whole=True)
        options.check_takes_neighbours()
    if across is not None:
        check_number("across", across, -64, 64, whole=True)
        if channel_axis not in (None, across):
            raise OptionError("`across` names the axis of channels, so leave `channel_axis` out")
        channel_axis = across
    work = Work(options, bool(return_uncertainty))
    layers, report = denoise_array(image, channel_axis, mask, sigma, along, work, jobs)
    for note in notes_of(report):
        logging.getLogger("wpdenoise").info(note)
    return (layers[0], layers[1]) if return_uncertainty else layers[0]


def estimate_noise(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    mask: ArrayLike | None = None,
    noise: str = "auto",
    mosaic: bool | None = None,
    composite: bool | None = None,
    linear: bool | None = None,
    impulses: bool | None = None,
    markers: bool | None = None,
    interleaved: bool | None = None,
    lut: bool | None = None,
    hot_pixels: bool = False,
    stripes: bool = False,
) -> NoiseModel | list[NoiseModel]:
    """Estimate an image's noise, or measure it from a recording's frames.

    The parameters are those of `denoise`.

    Returns
    -------
    NoiseModel or list of NoiseModel
        One for a grey or RGB image; one per plane for whatever `denoise` takes plane by plane.
        The planes of a recording have the same one, unless their level changes.
        A mosaic gets one per pixel of its cell, and a composite one per stain, only if their
        keyword is true.

    Examples
    --------
    >>> import numpy as np, wpdenoise
    >>> found = wpdenoise.estimate_noise(np.random.default_rng(0).normal(100, 5, (128, 128)))
    >>> found.kind, round(found.sigma)
    ('white', 5)
    """
    options = options_from(locals())
    found = reusable_noises(as_raster(image, channel_axis, mask), options)
    return found[0] if len(found) == 1 else found


def tree_posterior(
    image: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    channel_axis: int | None = None,
    channel: int = 0,
    mask: ArrayLike | None = None,
    noise: str | NoiseModel = "auto",
    strength: float = 1.0,
    prior: str | None = None,
    means: Means = None,
    effort: str | None = None,
    stride: int | None = None,
    prior_variance: float | None = None,
    split_prob: float | None = None,
    mosaic: bool | None = None,
    composite: bool | None = None,
    linear: bool | None = None,
    impulses: bool | None = None,
    markers: bool | None = None,
    interleaved: bool | None = None,
    lut: bool | None = None,
    hot_pixels: bool = False,
    stripes: bool = False,
) -> TreePosterior:
    """Return the posterior over trees for each tile of an image.

    The parameters are those of `denoise`, but tiles do not overlap unless `stride` asks. An image
    without noise is given that of rounding to 8 bits.

    Parameters
    ----------
    channel : int
        The channel to show. For RGB, 0 is brightness and 1 and 2 are colour differences, except
        under the paper's prior, which takes R, G and B singly.

    Examples
    --------
    >>> import numpy as np, wpdenoise
    >>> image = np.random.default_rng(0).normal(100, 5, (16, 24))
    >>> wpdenoise.tree_posterior(image, sigma=5).split_probabilities.shape
    (2, 3, 21)
    """
    options = options_from(locals())
    trees, report = infer_trees(as_raster(image, channel_axis, mask, sigma), options, channel)
    for note in notes_of(report):
        logging.getLogger("wpdenoise").info(note)
    return trees


def train_means(
    images: Iterable[ArrayLike],
    *,
    d_max: int = 3,
    channel_axis: int | None = None,
    resize: bool = False,
    seed: int = 0,
    examples: bool = False,
) -> Prior:
    """Learn the ``paper`` and ``fitted`` priors from clean images.

    Parameters
    ----------
    images : iterable of array_like
        Read once, one at a time, so a generator keeps memory bounded. 8 and 16-bit integers span
        their type; other types are taken as 0-1, 0-255 or 0-65535 by their values. Tiles that hold
        NaN or inf are left out.
    d_max : int
        The depth of the tree, from 0 to 8. Tiles are ``2**d_max`` pixels wide.
    channel_axis : int, optional
        The axis of channels, for those images that have more than two axes.
    resize : bool
        Shrink each image to one tile, as the paper does, instead of using all its tiles.
    seed : int
        Chooses the sample of tiles that the mixtures are fitted to, and the examples.
    examples : bool
        Also keep a library of pieces of the images, which the ``adaptive`` prior then draws on.
        Whoever has the prior can see those pieces.

    Examples
    --------
    >>> import numpy as np, wpdenoise
    >>> prior = wpdenoise.train_means([np.full((8, 8), 10, np.uint8)], d_max=1)
    >>> prior.means.round(6).tolist()
    [20.0, 0.0, 0.0, 0.0]
    """
    check_number("d_max", d_max, 0, DEEPEST, whole=True)
    check_number("seed", seed, 0, whole=True)
    rasters = (
        as_raster(each, channel_axis if np.ndim(each) > 2 else None, None) for each in images
    )
    return learn_prior(rasters, d_max, resize=resize, seed=seed, examples=bool(examples))
