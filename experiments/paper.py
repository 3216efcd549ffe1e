"""The paper's two experiments, through the product's own core."""

import numpy as np
from numpy.random import Generator

from experiments.sampling import all_trees, perfect_tree, sample_tiles, sample_trees
from wpdenoise.core import walsh
from wpdenoise.core.posterior import Hyperparameters, Posterior
from wpdenoise.core.tree import at_depth, leaves
from wpdenoise.priors.paper import paper_hyperparameters

PRIOR_VARIANCE = 10.0
NOISE_VARIANCE = 4.0
KNOWN_TREE_RISK = PRIOR_VARIANCE * NOISE_VARIANCE / (PRIOR_VARIANCE + NOISE_VARIANCE)
# The paper's Table I: the average depth, by g.
PAPER_DEPTHS = {
    0.1: 0.0,
    0.2: 0.29,
    0.3: 0.957,
    0.4: 0.897,
    0.5: 2.318,
    0.6: 3.243,
    0.7: 3.974,
    0.8: 3.732,
    0.9: 4.452,
}


def prior_for(mean_image: np.ndarray, d_max: int, split_probability: float) -> Hyperparameters:
    """Return the paper's prior, from the mean training image box-resized to one tile."""
    side = 2**d_max
    tile = mean_image.reshape(side, len(mean_image) // side, side, -1).mean(axis=(1, 3))
    return paper_hyperparameters(walsh.forward(tile), PRIOR_VARIANCE, split_probability)


def _observe(
    prior: Hyperparameters, trees: np.ndarray, signals: int, noises: int, rng: Generator
) -> tuple[np.ndarray, Posterior]:
    """Draw signals for each tree and noise for each signal; return tiles and their posterior."""
    tiles = sample_tiles(prior, trees.repeat(signals, axis=1), rng).repeat(noises, axis=2)
    noisy = tiles + rng.normal(0, NOISE_VARIANCE**0.5, tiles.shape)
    return tiles, Posterior(walsh.forward(noisy), prior, NOISE_VARIANCE)


def mean_posteriors(mean_image: np.ndarray, rng: Generator) -> np.ndarray:
    """Experiment 1: return the mean ``p(m | y)``, by true tree and by candidate tree."""
    prior, trees = prior_for(mean_image, 2, 0.5), [tree[:, None] for tree in all_trees(2)]
    posteriors = (_observe(prior, true, 50, 50, rng)[1] for true in trees)
    return np.array(
        [
            [np.exp(posterior.log_probability(tree)).mean() for tree in trees]
            for posterior in posteriors
        ]
    )


def average_depths(trees: np.ndarray, d_max: int) -> np.ndarray:
    """Return each tree's mean leaf depth, as the footnote to Table I defines it."""
    is_leaf = leaves(trees, d_max)
    counts = np.array([is_leaf[at_depth(depth)].sum(axis=0) for depth in range(d_max + 1)])
    return np.arange(d_max + 1) @ counts / counts.sum(axis=0)


def bayes_risks(
    mean_image: np.ndarray, split_probability: float, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Experiment 2: return the losses of δ* and δ¹ to δ⁵ ``(6, 30 trees)``, and the depths."""
    prior = prior_for(mean_image, 5, split_probability)
    trees = sample_trees(prior, 30, rng)
    tiles, posterior = _observe(prior, trees, 10, 10, rng)
    bases = [None, *(perfect_tree(depth, 5)[:, None] for depth in range(1, 6))]
    losses = [
        np.mean((walsh.inverse(posterior.mean(basis)) - tiles) ** 2, axis=(0, 1)) for basis in bases
    ]
    return np.reshape(losses, (6, 30, -1)).mean(axis=2), average_depths(trees, 5)
