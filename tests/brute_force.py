"""The paper's model from its definitions: explicit matrices, and a sum over every tree."""

from itertools import product

import numpy as np


def w(i, j, n):
    """Definition 1."""
    if i == 0:
        return float(n == 0)
    return (w(i - 1, j // 2, n) + (-1) ** j * w(i - 1, j // 2, n - 2 ** (i - 1))) / np.sqrt(2)


def basis(node, d_max):
    """The rows of W_s that are not zero."""
    (i, j0, j1), side = node, 2**d_max
    shifts = range(0, side, 2**i)
    return np.array(
        [
            np.outer(
                [w(i, j0, n - k0) for n in range(side)], [w(i, j1, n - k1) for n in range(side)]
            ).ravel()
            for k0, k1 in product(shifts, shifts)
        ]
    )


def children(node):
    i, j0, j1 = node
    return [(i + 1, 2 * j0 + a, 2 * j1 + b) for a, b in product((0, 1), repeat=2)]


def nodes(d_max):
    """Breadth first, siblings together."""
    found = [(0, 0, 0)]
    for node in found:
        if node[0] < d_max:
            found.extend(children(node))
    return found


def trees(d_max, node=(0, 0, 0)):
    """Every tree below a node, as (leaves, inner nodes)."""
    found = [([node], [])]
    if node[0] < d_max:
        for below in product(*(trees(d_max, child) for child in children(node))):
            found.append(
                (
                    [s for leaves, _ in below for s in leaves],
                    [node, *(s for _, inner in below for s in inner)],
                )
            )
    return found


def leaf_posterior(y, rows, mean, variances, weights, noise):
    """Return a leaf's evidence, and its mean and variance per pixel."""
    residual, evidence, first, second = rows @ y - mean, 0, 0, 0
    for variance, weight in zip(variances, weights):
        total = variance + noise
        share = weight * np.prod(np.exp(-(residual**2) / (2 * total)) / np.sqrt(2 * np.pi * total))
        estimate = rows.T @ (mean + variance / total * residual)
        evidence += share
        first += share * estimate
        second += share * (estimate**2 + np.diag(rows.T @ rows) * variance * noise / total)
    return evidence, first / evidence, second / evidence - (first / evidence) ** 2


def posterior(y, d_max, means, variances, weights, g, noise):
    """Return the trees, their probabilities, and each one's mean and variance per pixel.

    The prior's parts are dicts by node.
    """
    leaf = {
        s: leaf_posterior(y, basis(s, d_max), means[s], variances[s], weights[s], noise)
        for s in nodes(d_max)
    }
    every = trees(d_max)
    joint = np.array(
        [
            np.prod([leaf[s][0] * (1 - g.get(s, 0)) for s in leaves])
            * np.prod([g[s] for s in inner])
            for leaves, inner in every
        ]
    )
    mean, variance = (
        np.array([sum(leaf[s][k] for s in leaves) for leaves, _ in every]) for k in (1, 2)
    )
    return every, joint / joint.sum(), mean, variance
