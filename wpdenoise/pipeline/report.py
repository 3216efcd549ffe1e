"""What was found and assumed in an image, and how to say it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median

from wpdenoise.noise.model import NoiseModel, is_compression
from wpdenoise.wording import counted

_GUESSES = {
    "rgb": "its three planes are taken for red, green and blue; `along='z'` or `composite=True` "
    "overrules",
    "mosaic": "taken for a colour sensor's mosaic; `mosaic=False` overrules",
    "composite": "taken for grey or stains shown in colour, so each stain is denoised alone; "
    "`composite=False` overrules",
    "impulses": "single pixels at the ends of the range are taken for impulses, and replaced; "
    "`impulses=False` overrules",
    "markers": "a value that lies far from all others is taken for no data or saturation, "
    "and its pixels are kept; `markers=False` overrules",
    "linear": "taken for linear light of a wide range, so its square root is denoised; "
    "`linear=False` overrules",
    "speckle": "taken for speckle, so its logarithm is denoised; `linear=False` overrules",
    "repeated": "its pixels are repeated, so it is denoised at its true size; "
    "`noise='white'` overrules",
}
_HINTS = {
    "sites": "each pixel of the mosaic's cell is denoised as a grey picture of its own",
    "hot_pixels": "it seems to have hot pixels or other outliers; `hot_pixels=True` removes them",
    "stripes": "it seems to have stripes or ripple; `stripes=True` removes them",
    "bilevel": "a bilevel image has no noise to remove, and is passed through",
    "only_frame": "it is the only frame, so it has no neighbours",
}
_MOST_ROUNDING = 0.02
_NOTABLY_SHARED = 0.15


def kind_in_words(noise: NoiseModel) -> str:
    return "compression" if is_compression(noise) else noise.kind


@dataclass
class Report:
    """The report of one picture; or of several, added up."""

    noises: list[NoiseModel] = field(default_factory=list)
    declined: list[NoiseModel] = field(default_factory=list)
    """Estimates that were turned down as no noise."""
    uneven: list[NoiseModel] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    """What is plain to see, and was left as it is."""
    hot_pixels: list[int] = field(default_factory=list)
    stripes: list[float] = field(default_factory=list)
    rounding: list[float] = field(default_factory=list)
    """The share by which rounding to integers changed each sum."""
    shared: list[float] = field(default_factory=list)
    """The part of each plane's noise that an adjacent plane has too."""
    unused_axes: list[int | str] = field(default_factory=list)
    """The values of `along` with which a stack's planes would help one another."""

    def __iadd__(self, other: "Report") -> "Report":
        for name, values in vars(other).items():
            getattr(self, name).extend(values)
        return self

    @classmethod
    def total(cls, parts: Iterable["Report"]) -> "Report":
        total = cls()
        for part in parts:
            total += part
        return total

    @property
    def taken_for(self) -> list[str]:
        return [name for name in _GUESSES if name in self.guesses]

    def notes(self) -> list[str]:
        notes = [_GUESSES[name] for name in self.taken_for]
        if self.declined:
            notes.append(self._no_noise())
        if self.uneven:
            ends = [noise.sigma * end for noise in self.uneven for end in noise.level_range]
            notes.append(f"the noise is uneven, with sigma from {min(ends):.3g} to {max(ends):.3g}")
        explained = {"hot_pixels"} if {"impulses", "speckle"} & set(self.guesses) else set()
        notes += [hint for name, hint in _HINTS.items() if name in set(self.hints) - explained]
        if self.hot_pixels:
            notes.append(f"found {counted(sum(self.hot_pixels), 'hot or dead pixel')}")
        if self.stripes:
            largest = max(self.stripes)
            notes.append(
                f"removed stripes of sigma {largest:.3g}" if largest else "found no stripes"
            )
        worst = max(self.rounding, key=abs, default=0)
        if abs(worst) > _MOST_ROUNDING:
            where = " in one plane" if len(self.rounding) > 1 else ""
            notes.append(
                f"rounding to integers changes the sum of the light by {worst:+.0%}{where}; "
                "`dtype='float32'` keeps it"
            )
        if self.shared and (shared := median(self.shared)) > _NOTABLY_SHARED:
            notes.append(
                f"adjacent planes share {shared:.0%} of their noise, as with a fixed pattern or "
                "repeated frames; neighbours help only with the rest"
            )
        if self.unused_axes and any(noise.sigma for noise in self.noises):
            choices = " or ".join(f"`along={axis!r}`" for axis in self.unused_axes)
            notes.append(f"this stack is denoised plane by plane; {choices} uses neighbours too")
        return notes

    def _no_noise(self) -> str:
        likeliest = max(self.declined, key=lambda noise: noise.sigma)
        where, advice = "", "give `sigma`"
        if len(self.noises) > 1:
            where = f" in {len(self.declined)} of {len(self.noises)} planes"
        if likeliest.sigma:
            takes = f"which takes sigma {likeliest.sigma:.3g}"
            advice = f"try `noise={likeliest.kind!r}`, {takes}, or {advice}"
        return f"no noise was found{where}, so none is removed; if you see some, {advice}"
