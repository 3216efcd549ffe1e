"""The flags that several commands share."""

import math
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import click

from wpdenoise.common.limits import DEFAULT_MAX_MEGAPIXELS
from wpdenoise.files.job import split_extension
from wpdenoise.options import EFFORTS, NOISE_KINDS, PRIORS, names_profile

_FOLDERS = "wpdenoise.folders"


class _Path(click.Path):
    """Remembers which names were typed as folders, since `Path` drops a final slash."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = super().convert(value, param, ctx)
        if ctx and os.path.basename(value) in ("", "."):
            ctx.meta.setdefault(_FOLDERS, set()).add(path)
        return path


# Unreadable files are reported one by one, not as a usage error.
PATH = _Path(path_type=Path, readable=False, allow_dash=True)


def names_folder(path: Path) -> bool:
    return path in click.get_current_context().meta.get(_FOLDERS, ()) or os.path.isdir(path)


def check_names_file(path: Path) -> None:
    if names_folder(path) and not os.path.isdir(path):  # an existing one fails when written
        raise click.UsageError(f"{path}{os.sep} names a folder; give the name of a file")


def _pixels(context: click.Context, parameter: click.Parameter, text: str) -> float:
    """Read a count of pixels, or of megapixels if it ends in MP."""
    number = text.upper().removesuffix("P")
    try:
        value = float(number[:-1]) * 1e6 if number.endswith("M") else float(number)
    except ValueError:
        value = math.nan
    if not value > 0:
        raise click.BadParameter("give a number of pixels, such as 800MP or 2000000")
    return min(value, sys.float_info.max)


def _sigma(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    with suppress(ValueError):
        return None if text is None else float(text)
    path = split_extension(text or "")[0]
    if not text or (path and not os.path.exists(path)):
        raise click.BadParameter(f"{text!r} is neither a number nor a file")
    return text


def _noise(context: click.Context, parameter: click.Parameter, text: str) -> str:
    if text not in NOISE_KINDS and not names_profile(text):
        raise click.BadParameter(
            f"{text!r} is not one of {', '.join(NOISE_KINDS)}, or a .json file"
        )
    return text


def four_numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    if text is not None and not re.fullmatch(r"\d+,\d+(,0*[1-9]\d*){2}", text):
        raise click.BadParameter("give the left, top, width and height, such as 800,600,512,512")
    return text and tuple(map(int, text.split(",")))


max_pixels_flag = click.option(
    "--max-pixels",
    default=f"{DEFAULT_MAX_MEGAPIXELS:g}MP",
    show_default=True,
    metavar="N",
    callback=_pixels,
    help="Refuse to hold more pixels than this at once. A stack is held plane by plane.",
)
noise_flag = click.option(
    "--noise",
    callback=_noise,
    metavar="KIND",
    default="auto",
    show_default=True,
    help="The kind of noise to estimate: auto, white, poisson, camera, or rician, which also "
    "removes the floor of a magnitude image. Or a PROFILE.json from 'wpdenoise noise --json'.",
)
jobs_flag = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="How many cores to use.  [default: all that are available]",
)
quiet_flag = click.option("-q", "--quiet", is_flag=True, help="Print only errors.")

_MODEL_FLAGS = [
    click.option(
        "--sigma",
        callback=_sigma,
        metavar="S",
        help="The noise's standard deviation in the file's own units (0-255 for 8 bits, "
        "0-65535 for 16). Alone it means white noise. Or an image of it, or FILE.fits[ERR].  "
        "[default: estimated]",
    ),
    noise_flag,
    click.option(
        "--strength",
        type=float,
        default=1.0,
        metavar="K",
        help="Below 1, the share of the noise to remove; above 1 smooths more.",
    ),
    click.option(
        "--effort",
        type=click.Choice(EFFORTS),
        help="fast, normal or best: time against quality.  [default: normal]",
        metavar="E",
    ),
    click.option(
        "--prior",
        type=click.Choice(list(PRIORS)),
        help="'paper' is the paper to the letter: it is for study, and does little for "
        "photographs.  [default: adaptive; fitted with --means that has no examples]",
    ),
    click.option(
        "--means",
        type=PATH,
        metavar="FILE",
        help="A prior from train-means: for fitted and paper, and with examples for adaptive.  "
        "[default: bundled]",
    ),
    click.option(
        "--stride",
        type=int,
        metavar="N",
        help="Pixels between tiles, for fitted and paper.  "
        "[default: 3 for fitted with 8x8 tiles; no overlap for paper]",
    ),
    click.option(
        "--prior-variance",
        type=float,
        metavar="V",
        help="The paper prior's variance, in the file's units squared.  [default: from training]",
    ),
    click.option(
        "--split-prob",
        type=float,
        metavar="G",
        help="The paper prior's probability that a node splits.  [default: 0.5]",
    ),
]


def _guess_flag(name: str, claim: str) -> Any:
    text = f"Whether {claim}.  [default: guessed]"
    return click.option(f"--{name}/--no-{name}", default=None, help=text)


lut_flag = _guess_flag("lut", "a palette or RGB is one channel shown through a colour table")
_CONTENT_FLAGS = [
    _guess_flag("mosaic", "a grey image is a colour sensor's raw frame"),
    _guess_flag("composite", "RGB shows stains that were measured apart"),
    _guess_flag(
        "linear", "the values are linear light of a wide range; --no-linear also rules out speckle"
    ),
    _guess_flag("impulses", "single pixels at the ends of the range are faults"),
    _guess_flag(
        "markers",
        "the lowest or highest value stands for no data; "
        "--no-markers also rules out a NIfTI's labels and mask",
    ),
    _guess_flag("interleaved", "the odd lines lie aside, or show another moment"),
    click.option(
        "--hot-pixels", is_flag=True, help="Treat isolated outliers, and cosmic rays, as missing."
    ),
    click.option("--stripes", is_flag=True, help="Remove offsets per row and column, and ripple."),
]


def _together(flags: list[Any]) -> Callable[..., Any]:
    return lambda command: reduce(lambda inner, flag: flag(inner), reversed(flags), command)


model_flags, content_flags = _together(_MODEL_FLAGS), _together(_CONTENT_FLAGS)
