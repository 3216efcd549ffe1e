"""Looking at a raster's noise and trees, without denoising it."""

from dataclasses import replace

import numpy as np

from wpdenoise.api.assumptions import layout_of, noise_of, stabilise
from wpdenoise.api.report import Report
from wpdenoise.engine.trees import TreePosterior, collect_trees
from wpdenoise.errors import ImageError
from wpdenoise.noise.model import white_noise
from wpdenoise.options import PRIORS, Options, check_number
from wpdenoise.pictures.layout import find_layout, plain_places, sites_side_by_side
from wpdenoise.pictures.picture import read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.scheduler import scheduling


def survey_noise(raster: Raster, options: Options, *, whole: bool = False) -> Report:
    """Report the noise that `denoise_raster` would assume for each picture.

    With `whole`, a guess never turns one model into several: a mosaic gets one for all its sites,
    and a composite one for its RGB.
    """
    if raster.samples.dtype.kind == "b":
        raster = replace(raster, samples=np.zeros_like(raster.samples, np.uint8))
    report = Report()
    with scheduling(1):
        for index in raster.planes():
            source, layout = raster, layout_of(raster, index, options)
            if whole and "mosaic" in layout.guesses:
                source = sites_side_by_side(raster, layout)
                layout = find_layout(source, ())
            elif whole and "composite" in layout.guesses and layout.mixture and layout.places[1:]:
                layout = layout_of(raster, index, replace(options, composite=False))
            report.guesses += layout.guesses
            for place in layout.places:
                noise_of(stabilise(read_picture(source, place), options), options, report)
    return report


def infer_trees(raster: Raster, options: Options, channel: int) -> TreePosterior:
    """Return the posterior for one channel of one plane, as stored; for RGB, an opponent one."""
    if raster.samples.ndim != 3:
        raise ImageError("trees are shown for one plane at a time, not for a stack")
    check_number("channel", channel, 0, raster.samples.shape[2] - 1, whole=True)
    if raster.samples.dtype.kind == "b":
        raster = replace(raster, samples=raster.samples.view(np.uint8))
    places = plain_places(replace(raster, is_colour=False) if options.needs.is_literal else raster)
    picture = read_picture(raster, places[channel if len(places) > 1 else 0])
    channels = picture.pixels.shape[2]
    if options.stride is None and "stride" in PRIORS[options.prior_name]:
        options = replace(options, stride=2**options.means.d_max if options.means else 8)
    with scheduling(1) as scheduler:
        noise = noise_of(picture, options, Report())
        if noise.sigma == 0:  # the model needs some noise: take that of rounding to 8 bits
            span = picture.clipping[1] - picture.clipping[0]
            noise = white_noise((span or 255) / 255 / 12**0.5, channels)
        prior = options.prior_for(picture, noise.sigma)
        return collect_trees(picture, noise, prior, channel % channels, options.stride, scheduler)
