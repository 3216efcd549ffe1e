"""The generative model's trees and signals: drawn at random, or all listed."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.posterior import Hyperparameters
from wpdenoise.core.tree import at_depth, grouped, leaves, node_count, pruned, sigmoid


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


def perfect_tree(depth: int, d_max: int) -> np.ndarray:
    """Return ``m_i``, the tree whose leaves all lie at one depth."""
    return np.arange(node_count(d_max - 1)) < node_count(depth - 1)


def all_trees(d_max: int) -> Iterator[np.ndarray]:
    """Yield every tree, smallest first: 1, 2 and 17 of them for ``d_max`` 0, 1 and 2."""
    for decisions in sorted(product([False, True], repeat=node_count(d_max - 1)), key=sum):
        tree = np.array(decisions, bool)
        if np.array_equal(tree, pruned(tree, d_max)):
            yield tree
