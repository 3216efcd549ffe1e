"""What was found and assumed in an image, and how to say it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options

_GUESSES = {
    "mosaic": "taken for a colour mosaic, so each site of its 2x2 cells is denoised alone; "
    "--no-mosaic overrules",
    "composite": "taken for grey or stains shown in colour, so each stain is denoised alone; "
    "--no-composite overrules",
    "linear": "taken for linear light of many stops, so its square root is denoised; "
    "--no-linear overrules",
    "repeated": "its pixels are repeated, so it is denoised at its true size; "
    "--noise white overrules",
}
_DEFECTS = {
    "hot_pixels": "it seems to have hot pixels or other outliers; --hot-pixels removes them",
    "stripes": "it seems to have stripes along rows or columns; --stripes removes them",
}
_MOST_ROUNDING = 0.02


def unused_axes_note(flags: list[str], options: Options) -> list[str]:
    """Name the flags with which a stack's planes would help one another, if there are any."""
    if not flags or options.prior_name != "adaptive" or options.sigma == 0:
        return []
    return [f"this stack is denoised plane by plane; {' or '.join(flags)} uses neighbours too"]


@dataclass
class Report:
    """The report of one picture; or of several, added up."""

    noises: list[NoiseModel] = field(default_factory=list)
    declined: list[NoiseModel] = field(default_factory=list)
    """Estimates that were turned down as no noise."""
    guesses: list[str] = field(default_factory=list)
    defects: list[str] = field(default_factory=list)
    """Those that are plain to see, and were not to be repaired."""
    hot_pixels: list[int] = field(default_factory=list)
    stripes: list[float] = field(default_factory=list)
    rounding: list[float] = field(default_factory=list)
    """The share by which rounding to integers changed each sum."""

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
        return list(dict.fromkeys(self.guesses))

    def notes(self) -> list[str]:
        notes = [_GUESSES[name] for name in self.taken_for]
        if self.declined:
            notes.append(self._no_noise())
        notes += [_DEFECTS[name] for name in dict.fromkeys(self.defects)]
        if self.hot_pixels:
            count = sum(self.hot_pixels)
            notes.append(f"found {count} hot or dead pixel{'s' * (count != 1)}")
        if self.stripes:
            largest = max(self.stripes)
            notes.append(
                f"removed stripes of sigma {largest:.3g}" if largest else "found no stripes"
            )
        worst = max(self.rounding, key=abs, default=0)
        if abs(worst) > _MOST_ROUNDING:
            notes.append(
                f"rounding to integers changes the sum of the light by {worst:+.0%}"
                f"{' in one plane' * (len(self.rounding) > 1)}; --dtype float32 keeps it"
            )
        return notes

    def _no_noise(self) -> str:
        likeliest = max(self.declined, key=lambda noise: noise.sigma)
        planes = f" in {len(self.declined)} of {len(self.noises)} planes" * (len(self.noises) > 1)
        advice = f"try --noise {likeliest.kind}, which takes sigma {likeliest.sigma:.3g}, or "
        return (
            f"no noise was found{planes}, so none is removed; if you see some, "
            f"{advice * bool(likeliest.sigma)}give --sigma"
        )
