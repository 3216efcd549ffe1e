"""From a plane to pictures that are ready for the engine. Every route goes through here."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.nn.memory import keep_freed_memory
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pictures.hot_pixels import has_plain_hot_pixels, without_hot_pixels
from wpdenoise.pictures.layout import Layout, find_layout
from wpdenoise.pictures.picture import Picture, Region, read_picture, sheet_of
from wpdenoise.pictures.raster import Raster
from wpdenoise.pictures.stripes import has_plain_stripes, without_stripes
from wpdenoise.pipeline.decision import decide
from wpdenoise.pipeline.peers import Peers
from wpdenoise.pipeline.report import Report
from wpdenoise.pipeline.treatment import Prepared, Treatment

# Defects that nobody asked about are looked for in the middle alone, which bounds the time.
_GLANCE = 384


@dataclass(frozen=True)
class Part:
    """What a block of a plane must know of the rest."""

    layout: Layout | None
    ranges: np.ndarray
    """The whole plane's lowest and highest valid value, for each of the layout's places."""
    core: Region
    """The block without its halo."""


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
    composite = options.composite
    if isinstance(noise, NoiseModel) and len(noise.levels) > 1 and noise.kind != "white":
        composite = composite or False  # a model of RGB would not fit single stains
    plane = replace(plane, is_colour=plane.is_colour and rules.colour)
    return find_layout(
        plane,
        mosaic=rules.mosaic,
        composite=composite,
        enlarged=rules.enlarged,
        demosaics=rules.demosaics,
        interleaved=rules.interleaved,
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
    ranges = part.ranges.tolist() if part else [(1, 0)] * len(layout.places)
    pictures = (
        read_picture(plane, place, (low, high) if low <= high else None)
        for place, (low, high) in zip(layout.places, ranges)
    )
    core = part.core if part else plane.core
    return [replace(picture, core=_core_of(picture, core)) for picture in pictures]


def _with_profile(plane: Raster, options: Options, count: int) -> list[Options]:
    """Return the options for each of a plane's pictures, which differ if a profile has several."""
    if options.profile is None:
        return [options] * count
    models = options.profile.models_for(plane.origin, plane.samples.dtype)
    return [replace(options, noise=model) for model in models]


def _repair(picture: Picture, options: Options, report: Report) -> Picture:
    """Remove the defects that the options name, and note those of the others that are plain."""
    top, left = (max(0, side - _GLANCE) // 2 for side in picture.pixels.shape[:2])
    glance, looks = np.s_[top : top + _GLANCE, left : left + _GLANCE], options.sigma != 0
    if options.hot_pixels:
        picture, count = without_hot_pixels(picture)
        report.hot_pixels.append(count)
    elif looks and has_plain_hot_pixels(picture.pixels[glance]):
        report.hints.append("hot_pixels")
    if options.stripes:
        picture, sigma = without_stripes(picture)
        report.stripes.append(sigma)
    elif looks and has_plain_stripes(picture.pixels[glance]):
        report.hints.append("stripes")
    return picture


def repaired_pictures(
    plane: Raster, layout: Layout, options: Options, report: Report, part: Part | None = None
) -> list[tuple[Picture, Picture]]:
    """Return each picture of a plane as it was read, and without its defects."""
    if options.sigma != 0:
        report.guesses += layout.guesses
        if any(place.is_site for place in layout.places):
            report.hints.append("sites")
    if plane.is_bilevel:
        report.hints.append("bilevel")
    repair = partial(_repair, options=options, report=report)
    return [(each, each.by_sites(repair)) for each in _read(plane, layout, part)]


def with_same_noise(picture: Picture, pictures: list[Picture]) -> list[Picture]:
    """The two parts of a complex channel have one model."""
    place = picture.place
    return [each for each in pictures if place.part and each.place.channels == place.channels] or [
        picture
    ]


def prepare_plane(
    plane: Raster,
    options: Options,
    shared: Mapping[Hashable, Treatment] | None = None,
    part: Part | None = None,
    scheduler: Scheduler | None = None,
    peers: Peers | None = None,
) -> PreparedPlane:
    """A picture takes the treatment `shared` under its place's `key`, or else finds its own."""
    keep_freed_memory()
    options = _with_profile(plane, options, 1)[0]
    layout = (part and part.layout) or layout_of(plane, options)
    report, pictures = Report(), []
    found = repaired_pictures(plane, layout, options, report, part)
    stated = _with_profile(plane, options, len(found))
    if options.profile:
        if 2 * len(stated) == len(found) and layout.places[0].is_field:
            stated = [each for each in stated for _ in range(2)]
        described = [len(each.noise.levels) for each in stated]  # type: ignore[union-attr]
        if described != [read.pixels.shape[2] for read, _ in found]:
            raise ImageError(f"has other channels than {options.profile.name} describes")
    every = [mended for _, mended in found]
    for (read, mended), own in zip(found, stated):
        treatment = (shared or {}).get(read.place.key)
        treatment = treatment or decide(
            sheet_of(with_same_noise(mended, every)), own, report, scheduler, peers
        )
        pictures.append(treatment.applied(read, mended))
    report.origins += [(*plane.origin, plane.samples.dtype.name)] * len(report.noises)
    return PreparedPlane(plane, layout, pictures, report)
