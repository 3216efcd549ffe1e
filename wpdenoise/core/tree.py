"""The quadtree of nodes, and the full subtrees ``m`` that each stand for a basis.

Values per node are stored breadth-first along the first axis, each depth in Z-order. A tree is a
boolean array over the inner nodes: true where the node belongs to the tree and is split.
"""

import numpy as np


def node_count(depth: int) -> int:
    """Return the number of nodes down to and including `depth`; 0 for depth -1."""
    return (4 ** (depth + 1) - 1) // 3


def at_depth(depth: int) -> slice:
    """Return where the nodes of one depth lie in a breadth-first array."""
    return slice(node_count(depth - 1), node_count(depth))


def grouped(values: np.ndarray, depth: int) -> np.ndarray:
    """View values per coefficient as ``(nodes of that depth, coefficients of a node, ...)``."""
    return values.reshape(4**depth, -1, *values.shape[1:])


def sum_siblings(values: np.ndarray) -> np.ndarray:
    """Sum the values of one depth into their parents."""
    return values.reshape(-1, 4, *values.shape[1:]).sum(axis=1)


def reach(splits: np.ndarray, d_max: int) -> np.ndarray:
    """Return, per node, the product of `splits` over its ancestors.

    For a tree this says whether the node is in it; for split probabilities, how likely that is.
    """
    reached = np.ones((node_count(d_max), *splits.shape[1:]), splits.dtype)
    for depth in range(d_max):
        here = at_depth(depth)
        reached[at_depth(depth + 1)] = np.repeat(reached[here] * splits[here], 4, axis=0)
    return reached


def pruned(splits: np.ndarray, d_max: int) -> np.ndarray:
    """Turn a decision per inner node into a tree, by dropping decisions below a leaf."""
    return splits & reach(splits, d_max)[: len(splits)]


def leaves(tree: np.ndarray, d_max: int) -> np.ndarray:
    """Return whether each node is a leaf of the tree."""
    is_leaf = reach(tree, d_max)
    is_leaf[: len(tree)] &= ~tree
    return is_leaf


def leaf_depths(tree: np.ndarray, d_max: int) -> np.ndarray:
    """Return, per coefficient, the depth of the leaf that holds it."""
    depths = np.zeros((4**d_max, *tree.shape[1:]), np.uint8)
    for depth in range(d_max):
        grouped(depths, depth)[...] += tree[at_depth(depth)][:, None]
    return depths


def softplus(x: np.ndarray) -> np.ndarray:
    """Return ``ln(1 + e**x)``, also at ±inf."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def sigmoid(logits: np.ndarray) -> np.ndarray:
    """Return probabilities from log odds."""
    return 0.5 + 0.5 * np.tanh(0.5 * logits)


def logit(probabilities: np.ndarray) -> np.ndarray:
    """Return log odds; ±inf for probabilities 1 and 0."""
    with np.errstate(divide="ignore"):
        return np.log(probabilities) - np.log1p(-probabilities)
