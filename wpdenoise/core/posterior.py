"""The exact posterior over all Walsh packet bases of many tiles at once.

Every prior goes through this one recursion. docs/method.md maps each equation to its function.
"""

from dataclasses import dataclass

import numpy as np

from wpdenoise.core import walsh
from wpdenoise.core.tree import (
    at_depth,
    grouped,
    node_count,
    pruned,
    reach,
    softplus,
    sum_siblings,
)


@dataclass(frozen=True)
class Hyperparameters:
    """A prior over tiles. The last axis runs over tiles, or has length 1 if all share a value."""

    means: np.ndarray
    """``μ_s`` per depth, ``(d_max + 1, coefficients, tiles)``; one row if all depths share it."""
    variances: np.ndarray
    """``v_s`` for each level of a mixture, ``(levels, nodes, tiles)``."""
    split_logits: np.ndarray
    """``ln(g_s / (1 - g_s))``, ``(inner nodes, tiles)``."""
    log_weights: np.ndarray | None = None
    """The mixture's weights, ``(levels, nodes, 1)``; not needed for a single level."""

    @property
    def d_max(self) -> int:
        return walsh.depth_of(self.means.shape[1])

    def means_at(self, depth: int) -> np.ndarray:
        return self.means[min(depth, len(self.means) - 1)]


def footnote_means(mean_coefficients: np.ndarray) -> np.ndarray:
    """Return the paper's ``μ_s`` from the training tiles' mean coefficients.

    The footnote's ``μ_s`` is constant over a node, so only the node's first coefficient is not 0.
    """
    d_max = walsh.depth_of(len(mean_coefficients))
    means = np.zeros((d_max + 1, *mean_coefficients.shape), mean_coefficients.dtype)
    for depth in range(d_max + 1):
        step = 4 ** (d_max - depth)
        means[depth, ::step] = mean_coefficients[::step]
    return means


class Posterior:
    """The posterior of tiles, given their noisy `coefficients` ``(4**d_max, tiles)``.

    `noise_variance` is ``σ_ε²``: one number, or one per tile.
    """

    def __init__(
        self, coefficients: np.ndarray, prior: Hyperparameters, noise_variance: float | np.ndarray
    ) -> None:
        self.prior, self.noise_variance, self.d_max = prior, noise_variance, prior.d_max
        self._residuals = coefficients - prior.means
        self.energies = self._node_energies()
        self._total_variances = prior.variances + noise_variance
        self._level_gains = prior.variances / self._total_variances
        self.log_psi, self.responsibilities = self._node_evidence()
        self.gains = self._mixed(self._level_gains)
        self.split_probabilities, self.split_logits, self.log_evidence = self._sum_over_trees()

    def _residuals_at(self, depth: int) -> np.ndarray:
        return self._residuals[min(depth, len(self._residuals) - 1)]

    def _node_energies(self) -> np.ndarray:
        """Return ``|W_s y - μ_s|²``."""
        energies = np.empty(
            (node_count(self.d_max), self._residuals.shape[2]), self._residuals.dtype
        )
        np.square(self._residuals_at(self.d_max), out=energies[at_depth(self.d_max)])
        for depth in reversed(range(self.d_max)):
            if len(self._residuals) == 1:
                energies[at_depth(depth)] = sum_siblings(energies[at_depth(depth + 1)])
            else:
                residuals = grouped(self._residuals[depth], depth)
                energies[at_depth(depth)] = np.einsum("nkt,nkt->nt", residuals, residuals)
        return energies

    def _node_evidence(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Return ``ln ψ_s``, and for a mixture each level's posterior probability."""
        constant = np.log(self._total_variances)
        for depth in range(self.d_max):
            constant[:, at_depth(depth)] *= 4 ** (self.d_max - depth)
        if self.prior.log_weights is not None:
            constant = constant - 2 * self.prior.log_weights
        deviance = self.energies / self._total_variances
        deviance += constant
        deviance *= -0.5
        if len(deviance) == 1:
            return deviance[0], None
        peak = deviance.max(axis=0)
        deviance -= peak
        # Denormal numbers would slow every later product a hundredfold.
        np.maximum(deviance, np.log(np.finfo(deviance.dtype).tiny) / 2, out=deviance)
        shares = np.exp(deviance, out=deviance)
        total = shares.sum(axis=0)
        shares /= total
        return peak + np.log(total), shares

    def _mixed(self, per_level: np.ndarray) -> np.ndarray:
        if self.responsibilities is None:
            return per_level[0]
        if per_level.shape[2] == 1:
            return (per_level.transpose(1, 2, 0) @ self.responsibilities.swapaxes(0, 1))[:, 0]
        return np.einsum("lnt,lnt->nt", self.responsibilities, per_level)

    def _sum_over_trees(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return ``g̃_s`` and its log odds, ``(inner nodes, tiles)``, and ``ln ψ̃`` of the root.

        ``ψ̃_s = (1 - g_s) ψ_s + g_s Π ψ̃_child`` is taken as its larger term times a factor. All
        factors that are near 1 share one logarithm, which is the costly step.
        """
        prior = self.prior.split_logits
        logits, splits = np.empty_like(self.log_psi, shape=(2, len(prior), self.log_psi.shape[1]))
        less_stay, less_split = np.clip(prior, 0, np.inf), np.clip(prior, -np.inf, 0)
        divisor = 1 + np.exp(less_split - less_stay)
        log_psi_tilde = self.log_psi[at_depth(self.d_max)]
        for depth in reversed(range(self.d_max)):
            here = at_depth(depth)
            stay = self.log_psi[here] - less_stay[here]
            split = sum_siblings(log_psi_tilde) + less_split[here]
            against = np.exp(-np.clip(np.subtract(split, stay, out=logits[here]), -60, 60))
            np.divide(1, 1 + against, out=splits[here])
            factor = (1 + np.minimum(against, 1 / against)) / divisor[here]
            log_psi_tilde = np.maximum(stay, split) + np.log(factor)
        return splits, logits, log_psi_tilde[0]

    def log_probability(self, tree: np.ndarray) -> np.ndarray:
        """Return ``ln p(m | y)`` per tile, for a tree ``(inner nodes, tiles or 1)``."""
        terms = -softplus(np.where(tree, -self.split_logits, self.split_logits))
        return np.where(reach(tree, self.d_max)[: len(tree)], terms, 0).sum(axis=0)

    def map_tree(self) -> np.ndarray:
        """Return each tile's most probable tree: the same recursion, with max in place of sum."""
        splits = np.empty(self.split_logits.shape, bool)
        best = self.log_psi[at_depth(self.d_max)]
        for depth in reversed(range(self.d_max)):
            here = at_depth(depth)
            prior = self.prior.split_logits[here]
            stay, split = (
                self.log_psi[here] - softplus(prior),
                sum_siblings(best) - softplus(-prior),
            )
            splits[here], best = split > stay, np.maximum(stay, split)
        return pruned(splits, self.d_max)

    def _leaf_estimate(self, depth: int) -> np.ndarray:
        """Return the coefficients' mean, given that the nodes of this depth are leaves."""
        shrunk = grouped(self._residuals_at(depth), depth) * self.gains[at_depth(depth), None]
        return shrunk.reshape(self._residuals.shape[1:]) + self.prior.means_at(depth)

    def mean(self, tree: np.ndarray | None = None) -> np.ndarray:
        """Return the coefficients of ``δ*``; or, given a tree, of the estimate in that basis."""
        splits = self.split_probabilities if tree is None else tree
        # With shared means every r_s is a gain on one residual, so only the gains need averaging.
        shared = len(self._residuals) == 1
        if shared:
            average = np.array(
                np.broadcast_to(self.gains[at_depth(self.d_max)], self._residuals[0].shape)
            )
        else:
            average = self._leaf_estimate(self.d_max)
        for depth in reversed(range(self.d_max)):
            here = at_depth(depth)
            own = self.gains[here, None] if shared else grouped(self._leaf_estimate(depth), depth)
            below = grouped(average, depth)
            below -= own
            below *= splits[here, None]
            below += own
        if shared:
            average *= self._residuals[0]
            average += self.prior.means[0]
        return average

    def total_gain(self) -> np.ndarray:
        """Return the sum of the coefficients' gains per tile: how much of the noise is kept."""
        total = self.gains[at_depth(self.d_max)]
        for depth in reversed(range(self.d_max)):
            own = self.gains[at_depth(depth)] * 4 ** (self.d_max - depth)
            total = own + self.split_probabilities[at_depth(depth)] * (sum_siblings(total) - own)
        return total[0]

    def variance(self, scale: np.ndarray | None = None) -> np.ndarray:
        """Return the posterior variance of each pixel, ``(L, L, tiles)``.

        A node's basis functions have constant magnitude on disjoint blocks, so its share of the
        variance is one number per block. If the coefficients were whitened, `scale` gives the
        factors that undo it; the result is exact when they are equal within each tile.
        """
        d_max, tiles = self.d_max, self.energies.shape[1]
        scale = np.ones((4**d_max, 1), self.energies.dtype) if scale is None else scale
        gain_variance = np.maximum(self._mixed(self._level_gains**2) - self.gains**2, 0)

        def blocks(coefficients: np.ndarray, depth: int) -> np.ndarray:
            return walsh.inverse(grouped(coefficients * scale, depth).swapaxes(0, 1))

        def leaf_variance(depth: int) -> np.ndarray:
            here, power = at_depth(depth), grouped(scale**2, depth).mean(axis=1)
            within = self.gains[here] * self.noise_variance * power
            if self.responsibilities is None:
                return np.broadcast_to(within, (1, 1, 4**depth, tiles))
            return within + gain_variance[here] * blocks(self._residuals_at(depth), depth) ** 2

        mean, variance = self._leaf_estimate(d_max), leaf_variance(d_max)
        for depth in reversed(range(d_max)):
            split, own = self.split_probabilities[at_depth(depth)], self._leaf_estimate(depth)
            children = variance.reshape(*variance.shape[:2], -1, 4, tiles).mean(axis=3)
            children = children.repeat(2, axis=0).repeat(2, axis=1)
            between = split * (1 - split) * blocks(mean - own, depth) ** 2
            variance = (1 - split) * leaf_variance(depth) + split * children + between
            mean = own + (grouped(mean - own, depth) * split[:, None]).reshape(own.shape)
        return np.array(variance[:, :, 0])
