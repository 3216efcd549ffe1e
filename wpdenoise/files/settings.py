"""From the keywords of `denoise_file`, or the command's flags, to the settings of every job."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from wpdenoise.common.errors import blaming
from wpdenoise.files.crops import checked_crop
from wpdenoise.files.job import Settings, split_extension
from wpdenoise.files.masks import Mask
from wpdenoise.io.formats import Reading
from wpdenoise.io.ome_zarr import is_store
from wpdenoise.options import ACROSS, ALONG, Options, check_choice, check_number, options_from

_FURTHER_INPUTS = {
    "sigma": "the map of the noise",
    "mask": "the mask",
    "noise": "the profile",
    "means": "the prior",
}
# These change no pixel, or are told in another way.
_UNTOLD = ("device", "profile", "has_map", "across")


def _flags(settings: Settings) -> Iterator[str]:
    options, defaults = settings.options, vars(Options())
    asked = {name: value for name, value in vars(options).items() if name not in _UNTOLD}
    asked["sigma"] = settings.sigma_map is not None or options.sigma
    asked |= {name: getattr(settings, name) for name in ("along", "across", "mask", "crop")}
    for name, value in asked.items():
        flag = name.replace("_", "-")
        if value is None or (isinstance(value, str | Real) and value == defaults.get(name)):
            continue
        if name == "crop" or (isinstance(value, str | Real) and not isinstance(value, bool)):
            yield f"--{flag} {value:g}" if isinstance(value, float) else f"--{flag} {value}"
        elif isinstance(value, bool) and name != "sigma":
            yield f"--{flag}" if value else f"--no-{flag}"
        else:
            yield f"--{flag} (given)"


def _digest(settings: Settings) -> str:
    """It follows from contents alone, so that a rerun in another folder gives the same."""
    digest, options = hashlib.sha256(), settings.options
    for path in settings.further_inputs:
        if path.is_file() and not is_store(path):
            with blaming(path), path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    arrays = [settings.mask and settings.mask.shares, options.means and options.means.means]
    arrays += [getattr(options.noise, name, None) for name in ("levels", "spectrum")]
    if not isinstance(settings.sigma_map, str | os.PathLike):
        arrays.append(settings.sigma_map)
    for array in (each for each in arrays if each is not None):
        digest.update(np.asarray(array).tobytes())
    return digest.hexdigest()


def _further_inputs(keywords: Mapping[str, Any], options: Options) -> dict[Path, str]:
    names = {keyword: keywords.get(keyword) for keyword in _FURTHER_INPUTS}
    names["noise"] = options.profile and names["noise"]
    paths = {
        split_extension(name)[0]: _FURTHER_INPUTS[keyword]
        for keyword, name in names.items()
        if isinstance(name, str | os.PathLike)
    }
    return {path: role for path, role in paths.items() if path}


def settings_from(keywords: Mapping[str, Any]) -> Settings:
    """Check the keywords, and read the files that they name. Missing ones have their defaults."""
    options, get = options_from(keywords), keywords.get
    check_choice("along", get("along"), ALONG)
    check_choice("across", get("across"), ACROSS)
    check_number("quality", get("quality"), 1, 100, whole=True)
    check_number("max_pixels", keywords["max_pixels"], 0)
    if get("along"):
        options.check_takes_neighbours()
    may_be_rgb = not (get("along") not in (None, "files") or get("across") or options.mosaic)
    reading = Reading(keywords["max_pixels"] / 1e6, get("lut"), may_be_rgb, markers=options.markers)
    settings = Settings(
        options,
        reading,
        along=get("along"),
        quality=get("quality"),
        sigma_map=get("sigma") if options.has_map else None,
        mask=None if get("mask") is None else Mask.of(get("mask"), reading),
        crop=checked_crop(get("crop")),
        across=get("across"),
        overwrite=bool(get("overwrite")),
        further_inputs=_further_inputs(keywords, options),
    )
    return replace(settings, flags=" ".join(_flags(settings)), digest=_digest(settings))
