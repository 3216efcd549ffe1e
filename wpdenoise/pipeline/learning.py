"""Learning a prior from clean rasters."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wpdenoise.common.errors import PriorError
from wpdenoise.common.scheduler import scheduling
from wpdenoise.companions.library import Collector
from wpdenoise.guesses.layout import plain_pictures
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.raster import Raster
from wpdenoise.priors.fitting import fit_prior
from wpdenoise.priors.stored import Prior


def learn_prior(
    rasters: Iterable[Raster], d_max: int, *, resize: bool, seed: int, examples: bool
) -> Prior:
    collector = Collector(np.random.default_rng(seed))

    def pictures() -> Iterator[Picture]:
        for raster in rasters:
            for picture in plain_pictures(raster.as_numbers(white=255)):
                if examples:
                    collector.add(picture.pixels, picture.valid)
                yield picture

    with scheduling(1):
        prior = fit_prior(pictures(), d_max, resize=resize, seed=seed)
        library = collector.library()
    if examples and library is None:
        raise PriorError("no image has any detail to keep as an example")
    return replace(prior, library=library)
