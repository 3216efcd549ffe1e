"""Drawing trees and signals from the generative model."""

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.posterior import Hyperparameters
from wpdenoise.core.tree import at_depth, grouped, leaves, pruned, sigmoid


def sample_trees(prior: Hyperparameters, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw ``m ~ p(m)``, as ``(inner nodes, count)``."""
    draws = rng.random((len(prior.split_logits), count))
    return pruned(draws < sigmoid(prior.split_logits), prior.d_max)


def sample_tiles(prior: Hyperparameters, trees: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw ``x ~ p(x | m)`` for each tree, as ``(L, L, count)``."""
    is_leaf, count = leaves(trees, prior.d_max), trees.shape[1]
    variances = prior.variances[0]
    if prior.log_weights is not None:
        gumbel = rng.gumbel(size=(len(prior.variances), *is_leaf.shape))
        levels = np.argmax(prior.log_weights + gumbel, axis=0)
        variances = np.take_along_axis(prior.variances, levels[None], axis=0)[0]
    innovations = rng.standard_normal((4**prior.d_max, count))
    coefficients = np.zeros_like(innovations)
    for depth in range(prior.d_max + 1):
        here = at_depth(depth)
        drawn = grouped(innovations, depth) * np.sqrt(variances[here, None])
        drawn += grouped(prior.means_at(depth), depth)
        grouped(coefficients, depth)[...] += is_leaf[here, None] * drawn
    return walsh.inverse(coefficients)
