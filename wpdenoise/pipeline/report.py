"""What was found and assumed in an image, and how to say it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median

from wpdenoise.common.wording import counted
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pipeline.wording import noise_line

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
    "labels": "its values are taken for labels, and are kept; `markers=False` overrules",
    "vectors": "its intent code names vectors or a warp, which are kept; `markers=False` overrules",
    "zeros": "its zeros are taken to lie outside a mask, and are kept; `markers=False` overrules",
    "shifted": "its odd lines are taken to lie aside, so they are aligned while they are denoised; "
    "`interleaved=False` overrules",
    "interlaced": "taken for interlaced, so its odd and its even lines are denoised apart; "
    "`interleaved=False` overrules",
    "wrapped": "its values seem to wrap round, as a phase does, so they are left as they are; "
    "denoise exp(i phase) as complex values, or overrule with `noise='white'`",
    "glare": "spots of many photons on a dark ground are kept as they were counted; "
    "`linear=False` overrules",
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
    "dim": "it is too dim for plain rounding, so each neighbourhood is rounded to keep its sum; "
    "`dtype='float32'` is smoother",
    "rounded": "whole numbers hold only part of what was gained; `dtype='float32'` holds it all",
    "unrelated": "its channels have no structure in common, so each is denoised alone",
    "only_frame": "it is the only frame, so it has no neighbours",
}
REMOVED_STRIPES = "removed stripes"
_NOTABLE_LIGHT = 0.03
_NOTABLY_SHARED = 0.15


@dataclass
class Report:
    """The report of one picture; or of several, added up."""

    noises: list[NoiseModel] = field(default_factory=list)
    origins: list[tuple[int, int, str]] = field(default_factory=list)
    """For each of them, its raster's `origin` and type."""
    declined: list[NoiseModel] = field(default_factory=list)
    """Estimates that were turned down as no noise."""
    drowned: list[NoiseModel] = field(default_factory=list)
    """Estimates that take most of a picture's variation for noise."""
    uneven: list[NoiseModel] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    """What is plain to see, and was left as it is."""
    hot_pixels: list[int] = field(default_factory=list)
    stripes: list[float] = field(default_factory=list)
    unclipped: list[float] = field(default_factory=list)
    """The share by which undoing the clipping of white noise changed each picture's light."""
    shared: list[float] = field(default_factory=list)
    """The part of each plane's noise that an adjacent plane has too."""
    surveyed: list[NoiseModel] = field(default_factory=list)
    """Those of `noises` that stand for a whole channel of a stack."""
    own_levels: list[float] = field(default_factory=list)
    """For each frame whose noise is not that of its series, the ratio of the two."""
    unused_axes: list[int | str] = field(default_factory=list)
    """The values of `along` with which a stack's planes would help one another."""
    low_rank: list[int | str] = field(default_factory=list)
    """The values of `across` for which a stack's planes are mixtures of a few pictures."""
    turned: list[tuple[int, int, int]] = field(default_factory=list)
    """How many channels were turned into how many components, and how many stood alone."""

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
    def line(self) -> str:
        return noise_line(self.noises)

    @property
    def taken_for(self) -> list[str]:
        return [name for name in _GUESSES if name in self.guesses]

    def notes(self) -> list[str]:
        notes = [_GUESSES[name] for name in self.taken_for]
        if self.declined:
            notes.append(self._no_noise())
        notes += self._doubts()
        if self.uneven:
            ends = [noise.sigma * end for noise in self.uneven for end in noise.level_range]
            notes.append(f"the noise is uneven, with sigma from {min(ends):.3g} to {max(ends):.3g}")
        explained = (
            {"hot_pixels"} if {"impulses", "speckle", "glare"} & set(self.guesses) else set()
        )
        notes += [hint for name, hint in _HINTS.items() if name in set(self.hints) - explained]
        if self.hot_pixels:
            notes.append(f"found {counted(sum(self.hot_pixels), 'hot or dead pixel')}")
        if self.stripes:
            largest = max(self.stripes)
            notes.append(
                f"{REMOVED_STRIPES} of sigma {largest:.3g}" if largest else "found no stripes"
            )
        if abs(worst := max(self.unclipped, key=abs, default=0)) > _NOTABLE_LIGHT:
            where = " in one plane" if len(self.unclipped) > 1 else ""
            notes.append(
                f"its noise is taken to be clipped at black, and undoing that changes the light by "
                f"{worst:+.0%}{where}; `noise='poisson'` keeps it"
            )
        if self.shared and (shared := median(self.shared)) > _NOTABLY_SHARED:
            notes.append(
                f"adjacent planes share {shared:.0%} of their noise, as with a fixed pattern or "
                "repeated frames; neighbours help only with the rest"
            )
        if self.own_levels:
            notes.append(
                "the noise changes along the series, so some frames have an estimate of their own; "
                "`noise` or `sigma` gives them all the same"
            )
        for channels, components, alone in dict.fromkeys(self.turned):
            others = f", and {alone} alone" if alone else ""
            notes.append(
                f"{channels} channels are denoised as {counted(components, 'component')}{others}"
            )
        if self.low_rank and any(noise.sigma for noise in self.noises):
            notes.append(
                f"its planes are mixtures of a few; `across={self.low_rank[0]!r}` uses that"
            )
        if self.unused_axes and any(noise.sigma for noise in self.noises):
            choices = " or ".join(f"`along={axis!r}`" for axis in self.unused_axes)
            notes.append(f"this stack is denoised plane by plane; {choices} uses neighbours too")
        return notes

    def _doubts(self) -> list[str]:
        if unsure := [noise for noise in self.noises if noise.sigma and noise.belief < 1]:
            least = min(unsure, key=lambda noise: noise.belief)
            where = " in one plane" if len(self.noises) > 1 else ""
            return [
                f"what looks like noise may be the picture's own texture, so only "
                f"{min(max(least.belief, 0.01), 0.99):.0%} of it is removed{where}; "
                f"`noise={least.kind!r}` removes it all, and `sigma=0` none"
            ]
        if self.drowned:
            return [
                "most of the picture's variation is taken for noise; if it is texture, "
                "`strength=0.5` keeps more of it"
            ]
        return []

    def _no_noise(self) -> str:
        likeliest = max(self.declined, key=lambda noise: noise.sigma)
        where, advice = "", "give `sigma`"
        if len(self.noises) > 1:
            parts = "channels" if self.surveyed else "planes"
            where = f" in {len(self.declined)} of {len(self.noises)} {parts}"
        if likeliest.sigma:
            takes = f"which takes sigma {likeliest.sigma:.3g}"
            advice = f"try `noise={likeliest.kind!r}`, {takes} unless you add `sigma`"
        return f"no noise was found{where}, so none is removed; if you see some, {advice}"
