"""What is taken to be true of a picture: as the options say, or else as it seems."""

from dataclasses import replace

import numpy as np

from wpdenoise.api.report import Report
from wpdenoise.noise.assumed import assumed_noise, in_image_units, root_inflates_noise
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pictures.hot_pixels import has_plain_hot_pixels, without_hot_pixels
from wpdenoise.pictures.layout import Layout, find_layout
from wpdenoise.pictures.linear import find_stabiliser
from wpdenoise.pictures.picture import Picture, range_of
from wpdenoise.pictures.raster import Raster
from wpdenoise.pictures.stripes import has_plain_stripes, without_stripes

# Defects that nobody asked about are looked for in the middle alone, which bounds the time.
_GLANCE = 384


def layout_of(raster: Raster, index: tuple[int, ...], options: Options) -> Layout:
    if options.needs.is_literal:
        raster = replace(raster, is_colour=False)
        return find_layout(raster, index, mosaic=bool(options.mosaic))
    composite, noise = options.composite, options.noise
    is_rgb_model = isinstance(noise, NoiseModel) and len(noise.levels) > 1 and noise.kind != "white"
    if composite is None and is_rgb_model:  # it would not fit single stains
        composite = False
    repeats = not options.states_white_noise or isinstance(options.noise, NoiseModel)
    return find_layout(raster, index, mosaic=options.mosaic, composite=composite, repeats=repeats)


def repair(picture: Picture, options: Options, report: Report) -> Picture:
    """Remove the defects that the options name, and note those of the others that are plain."""
    top, left = (max(0, side - _GLANCE) // 2 for side in picture.pixels.shape[:2])
    glance, looks = np.s_[top : top + _GLANCE, left : left + _GLANCE], options.sigma != 0
    if options.hot_pixels:
        picture, count = without_hot_pixels(picture)
        report.hot_pixels.append(count)
    elif looks and has_plain_hot_pixels(picture.pixels[glance]):
        report.defects.append("hot_pixels")
    if options.stripes:
        picture, sigma = without_stripes(picture)
        report.stripes.append(sigma)
    elif looks and has_plain_stripes(picture.pixels[glance]):
        report.defects.append("stripes")
    return picture


def stabilise(picture: Picture, options: Options) -> Picture:
    if options.linear is False or options.states_white_noise or options.needs.is_literal:
        return picture
    curve = find_stabiliser(picture.pixels, picture.valid, forced=bool(options.linear))
    if curve is None:
        return picture
    roots = curve.apply(picture.pixels)
    stabilised = replace(picture, pixels=roots, clipping=range_of(roots), stabiliser=curve)
    return stabilised if options.linear or not root_inflates_noise(picture, stabilised) else picture


def noise_of(picture: Picture, options: Options, report: Report) -> NoiseModel:
    noise, declined = assumed_noise(
        picture, options.noise, options.sigma, options.strength, white=options.needs.is_literal
    )
    report.noises.append(in_image_units(noise, picture))
    if declined is not None:
        report.declined.append(in_image_units(declined, picture))
    if picture.stabiliser and noise.sigma and options.linear is None:
        report.guesses.append("linear")
    return noise
