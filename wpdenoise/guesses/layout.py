"""Finding what the samples of a plane are, and so where its pictures lie."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.guesses.colour_table import ColourTable, find_colour_table
from wpdenoise.guesses.composite import GREY, Mixture, find_mixture, has_empty_channel, is_grey
from wpdenoise.guesses.enlarged import find_runs
from wpdenoise.guesses.interleaved import find_fields
from wpdenoise.guesses.mosaic import bayer_pattern, is_mosaic
from wpdenoise.pictures.picture import Picture, Place, read_picture
from wpdenoise.pictures.raster import Raster

_ALL = slice(None)
_SMALLEST_IN_COLOUR = 32


@dataclass(frozen=True)
class Layout:
    places: list[Place]
    mixture: Mixture | None
    """How to make the channels that have no picture of their own."""
    guesses: list[str]
    """What the plane was taken for, without being told."""
    table: ColourTable | None = None
    """If there is one, the places are those of its indices."""

    @property
    def key(self) -> Hashable:
        return tuple(place.key for place in self.places)

    @property
    def is_plain(self) -> bool:
        """Whether it holds nothing of its own plane's values, and so can serve another."""
        return (
            bool(self.places) and not (self.mixture or self.table) and self.places[0].runs is None
        )


def _colours(plane: Raster, composite: bool | None) -> tuple[list[slice], Mixture | None, bool]:
    """Return the channels of each picture, the mixture, and whether this is a composite."""
    singly = [slice(index, index + 1) for index in range(plane.samples.shape[2])]
    if not plane.is_colour or len(singly) != 3:
        return singly, None, False
    if is_grey(plane):
        return singly[:1], GREY, False
    if composite is False:
        return [_ALL], None, False
    if mixture := find_mixture(plane):
        return [singly[index] for index in mixture.stains], mixture, True
    if composite or has_empty_channel(plane.samples):
        return singly, None, True
    return [_ALL], None, False


def find_layout(
    plane: Raster,
    *,
    mosaic: bool | None = False,
    composite: bool | None = None,
    enlarged: bool = False,
    demosaics: bool = False,
    interleaved: bool | None = False,
    lut: bool | None = False,
) -> Layout:
    """Return the layout of one plane. What is None is guessed."""
    if plane.samples.dtype.kind == "c":
        singly = _colours(replace(plane, is_colour=False), None)[0]
        parts = [Place(_ALL, _ALL, each, part=part) for each in singly for part in ("real", "imag")]
        return Layout(parts, None, [])
    if plane.sensor:
        interleaved = False
        composite, enlarged = composite or False, False
        mosaic = bool(plane.sensor.pattern) if mosaic is None else mosaic
    groups, mixture, is_composite = _colours(plane, composite)
    is_rgb = plane.is_colour and plane.samples.shape[2] == 3 and not (mixture or plane.sensor)
    if lut is not False and is_rgb and (table := find_colour_table(plane)):
        grey = find_layout(table.undone(plane), enlarged=enlarged, interleaved=interleaved)
        return replace(grey, table=table, guesses=["lut"] * (lut is None) + grey.guesses)
    guesses = [] if composite else list(plane.guesses)
    guesses += ["composite"] if is_composite and composite is None else []
    is_single = len(groups) == 1 and groups[0] != _ALL
    if mosaic and groups == [_ALL]:
        raise ImageError("`mosaic` is for raw frames stored as grey, and this image is in colour")
    first = plane.samples[..., groups[0].start or 0]
    if (
        mosaic is None
        and is_single
        and (plane.is_mosaic or (is_mosaic(first, plane.mask) and find_runs(plane) is None))
    ):
        mosaic, guesses = True, [*guesses, "mosaic"]
    runs = find_runs(plane) if enlarged and not mosaic else None
    sites, pattern, mask = [(_ALL, _ALL)], None, mixture.holds if mixture else None
    if mosaic:
        pattern = plane.sensor.pattern if plane.sensor else None
        period = len(pattern) if pattern else 2
        if demosaics and is_single and min(first.shape) >= _SMALLEST_IN_COLOUR:
            pattern = pattern or bayer_pattern(first, plane.mask)
        else:
            pattern = None
        if pattern is None:
            every = (np.s_[i::period, j::period] for i, j in np.ndindex(period, period))
            sites = [site for site in every if plane.samples[site].size]
    is_plain = interleaved is not False and not (mosaic or runs)
    fields = find_fields(plane.samples, forced=bool(interleaved)) if is_plain else None
    if fields and not fields.shift:
        sites = [(slice(row, None, 2), _ALL) for row in (0, 1)]
    if fields and interleaved is None:
        guesses.append("shifted" if fields.shift else "interlaced")
    places = [
        Place(rows, columns, group, runs, mask, pattern, fields.shift if fields else 0)
        for group in groups
        for rows, columns in sites
    ]
    return Layout(places, mixture, [*guesses, "repeated"] if runs else guesses)


def plain_pictures(raster: Raster) -> Iterator[Picture]:
    """Yield the grey or RGB picture of each plane, or else its channels, with nothing guessed."""
    for plane in map(raster.plane, raster.planes()):
        if has_empty_channel(plane.samples):
            plane = replace(plane, is_colour=False)
        for group in _colours(plane, composite=False)[0]:
            yield read_picture(plane, Place(_ALL, _ALL, group))


def sites_side_by_side(raster: Raster, layout: Layout) -> Raster:
    """Return a mosaic's sites as one picture, for one noise model that serves them all."""

    def joined(sites: list[np.ndarray]) -> np.ndarray:
        return np.hstack([site[: min(map(len, sites))] for site in sites])

    mask = raster.mask
    return Raster(
        joined([place.of(raster.samples) for place in layout.places]),
        None if mask is None else joined([place.of_plane(mask) for place in layout.places]),
    )
