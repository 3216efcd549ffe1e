"""Looking at a raster's noise and trees, without denoising it."""

from collections import ChainMap
from dataclasses import replace
from typing import Any

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.scheduler import scheduling
from wpdenoise.engine.trees import TreePosterior, collect_trees
from wpdenoise.guesses.layout import sites_side_by_side
from wpdenoise.guesses.mosaic import SITES
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.noise.profile import VERSION, model_record, noise_record
from wpdenoise.options import PRIORS, Options, check_number
from wpdenoise.pictures.picture import Place
from wpdenoise.pictures.raster import Raster
from wpdenoise.pipeline.frames import Frames, channels_of
from wpdenoise.pipeline.preparation import layout_of, prepare_plane
from wpdenoise.pipeline.report import Assumed, Fact, Report
from wpdenoise.pipeline.series import inspect_stack


def noise_report(frames: Frames, options: Options) -> Report:
    """Report what denoising would assume."""
    with scheduling(1):
        found, planes = inspect_stack(frames, options)
        report = Report.total([found.report, *(plane.report for plane in planes)])
    if not report.assumed:
        origin = frames.load(frames.present[0])[0].typed_origin
        report.assumed.append(Assumed(white_noise(0, 1), origin))
    return report


def _models_of(frames: Frames, options: Options) -> dict[int, list[NoiseModel]]:
    """Return models that `denoise` takes back, so a guess never turns one into several.

    A mosaic gets one for all its colours, and a composite one for its RGB.
    """
    layout = layout_of(frames.load(frames.present[0])[0], options)
    is_in_colour, load = any(place.pattern for place in layout.places), frames.load
    copies = len(SITES) if is_in_colour and options.mosaic else 1
    if "mosaic" in layout.guesses and not is_in_colour:
        size = sites_side_by_side(load(frames.present[0])[0], layout).samples.shape[:2]
        frames = Frames(frames.numbers, size, lambda n: [sites_side_by_side(load(n)[0], layout)])
        options = replace(options, mosaic=False)
    elif "composite" in layout.guesses and layout.mixture and layout.places[1:]:
        options = replace(options, composite=False)
    models = {}
    for number, plane in zip(frames.present, inspect_stack(frames, options)[1]):
        told = [picture.treatment.told for picture in plane.pictures] or [white_noise(0, 1)]
        models[number] = told[:: 2 if "interlaced" in plane.layout.guesses else 1] * copies
    return models


def reusable_noises(raster: Raster, options: Options) -> list[NoiseModel]:
    with scheduling(1):
        channels = [_models_of(frames, options) for frames, _ in channels_of(raster, None)]
    return [model for _, models in sorted(ChainMap(*channels).items()) for model in models]


def _tiles_under(place: Place, shape: tuple[int, ...], stride: int) -> tuple[np.ndarray, ...]:
    """Return which of a picture's tiles lies under each of its plane's."""
    found = []
    for axis, part in enumerate((place.rows, place.columns)):
        pixels = np.arange(shape[axis]) // (part.step or 1)
        if place.runs:
            pixels = np.arange(len(place.runs[axis])).repeat(place.runs[axis])
        found.append(pixels[::stride] // stride)
    return np.ix_(*found)


def infer_trees(raster: Raster, options: Options, channel: int) -> tuple[TreePosterior, Report]:
    """Return the posterior for one channel of one plane; for RGB, an opponent one."""
    if raster.samples.ndim != 3:
        raise ImageError("trees are shown for one plane at a time, not for a stack")
    check_number("channel", channel, 0, raster.samples.shape[2] - 1, whole=True)
    if options.stride is None and "stride" in PRIORS[options.prior_name]:
        options = replace(options, stride=2**options.means.d_max if options.means else 8)
    with scheduling(1) as scheduler:
        plane = prepare_plane(raster.as_numbers(white=1), options)
        starts = [place.channels.start for place in plane.layout.places]
        number = starts.index(channel) if channel in starts else 0
        picture, noise = plane.pictures[number].treated, plane.pictures[number].treatment.noise
        told, channels = plane.pictures[number].treatment.told, picture.pixels.shape[2]
        if noise.sigma == 0:  # the model needs some noise: take that of rounding to 8 bits
            span = picture.clipping[1] - picture.clipping[0]
            told = noise = white_noise((span or 255) / 255 / 12**0.5, channels)
        prior = options.prior_for(picture, noise)
        trees = collect_trees(picture, noise, prior, channel % channels, options.stride, scheduler)
    tiles = _tiles_under(picture.place, raster.samples.shape, trees.stride)
    on_plane = replace(
        trees,
        noise=told,
        split_probabilities=trees.split_probabilities[tiles],
        map_tree=trees.map_tree[tiles],
        map_probability=trees.map_probability[tiles],
    )
    return on_plane, plane.report


def profile_of(report: Report) -> dict[str, Any]:
    """Return what `Profile.load` needs."""
    own = report.values(Fact.OWN_LEVEL)
    records = [
        noise_record(noise) | model_record(noise) | {"plane": origin.plane, "part": origin.part}
        for noise, origin in report.assumed + own
    ]
    return {"version": VERSION, "dtype": report.assumed[0].origin.types[0], "noise": records}
