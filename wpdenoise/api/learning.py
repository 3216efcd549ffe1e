"""Learning a prior from clean rasters."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wpdenoise.pictures.layout import plain_places
from wpdenoise.pictures.picture import read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.priors.fitting import fit_prior
from wpdenoise.priors.stored import Prior
from wpdenoise.scheduler import scheduling


def learn_prior(rasters: Iterable[Raster], d_max: int, *, resize: bool, seed: int) -> Prior:
    bytewise = (
        replace(each, samples=each.samples * np.uint8(255)) if each.samples.dtype == bool else each
        for each in rasters
    )
    pictures = (read_picture(each, place) for each in bytewise for place in plain_places(each))
    with scheduling(1):
        return fit_prior(pictures, d_max, resize=resize, seed=seed)
