"""Learning a prior from clean rasters."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wpdenoise.companions.library import Collector
from wpdenoise.errors import PriorError
from wpdenoise.pictures.layout import plain_places
from wpdenoise.pictures.picture import Picture, read_picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.priors.fitting import fit_prior
from wpdenoise.priors.stored import Prior
from wpdenoise.scheduler import scheduling


def learn_prior(
    rasters: Iterable[Raster], d_max: int, *, resize: bool, seed: int, examples: bool
) -> Prior:
    collector = Collector(np.random.default_rng(seed))

    def pictures() -> Iterator[Picture]:
        for raster in rasters:
            if raster.samples.dtype == bool:
                raster = replace(raster, samples=raster.samples * np.uint8(255))
            for place in plain_places(raster):
                picture = read_picture(raster, place)
                if examples:
                    collector.add(picture.pixels, picture.valid)
                yield picture

    with scheduling(1):
        prior = fit_prior(pictures(), d_max, resize=resize, seed=seed)
        library = collector.library()
    if examples and library is None:
        raise PriorError("no image has any detail to keep as an example")
    return replace(prior, library=library)
