"""The recursion and the blend, all differentiable. `wpdenoise.core` is the same in NumPy.

Coefficients are ``(planes, 64, tiles)``, and nodes ``(planes, 85, tiles)``.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from wpdenoise.core import walsh
from wpdenoise.priors.devices.functions import Functions
from wpdenoise.priors.network_prior import LARGEST_NOISE, OUTPUTS

_BY_DEPTH = (1, 4, 16, 64)


class Tree(NamedTuple):
    """The tree as matrices: which coefficients a node has, and which decisions make it a leaf."""

    members: Tensor
    sizes: Tensor
    paths: Tensor


@cache
def tree_on(device: torch.device) -> Tree:
    members = torch.cat([torch.eye(4**d).repeat_interleave(4 ** (3 - d), dim=1) for d in range(4)])
    sizes = members.sum(1, keepdim=True)
    ancestors = (members @ members[:21].T > 0) & (sizes < sizes[:21].T)
    paths = torch.cat([ancestors, torch.eye(85, 21)], dim=1)
    return Tree(*(each.to(device, torch.float32) for each in (members, sizes, paths)))


class Posterior(NamedTuple):
    mean: Tensor
    residual: Tensor
    """``W_s y - μ_s``."""
    gains: Tensor
    """Each node's, if it is a leaf."""
    odds: Tensor
    """``ln(g̃_s / (1 - g̃_s))``."""
    noise: Tensor
    """``σ_ε²``."""
    weight: Tensor
    """The tile's, in the blend."""


def _siblings(x: Tensor) -> Tensor:
    return x.unflatten(1, (-1, 4)).sum(2)


def posterior_from(
    tree: Tree,
    coefficients: Tensor,
    outputs: Tensor,
    doubt: Tensor,
    brightness: Tensor | None,
    functions: Functions,
    emphasis: float = 1.0,
) -> Posterior:
    """As `network_prior.posterior_from`."""
    means, log_variance, split, log_noise, sparsity, tint, trust = outputs.float().split(OUTPUTS, 1)
    if brightness is not None:
        means = means + (tint[:, :, None] * brightness.unflatten(1, (4, 16))).flatten(1, 2)
    residual = coefficients - means
    size = 1 + residual.square()
    log_variance = log_variance + functional.pad(sparsity * functions.log(size), (0, 0, 21, 0))
    noise = torch.exp(doubt * log_noise.clamp(-4, 4))
    least = functional.pad(size - LARGEST_NOISE**2 * noise.clamp(min=1), (0, 0, 21, 0)).detach()
    variance = torch.maximum(functions.exp(log_variance.clamp(-12, 16)), least)
    noise = emphasis * noise
    total = variance + noise
    log_psi = -0.5 * (tree.members @ residual.square() / total + tree.sizes * total.log())
    log_psis, splits = log_psi.split(_BY_DEPTH, dim=1), split.split(_BY_DEPTH[:3], dim=1)
    evidence = log_psis[3]
    logits: list[Tensor] = []
    for depth in (2, 1, 0):
        stay = log_psis[depth] - functional.softplus(splits[depth])
        parted = _siblings(evidence) - functional.softplus(-splits[depth])
        evidence = torch.logaddexp(stay, parted)
        logits.insert(0, parted - stay)
    odds = torch.cat(logits, dim=1).clamp(-25, 25)
    log_stay = -functional.softplus(odds)
    is_leaf = torch.exp(tree.paths @ torch.cat([-functional.softplus(-odds), log_stay], dim=1))
    gains = variance / total
    # What is removed is small beside a large coefficient, and so is its rounding error.
    removed = tree.members.T @ (is_leaf * noise / total) * residual
    return Posterior(coefficients - removed, residual, gains, odds, noise, trust.sigmoid() + 1e-3)


@cache
def _to_pixels(depth: int, device: torch.device) -> Tensor:
    return torch.tensor(walsh.tile_matrix(depth, "f").T, device=device)


def pixel_variance(posterior: Posterior, scale: Tensor) -> Tensor:
    """Return ``(planes, 8, 8, tiles)``, as `core.posterior.Posterior.variance` does."""
    gains = posterior.gains.split(_BY_DEPTH, dim=1)
    splits = posterior.odds.sigmoid().split(_BY_DEPTH[:3], dim=1)

    def by_node(values: Tensor, depth: int) -> Tensor:
        return values.unflatten(1, (4**depth, -1))

    def leaf_variance(depth: int) -> Tensor:
        power = by_node(scale.square(), depth).mean(2)
        return (gains[depth] * posterior.noise * power)[:, :, None, None]

    gain, variance, residual = gains[3], leaf_variance(3), posterior.residual * scale
    for depth in (2, 1, 0):
        own, split, side = gains[depth][:, :, None], splits[depth][:, :, None], 2 ** (3 - depth)
        beyond = by_node(gain, depth) - own
        blocks = _to_pixels(3 - depth, gain.device) @ (beyond * by_node(residual, depth))
        between = (split * (1 - split) * blocks.square()).unflatten(2, (side, side))
        children = by_node(variance, depth).mean(2).repeat_interleave(2, 2).repeat_interleave(2, 3)
        variance = torch.lerp(leaf_variance(depth), children, split[:, :, None]) + between
        gain = (own + split * beyond).flatten(1, 2)
    return variance[:, 0]


def _padded(blocks: Tensor, place: tuple[int, ...]) -> Tensor:
    """On Apple's GPUs, torch can corrupt what it pads if that has five axes."""
    return functional.pad(blocks.flatten(1, 2), place).unflatten(1, blocks.shape[1:3])


def blend(tiles: Tensor, weight: Tensor, window: Tensor) -> Tensor:
    """Average tiles ``(planes, 8, 8, rows, columns)`` at stride 4 into 4×4 blocks."""
    sums = weights = tiles.new_zeros(())
    for i, j in product((0, 1), repeat=2):
        quarter, place = (slice(4 * i, 4 * i + 4), slice(4 * j, 4 * j + 4)), (j, 1 - j, i, 1 - i)
        share = weight[:, None, None] * window[*quarter, None, None]
        sums = sums + _padded(tiles[:, *quarter] * share, place)
        weights = weights + _padded(share, place)
    return sums / weights
