"""The options that choose a model, and the rules for combining them. Imports nothing heavy."""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

from wpdenoise.common.errors import OptionError
from wpdenoise.common.extras import check_extra

if TYPE_CHECKING:
    from wpdenoise.noise.model import NoiseModel
    from wpdenoise.noise.profile import Profile
    from wpdenoise.pictures.picture import Picture
    from wpdenoise.priors.base import TilePrior
    from wpdenoise.priors.stored import Prior

# Each prior is a module of `wpdenoise.priors`, whose `for_picture` takes these options.
PRIORS = {
    "adaptive": ("effort", "means", "device"),
    "fitted": ("means", "stride"),
    "paper": ("means", "stride", "prior_variance", "split_prob"),
}
EFFORTS = ("fast", "normal", "best")
ALONG = ("z", "t", "pages", "files")
ACROSS = ("c", *ALONG)
DTYPES = ("float32",)
NOISE_KINDS = ("auto", "white", "poisson", "camera", "rician")
_SWITCHES = (
    "mosaic",
    "composite",
    "linear",
    "impulses",
    "markers",
    "interleaved",
    "lut",
    "hot_pixels",
    "stripes",
)

Means: TypeAlias = "Prior | str | os.PathLike[str] | None"


def _is_finite(value: float) -> bool:
    with suppress(OverflowError):  # a whole number can be too large for a float
        return math.isfinite(value)
    return False


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False
) -> None:
    """Raise unless `value` is None or a finite number in the range."""
    if value is None:
        return
    is_number = isinstance(value, Integral if whole else Real)
    if not (is_number and (whole or _is_finite(value)) and low <= value <= high):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        kind = "a whole number" if whole else "a number"
        raise OptionError(f"`{name}` must be {kind} {span}, not {value!r}")


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        raise OptionError(f"`{name}` must be one of {', '.join(map(str, choices))}, not {value!r}")


@dataclass(frozen=True)
class Rules:
    """What the options and their prior settle about a picture. None is left to a guess."""

    mosaic: bool | None
    linear: bool | None
    enlarged: bool
    """Whether to look for pixels that are repeated."""
    impulses: bool | None = False
    markers: bool | None = False
    interleaved: bool | None = False
    demosaics: bool = False
    colour: bool = True
    """Whether channels may be denoised together."""
    only_white: bool = False
    relative: bool = True
    """Whether values are relative to the picture's centre, and keep its range and flat areas."""

    @property
    def glare(self) -> bool | None:
        """Whoever says whether the light is linear has said how to treat its range."""
        return None if self.linear is None else False


# The paper takes each channel alone and as it is, with white noise, and replaces every pixel.
_TO_THE_LETTER = Rules(False, False, False, colour=False, only_white=True, relative=False)


@dataclass(frozen=True)
class Options:
    """`wpdenoise.denoise` documents each field. Messages put `names` in backticks."""

    sigma: float | None = None
    noise: "str | NoiseModel" = "auto"
    strength: float = 1.0
    prior: str | None = None
    means: "Prior | None" = None
    effort: str | None = None
    stride: int | None = None
    prior_variance: float | None = None
    split_prob: float | None = None
    mosaic: bool | None = None
    composite: bool | None = None
    linear: bool | None = None
    hot_pixels: bool = False
    stripes: bool = False
    impulses: bool | None = None
    markers: bool | None = None
    dtype: str | None = None
    grain: float = 0.0
    interleaved: bool | None = None
    lut: bool | None = None
    across: bool = False
    """Whether the channels of a raster are denoised as their components."""
    device: str | None = None
    """None stands for NumPy."""
    profile: "Profile | None" = None
    """If `noise` named one. `noise` is then its first model, if that has any noise."""
    has_map: bool = False
    """Whether `sigma` was a map. That travels with each raster."""

    @property
    def noise_kind(self) -> str:
        return str(getattr(self.noise, "kind", self.noise))

    @property
    def noise_is_given(self) -> bool:
        return not isinstance(self.noise, str)

    @property
    def finds_noise(self) -> bool:
        """Whether anything about the noise is left to be measured or estimated."""
        is_white = self.has_map or (self.sigma is not None and self.noise in ("auto", "white"))
        return not (is_white or self.noise_is_given or self.sigma == 0)

    def without_floor(self) -> "Options":
        """Return Rician options as they apply to values that are no magnitudes."""
        return replace(self, noise="auto", sigma=self.sigma or getattr(self.noise, "sigma", None))

    @property
    def states_white_noise(self) -> bool:
        is_stated = self.has_map or (self.noise_kind == "auto" and self.sigma is not None)
        return is_stated or self.sigma == 0 or self.noise_kind in ("white", "rician")

    @property
    def prior_name(self) -> str:
        is_plain = self.means is not None and self.means.library is None
        return self.prior or ("fitted" if is_plain else "adaptive")

    @property
    def _prior_module(self) -> ModuleType:
        return import_module(f"wpdenoise.priors.{self.prior_name}")

    @property
    def rules(self) -> Rules:
        if self.prior_name == "paper":
            asked = {
                name: bool(getattr(self, name))
                for name in ("mosaic", "impulses", "markers", "interleaved")
            }
            return replace(_TO_THE_LETTER, **asked)
        is_white = self.states_white_noise
        return Rules(
            mosaic=self.mosaic,
            linear=False if is_white else self.linear,
            enlarged=(not is_white or self.noise_is_given) and not self.has_map,
            impulses=bool(self.impulses) if self.sigma == 0 else self.impulses,
            markers=self.markers,
            interleaved=self.sigma != 0 and self.interleaved,
            colour=not self.across,
            # Correlated noise, a map and a floor all belong to the mosaic's own pixels.
            demosaics=self.prior_name == "adaptive"
            and self.noise_kind in ("auto", "white", "poisson")
            and not (self.has_map or self.impulses or self.markers),
        )

    @property
    def takes_neighbours(self) -> bool:
        return self.prior_name == "adaptive"

    @property
    def share_removed(self) -> float:
        """A network corrects a level that is too low, so a low `strength` acts on its result."""
        is_stated = self.sigma is not None or self.has_map
        return 1.0 if is_stated else min(1.0, self.strength)

    @property
    def noise_factor(self) -> float:
        return self.strength if self.share_removed == 1 else 1.0

    def factor_on(self, noise: "NoiseModel") -> float:
        """Return the part of the strength that raises the level. `prior_for` has the rest.

        A network that may correct the level takes one that is far too high for no noise at all.
        """
        is_stated = self.sigma is not None or self.has_map or self.noise_kind == "rician"
        is_corrected = self.prior_name == "adaptive" and noise.kind != "white"
        return 1.0 if is_corrected and not is_stated else self.noise_factor

    def prior_for(
        self, picture: "Picture", noise: "NoiseModel", is_rough: bool = False
    ) -> "TilePrior":
        given: dict[str, Any] = {name: getattr(self, name) for name in PRIORS[self.prior_name]}
        chosen = {name: value for name, value in given.items() if value is not None}
        if is_rough and self.prior_name == "adaptive" and not self.means and self.effort != "best":
            chosen["effort"] = "fast"
        if (rest := self.noise_factor / self.factor_on(noise)) != 1 and not picture.place.pattern:
            chosen["strength"] = rest
        return self._prior_module.for_picture(picture, noise, **chosen)

    def check_one_model(self, purpose: str) -> None:
        if self.profile and not self.profile.is_single:
            raise OptionError(
                f"{self.profile.name} describes several planes or channels, and {purpose} takes one"
            )

    def check_takes_neighbours(self) -> None:
        self.check_one_model("`along`")
        if not self.takes_neighbours:
            raise OptionError(
                f"`along` does not apply to the {self.prior_name} prior; it needs `prior` adaptive"
            )

    def _check_across(self) -> None:
        repairs = (
            "hot_pixels",
            "stripes",
            "mosaic",
            "linear",
            "impulses",
            "markers",
            "interleaved",
        )
        for name in (name for name in repairs if getattr(self, name)):
            raise OptionError(f"`across` does not go with `{name}`")
        if self.has_map or self.noise_is_given or self.prior_name == "paper":
            raise OptionError(
                "`across` finds each channel's noise itself, or takes one number as `sigma`; "
                "it takes no map, profile or model, and not the paper's prior"
            )

    def __post_init__(self) -> None:
        check_choice("prior", self.prior, tuple(PRIORS))
        check_choice("effort", self.effort, EFFORTS)
        check_choice("dtype", self.dtype, DTYPES)
        for name in _SWITCHES:
            if getattr(self, name) not in (None, False, True):
                raise OptionError(f"`{name}` must be True or False, not {getattr(self, name)!r}")
        for name in ("sigma", "strength", "prior_variance"):
            check_number(name, getattr(self, name), 0)
        check_number("grain", self.grain, 0, 1)
        check_number("split_prob", self.split_prob, 0, 1)
        for name in dict.fromkeys(name for names in PRIORS.values() for name in names):
            if getattr(self, name) is not None and name not in PRIORS[self.prior_name]:
                takers = " or ".join(prior for prior in PRIORS if name in PRIORS[prior])
                raise OptionError(
                    f"`{name}` does not apply to the {self.prior_name} prior; "
                    f"it needs `prior` {takers}"
                )
        if self.prior_name == "adaptive" and self.means and self.means.library is None:
            raise OptionError(
                "`means` does not apply to the adaptive prior unless it was trained with "
                "`examples`; it needs `prior` fitted or paper"
            )
        side = 8 if self.means is None else 2**self.means.d_max
        check_number("stride", self.stride, 1, side, whole=True)
        kind = getattr(self.noise, "kind", self.noise)
        check_choice("noise", kind, NOISE_KINDS)
        if self.has_map and (self.prior_name != "adaptive" or kind in ("poisson", "camera")):
            raise OptionError(
                "a map as `sigma` needs the adaptive prior, and white or rician `noise`"
            )
        if self.across:
            self._check_across()
        if self.linear and self.sigma != 0 and not self.rules.linear:
            raise OptionError(
                "`linear` does not go with white noise; with `sigma`, give `noise` poisson"
            )
        if kind not in ("auto", "white") and self.rules.only_white:
            raise OptionError(
                f"`noise` {kind} does not apply to the {self.prior_name} prior, which assumes white"
            )


def _check_device(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"cuda(:(0|[1-9][0-9]?))?|mps|torch", name)):
        raise OptionError(f"`device` must be cpu, cuda, cuda:N, mps or torch, not {name!r}")
    check_extra(f"`device` {name}", "gpu", "torch", OptionError)
    from wpdenoise.priors.devices.device import opened

    opened(name)


def names_profile(noise: object) -> bool:
    is_name = isinstance(noise, str) and noise not in NOISE_KINDS
    return isinstance(noise, os.PathLike) or (is_name and str(noise).lower().endswith(".json"))


def options_from(keywords: Mapping[str, Any]) -> Options:
    """Return the options among some keywords or flags, with their prior loaded."""
    import numpy as np

    from wpdenoise.priors.stored import Prior

    given = {each.name: keywords[each.name] for each in fields(Options) if each.name in keywords}
    if isinstance(means := given.get("means"), str | os.PathLike):
        given["means"] = Prior.load(means)
    elif not isinstance(means, Prior | None):
        raise OptionError("`means` must be a Prior or the path of one")
    if names_profile(noise := given.get("noise")):
        from wpdenoise.noise.profile import Profile

        profile = Profile.load(Path(noise))  # type: ignore[arg-type]
        given |= {"noise": profile.models[0, 0][0] or "auto", "profile": profile}
    sigma = given.get("sigma")
    if isinstance(sigma, str | os.PathLike | list | tuple) or getattr(sigma, "ndim", 0) > 0:
        given |= {"sigma": None, "has_map": True}
    if (dtype := given.get("dtype")) is not None:
        try:
            given["dtype"] = np.dtype(dtype).name
        except (TypeError, ValueError):
            given["dtype"] = str(dtype)
    given["across"] = given.get("across") is not None
    if given.get("device") == "cpu":
        del given["device"]
    options = Options(**given)
    if options.device is not None:
        _check_device(options.device)
    return options
