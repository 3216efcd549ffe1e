"""Putting a report's findings into words. Keywords stand in backticks."""

from collections.abc import Iterator
from statistics import median

from wpdenoise.common.wording import counted
from wpdenoise.guesses.table import GUESSES
from wpdenoise.pipeline.report import Fact, Report

_DEFECTS = {
    Fact.HAS_HOT_PIXELS: "it seems to have hot pixels; `hot_pixels=True` removes them",
    Fact.HAS_STRIPES: "it seems to have stripes or ripple; `stripes=True` removes them",
}
_REMARKS = {
    Fact.SITES: "each pixel of the mosaic's cell is denoised as a grey picture of its own",
    Fact.BILEVEL: "a bilevel image has no noise to remove, and is passed through",
    Fact.SIGNED: "signed values and phases are no magnitudes, and have no Rician floor to remove",
    Fact.SHARP_STARS: "its stars are too sharp to tell from hot pixels, so none is removed",
    Fact.DIM: "it is too dim for plain rounding, so each neighbourhood is rounded to keep its sum; "
    "`dtype='float32'` is smoother",
    Fact.ROUNDED: "whole numbers hold only part of what was gained; `dtype='float32'` holds it all",
    Fact.UNRELATED: "its channels have no structure in common, so each is denoised alone",
    Fact.ONLY_FRAME: "it is the only frame, so it has no neighbours",
}
# What looks like hot pixels is then the guess's own doing.
_EXPLAINING_OUTLIERS = {"impulses", "speckle", "glare"}
# No flag is suggested here: forcing a doubtful estimate harms as often as it helps.
_MEASURING = "two exposures of one scene, given to 'wpdenoise noise --pool', would measure it"
_NOTABLE_LIGHT = 0.03
_NOTABLY_SHARED = 0.15


def _of_the_verdict(report: Report) -> Iterator[str]:
    noises = report.noises
    where = " in part of it" if len(noises) > 1 else ""
    if report.values(Fact.DECLINED):
        part = where if report.has_noise else ""
        yield f"no noise was found{part}, so none is removed; {_MEASURING}"
    if beliefs := [noise.belief for noise in noises if noise.sigma and noise.belief < 1]:
        yield (
            f"what looks like noise may be the picture's own texture, so only "
            f"{min(max(min(beliefs), 0.01), 0.99):.0%} of it is removed{where}; {_MEASURING}"
        )
    if sigmas := [each.noise.sigma for each in report.values(Fact.OWN_LEVEL)]:
        yield (
            f"the noise changes along the series, so {counted(len(sigmas), 'plane')} got a level "
            f"of their own, with sigma from {min(sigmas):.3g} to {max(sigmas):.3g}"
        )


def _of_the_work(report: Report) -> Iterator[str]:
    yield from (text for fact, text in _REMARKS.items() if report.values(fact))
    if counts := report.values(Fact.HOT_PIXELS_FOUND):
        yield f"found {counted(sum(counts), 'hot or dead pixel')}"
    if sigmas := report.values(Fact.STRIPES_REMOVED):
        yield f"removed stripes of sigma {max(sigmas):.3g}" if max(sigmas) else "found no stripes"
    changes = report.values(Fact.UNCLIPPED)
    if changes and abs(usual := median(changes)) > _NOTABLE_LIGHT:
        yield (
            f"its noise is taken to be clipped at black, and undoing that changes the light by "
            f"{usual:+.0%}; `noise='poisson'` keeps it"
        )
    if (shares := report.values(Fact.SHARED)) and median(shares) > _NOTABLY_SHARED:
        yield (
            f"adjacent planes share {median(shares):.0%} of their noise, as with a fixed pattern "
            "or repeated frames; neighbours help only with the rest"
        )
    for channels, components, alone in dict.fromkeys(report.values(Fact.TURNED)):
        others = f", and {alone} alone" if alone else ""
        yield f"{channels} channels are denoised as {counted(components, 'component')}{others}"


def _hints(report: Report) -> Iterator[str]:
    is_explained = not _EXPLAINING_OUTLIERS.isdisjoint(report.taken_for)
    for fact, text in _DEFECTS.items():
        if report.values(fact) and not (fact is Fact.HAS_HOT_PIXELS and is_explained):
            yield text
    if not report.has_noise:
        return
    dependent = "but its planes are then no independent samples for a statistical test"
    if axes := report.values(Fact.UNUSED_AXIS):
        choices = " or ".join(f"`along={axis!r}`" for axis in axes)
        yield f"this stack is denoised plane by plane; {choices} removes more, {dependent}"
    elif across := report.values(Fact.LOW_RANK):
        yield f"its channels are mixtures of a few; `across={across[0]!r}` uses that, {dependent}"


def notes_of(report: Report) -> list[str]:
    guesses = (GUESSES[name] for name in report.taken_for)
    told = [f"{guess.meaning}; {guess.overruled_by} overrules" for guess in guesses]
    return [*told, *_of_the_verdict(report), *_of_the_work(report), *_hints(report)]
