"""Judging a stack once: one layout, one noise and one treatment for each of its channels."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import median_low

import numpy as np

from wpdenoise.guesses.layout import Layout
from wpdenoise.noise.assumed import level_ratio
from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pictures.picture import Picture, sheet_of
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.decision import Runs, decide
from wpdenoise.pipeline.frames import Frames
from wpdenoise.pipeline.levels import fine_ratios, is_far, quiet, stands_out
from wpdenoise.pipeline.preparation import (
    Channel,
    Common,
    layout_of,
    mended_pictures,
    options_for,
    with_same_noise,
)
from wpdenoise.pipeline.report import Assumed, Fact, Report
from wpdenoise.pipeline.sampling import SIDE, Sample, are_alike, sample_of

# With this share of the planes at other levels, the stack is judged on the rest.
_MOST_UNUSUAL = 0.25
# A single picture's estimate is this far above the measured noise only if texture misleads it.
_MISLED = 1.35
# In pixels. A smaller plane cannot be judged by itself.
_FEWEST_ALONE = 24 * 24
_OF_SINGLE_PLANES = (Fact.HOT_PIXELS_FOUND, Fact.SHARP_STARS, Fact.STRIPES_REMOVED)


@dataclass(frozen=True)
class Survey:
    channels: dict[Hashable, Channel] = field(default_factory=dict)
    """By `channel_of`. It has none if each plane is to be judged by itself."""
    report: Report = field(default_factory=Report)

    def is_steady(self, frames: int) -> bool:
        commons = (each for channel in self.channels.values() for each in channel.commons.values())
        return any(common.treatment.steady_from <= frames for common in commons)


def channel_of(plane: Raster) -> Hashable:
    return plane.origin.channel, plane.origin.part


def _fine_ratios(treated: Picture, count: int, noise: NoiseModel) -> list[np.ndarray]:
    """Return those of each picture of a sheet."""
    edges = np.linspace(0, len(treated.pixels), count + 1).astype(int)
    return [
        fine_ratios(treated.part((slice(*rows), slice(None))), noise) for rows in pairwise(edges)
    ]


def _common(pictures: list[Picture], runs: Runs, options: Options, report: Report) -> Common:
    sheet, findings = sheet_of(pictures), Report()
    treatment, repaired = decide(sheet, options, findings, runs=runs)
    noise, usual = treatment.noise, 0.0
    is_free = options.finds_noise and options.sigma is None and options.noise_kind != "rician"
    if is_free and not sheet.place.pattern:
        treated = treatment.prepared(sheet, repaired).treated
        ratios = _fine_ratios(treated, len(pictures), noise)
        usual = median_low(map(quiet, ratios))
        typical = [each for each, own in zip(pictures, ratios) if not stands_out(own, usual)]
        is_mixed = noise.is_uneven and len(typical) < (1 - _MOST_UNUSUAL) * len(pictures)
        if noise.source == "measured":
            alone = estimate(treated, "auto", halvings=0)
            usual *= level_ratio(alone, noise, treated) * options.factor_on(noise) < _MISLED
            is_mixed = sum(is_far(each, usual) for each in ratios) > _MOST_UNUSUAL * len(ratios)
        if is_mixed and typical:
            return _common(typical, (), options, report)
    report += findings
    return Common(treatment, sheet.clipping, usual)


def _channel(sample: Sample, options: Options, report: Report) -> Channel:
    first = sample.blocks[0]
    first = replace(first, origin=first.typed_origin._replace(plane=first.origin.channel))
    layouts = [layout_of(block, options_for(first, options)[0]) for block in sample.blocks]
    votes = Counter(layout.key for layout in layouts)
    layout = max(layouts, key=lambda each: votes[each.key])
    seen, pictures = Report(), defaultdict[Hashable, list[Picture]](list)

    def mended(block: Raster, own: Layout) -> dict[Hashable, list[Picture]]:
        every = [picture for _, picture in mended_pictures(block, own, options, seen)]
        return {each.place.key: with_same_noise(each, every) for each in every}

    for block, own in zip(sample.blocks, layouts):
        if own.key == layout.key or (own.is_plain and layout.is_plain):
            for key, each in mended(block, own if own.key == layout.key else layout).items():
                pictures[key] += each
    report.findings += [each for each in seen.findings if each.fact not in _OF_SINGLE_PLANES]
    runs = [[[mended(block, layout) for block in run] for run in axis] for axis in sample.runs]
    commons = {}
    for (key, each), own_options in zip(pictures.items(), options_for(first, options, layout)):
        own_runs = [[[frame[key][0] for frame in run] for run in axis] for axis in runs]
        commons[key] = _common(each, own_runs, own_options, report)
        report.assumed.append(Assumed(commons[key].treatment.told, first.origin))
    return Channel(layout, commons)


def survey(frames: Frames, options: Options, *, is_one: bool = False, side: int = SIDE) -> Survey:
    """Frames that are not alike stand alone, unless the caller knows that the stack `is_one`."""
    if not is_one and len(frames.present) == 1:
        return Survey()
    sample = sample_of(frames, side)
    profile = options.profile
    is_listed = (
        profile
        and len(profile.models) >= len(frames.present) > 1
        and all(profile.describes(each.origin) for each in sample.blocks)
    )
    is_tiny = frames.size[0] * frames.size[1] < _FEWEST_ALONE
    if not (is_one or ((is_tiny or are_alike(sample)) and not is_listed)):
        return Survey()
    found = Survey()
    for key in dict.fromkeys(map(channel_of, sample.blocks)):
        blocks = [block for block in sample.blocks if channel_of(block) == key]
        runs = [[run for run in axis if channel_of(run[0]) == key] for axis in sample.runs]
        if not (options.finds_noise or is_one):
            runs = []
        found.channels[key] = _channel(Sample(blocks, runs), options, found.report)
    return found
