"""The paper's prior, to the letter."""

from collections.abc import Iterator

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.posterior import Hyperparameters, Posterior, footnote_means
from wpdenoise.core.tiling import tile_batches
from wpdenoise.core.tree import logit, node_count
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture
from wpdenoise.pictures.units import nominal_level
from wpdenoise.priors.base import (
    FirstPass,
    Needs,
    TileBatch,
    Window,
    coefficients_of,
    plain_geometry,
)
from wpdenoise.priors.stored import Prior, bundled_prior

# ln ψ grows with the square of the signal-to-noise ratio, and g̃ hangs on its differences.
NEEDS = Needs(dtype=np.float64)
_BATCH_COEFFICIENTS = 62_500


def paper_hyperparameters(
    mean_coefficients: np.ndarray, variance: float, split_probability: float
) -> Hyperparameters:
    """Return the paper's prior: the footnote's ``μ_s``, one ``σ²`` and one ``g``."""
    d_max = walsh.depth_of(len(mean_coefficients))
    return Hyperparameters(
        footnote_means(mean_coefficients[:, None]),
        np.full((1, node_count(d_max), 1), variance, np.float64),
        logit(np.full((node_count(d_max - 1), 1), split_probability, np.float64)),
    )


class PaperPrior:
    needs = NEEDS
    first_pass: FirstPass | None = None

    def __init__(self, hyperparameters: Hyperparameters, stride: int | None) -> None:
        self._hyperparameters = hyperparameters
        side = 2**hyperparameters.d_max
        self.geometry = plain_geometry(side, stride or side)

    def posteriors(
        self, window: Window, rows: range, columns: range, *, calibrated: bool = False
    ) -> Iterator[TileBatch]:
        side, plane = self.geometry.side, window.band(slice(None)).planes[0]
        for down, across in tile_batches(rows, columns, _BATCH_COEFFICIENTS // side**2 + 1):
            coefficients = coefficients_of(plane, down, across, self.geometry)
            yield TileBatch(down, across, Posterior(coefficients, self._hyperparameters, 1.0))


def for_picture(
    picture: Picture,
    noise: NoiseModel,
    *,
    means: Prior | None = None,
    stride: int | None = None,
    prior_variance: float | None = None,
    split_prob: float = 0.5,
) -> PaperPrior:
    stored, level = means or bundled_prior(), nominal_level(picture.pixels)
    variance = stored.variance * level**2 if prior_variance is None else prior_variance
    scaled = stored.means * level / noise.sigma, variance / noise.sigma / noise.sigma
    return PaperPrior(paper_hyperparameters(*scaled, split_prob), stride)
