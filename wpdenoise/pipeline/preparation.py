"""From a plane to pictures that are ready for the engine. Every route goes through here."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.defects.hot_pixels import has_plain_hot_pixels, without_hot_pixels
from wpdenoise.defects.stripes import has_plain_stripes, without_stripes
from wpdenoise.guesses.layout import Layout, find_layout
from wpdenoise.guesses.markers import find_markers
from wpdenoise.nn.memory import keep_freed_memory
from wpdenoise.noise.assumed import assumed_noise, in_image_units
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pictures.picture import Picture, Region, read_picture, sheet_of
from wpdenoise.pictures.raster import Origin, Raster
from wpdenoise.pipeline.decision import decide
from wpdenoise.pipeline.levels import own_noise
from wpdenoise.pipeline.report import Assumed, Fact, Finding, Report
from wpdenoise.pipeline.treatment import Prepared, Treatment

# Defects that nobody asked about are looked for in the middle alone, which bounds the time.
_GLANCE = 384
_HINTS = (Fact.HAS_HOT_PIXELS, Fact.HAS_STRIPES)
# A plane's range lies beyond its stack's if it exceeds that by this share.
_BEYOND = 1 / 8


@dataclass(frozen=True)
class Part:
    """What a block of a plane must know of the rest."""

    ranges: np.ndarray
    """The whole plane's lowest and highest valid value, for each of the layout's places."""
    core: Region
    """The block without its halo."""


class Common(NamedTuple):
    """What the pictures at one place of all a channel's planes share."""

    treatment: Treatment
    range: tuple[float, float]
    """That of the sample."""
    usual: float
    """The usual `levels.fine_ratios`; or 0, if planes are to have no level of their own."""


class Channel(NamedTuple):
    layout: Layout
    commons: dict[Hashable, Common]
    """By a place's `key`."""


@dataclass(frozen=True)
class PreparedPlane:
    raster: Raster
    layout: Layout
    pictures: list[Prepared]
    report: Report


def layout_of(plane: Raster, options: Options) -> Layout:
    if plane.is_bilevel:
        return Layout([], None, [])
    if kept := [name for name in ("labels", "vectors") if name in plane.guesses]:
        return Layout([], None, [*kept])
    rules, noise = options.rules, options.noise
    composite, lut = options.composite, options.lut
    if options.sigma is not None or options.has_map or composite is not None or not rules.relative:
        lut = lut or False  # whoever gave those meant the colours
    if isinstance(noise, NoiseModel) and len(noise.levels) > 1 and noise.kind != "white":
        composite, lut = composite or False, lut or False  # a model of RGB would not fit them
    plane = replace(plane, is_colour=plane.is_colour and rules.colour)
    return find_layout(
        plane,
        mosaic=rules.mosaic,
        composite=composite,
        enlarged=rules.enlarged,
        demosaics=rules.demosaics,
        interleaved=rules.interleaved,
        lut=lut,
    )


def _core_of(picture: Picture, core: Region | None) -> Region | None:
    """Return a part of the plane in the picture's own rows and columns."""
    place = picture.place
    if core is None or place.is_moved:
        return None
    steps = place.rows.step or 1, place.columns.step or 1
    down, across = (
        slice(axis.start // step, min(size, -(-axis.stop // step)))
        for axis, step, size in zip(core, steps, picture.pixels.shape)
    )
    return down, across


def _read(plane: Raster, layout: Layout, part: Part | None) -> list[Picture]:
    plane = layout.table.undone(plane) if layout.table else plane
    ranges = part.ranges.tolist() if part else [(1, 0)] * len(layout.places)
    pictures = (
        read_picture(plane, place, (low, high) if low <= high else None)
        for place, (low, high) in zip(layout.places, ranges)
    )
    core = part.core if part else plane.core
    return [replace(picture, core=_core_of(picture, core)) for picture in pictures]


def options_for(plane: Raster, options: Options, layout: Layout | None = None) -> list[Options]:
    """Return the options for each of a plane's pictures, which differ if a profile has several."""
    if "phase" in plane.guesses and options.noise_kind == "rician":
        options = options.without_floor()
    places = layout.places if layout else [None]
    if options.profile is None:
        return [options] * len(places)
    models = options.profile.models_for(plane.typed_origin)
    if layout and layout.places:
        if 2 * len(models) == len(places) and layout.places[0].is_field:
            models = [each for each in models for _ in range(2)]
        counts = [plane.samples[..., place.channels].shape[2] for place in layout.places]
        fits = (each is None or len(each.levels) == count for each, count in zip(models, counts))
        if len(models) != len(counts) or not all(fits):
            raise ImageError(f"has other channels than {options.profile.name} describes")
    return [replace(options, noise=model or "auto") for model in models]


def _without_defects(picture: Picture, options: Options, report: Report) -> Picture:
    """Remove the defects that the options name, and note those of the others that are plain."""
    top, left = (max(0, side - _GLANCE) // 2 for side in picture.pixels.shape[:2])
    glance, looks = np.s_[top : top + _GLANCE, left : left + _GLANCE], options.sigma != 0
    if options.hot_pixels:
        picture, count = without_hot_pixels(picture)
        report.add(Fact.SHARP_STARS if count is None else Fact.HOT_PIXELS_FOUND, count)
    elif looks and has_plain_hot_pixels(picture.pixels[glance]):
        report.add(Fact.HAS_HOT_PIXELS)
    if options.stripes:
        picture, sigma = without_stripes(picture)
        report.add(Fact.STRIPES_REMOVED, sigma)
    elif looks and has_plain_stripes(picture.pixels[glance]):
        report.add(Fact.HAS_STRIPES)
    return picture


def mended_pictures(
    plane: Raster, layout: Layout, options: Options, report: Report, part: Part | None = None
) -> list[tuple[Picture, Picture]]:
    """Return each picture of a plane as it was read, and without its defects."""
    if options.sigma != 0:
        report.findings += [Finding(Fact.GUESS, name) for name in layout.guesses]
        if any(place.is_site for place in layout.places):
            report.add(Fact.SITES)
    if plane.is_bilevel:
        report.add(Fact.BILEVEL)
    mend = partial(_without_defects, options=options, report=report)
    return [(each, each.by_sites(mend)) for each in _read(plane, layout, part)]


def with_same_noise(picture: Picture, pictures: list[Picture]) -> list[Picture]:
    """The two parts of a complex channel have one model."""
    place = picture.place
    return [each for each in pictures if place.part and each.place.channels == place.channels] or [
        picture
    ]


def _with_own_markers(picture: Picture, common: Common, options: Options) -> Treatment:
    """A plane may have a marker that the survey's sample lacked."""
    (low, high), treatment, wanted = common.range, common.treatment, options.rules.markers
    margin = _BEYOND * (high - low)
    is_beyond = picture.clipping[0] < low - margin or picture.clipping[1] > high + margin
    if is_beyond and wanted is not False and not picture.place.pattern:
        markers = find_markers(picture, forced=bool(wanted))
        return replace(treatment, repairs=(markers, *treatment.repairs)) if markers else treatment
    return treatment


def _as_in_stack(
    pair: tuple[Picture, Picture], common: Common, options: Options, origin: Origin, report: Report
) -> Prepared:
    read, mended = pair
    treatment = _with_own_markers(mended, common, options)
    prepared = treatment.prepared(read, treatment.repaired(mended))
    treated, own = prepared.treated, None
    if options.profile and options.profile.describes(origin) and origin.plane != origin.channel:
        stated = options.noise, options.sigma, options.factor_on
        own = assumed_noise(treated, *stated, white=options.rules.only_white)[0]
    elif common.usual:
        own = own_noise(treated, treatment.noise, common.usual, options)
    if own is None:
        return prepared
    told = in_image_units(own, treated)
    report.add(Fact.OWN_LEVEL, Assumed(told, origin))
    return replace(prepared, treatment=replace(treatment, noise=own, told=told))


def prepare_plane(
    plane: Raster,
    options: Options,
    channel: Channel | None = None,
    part: Part | None = None,
    scheduler: Scheduler | None = None,
) -> PreparedPlane:
    """A picture takes its `channel`'s treatment, or else finds its own."""
    keep_freed_memory()
    layout = (
        channel.layout if channel and part else layout_of(plane, options_for(plane, options)[0])
    )
    if channel and channel.layout.is_plain and layout.is_plain:
        layout = channel.layout
    report, pictures, origin = Report(), [], plane.typed_origin
    pairs = mended_pictures(plane, layout, options, report, part)
    if channel:  # what is plain to see was told for the whole stack
        report.findings[:] = [each for each in report.findings if each.fact not in _HINTS]
    for (read, mended), own in zip(pairs, options_for(plane, options, layout)):
        common = channel.commons.get(read.place.key) if channel else None
        if common and part:  # the blocks of a plane must agree
            pictures.append(common.treatment.prepared(read, common.treatment.repaired(mended)))
        elif common:
            pictures.append(_as_in_stack((read, mended), common, own, origin, report))
        else:
            sheet = sheet_of(with_same_noise(mended, [each for _, each in pairs]))
            treatment, repaired = decide(sheet, own, report, scheduler)
            report.assumed.append(Assumed(treatment.told, origin))
            repaired = repaired if sheet is mended else treatment.repaired(mended)
            pictures.append(treatment.prepared(read, repaired))
    return PreparedPlane(plane, layout, pictures, report)
