"""Every guess, in the order in which it is made. The manual's table mirrors this one."""

from collections.abc import Callable
from typing import NamedTuple

from wpdenoise.guesses.glare import find_glare
from wpdenoise.guesses.impulses import find_impulses
from wpdenoise.guesses.markers import find_markers
from wpdenoise.pictures.step import Repair


class Guess(NamedTuple):
    meaning: str
    overruled_by: str
    find_repair: Callable[..., Repair | None] | None = None
    """For a repair. `Rules` in `options.py` has a switch of the guess's name."""


GUESSES = {
    # By the file's reader.
    "rgb": Guess(
        "its three planes are taken for red, green and blue", "`along='z'` or `composite=True`"
    ),
    "labels": Guess("its values are taken for labels, and are kept", "`markers=False`"),
    "vectors": Guess("its intent code names vectors or a warp, which are kept", "`markers=False`"),
    "zeros": Guess("its zeros are taken to lie outside a mask, and are kept", "`markers=False`"),
    # In `layout.py`, which finds a plane's pictures.
    "lut": Guess(
        "taken for one channel shown through a colour table, so that channel is denoised",
        "`lut=False`",
    ),
    "composite": Guess(
        "taken for grey or stains shown in colour, so each stain is denoised alone",
        "`composite=False`",
    ),
    "mosaic": Guess("taken for a colour sensor's mosaic", "`mosaic=False`"),
    "repeated": Guess(
        "its pixels are repeated, so it is denoised at its true size", "`noise='white'`"
    ),
    "shifted": Guess(
        "its odd lines are taken to lie aside, so they are aligned while they are denoised",
        "`interleaved=False`",
    ),
    "interlaced": Guess(
        "taken for interlaced, so its odd and its even lines are denoised apart",
        "`interleaved=False`",
    ),
    # In `pipeline/decision.py`, for each picture.
    "wrapped": Guess(
        "its values seem to wrap round, as a phase does, so they are left as they are; "
        "denoise exp(i phase) as complex values",
        "`noise='white'`",
    ),
    "impulses": Guess(
        "single pixels at the ends of the range are taken for impulses, and replaced",
        "`impulses=False`",
        find_impulses,
    ),
    "markers": Guess(
        "a value that lies far from all others is taken for no data or saturation, "
        "and its pixels are kept",
        "`markers=False`",
        find_markers,
    ),
    "glare": Guess(
        "spots of many photons on a dark ground are kept as they were counted",
        "`linear=False`",
        find_glare,
    ),
    "speckle": Guess("taken for speckle, so its logarithm is denoised", "`linear=False`"),
    "linear": Guess(
        "taken for linear light of a wide range, so its square root is denoised", "`linear=False`"
    ),
}
