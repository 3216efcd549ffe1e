"""A tile's posterior over trees, as text and as JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wpdenoise import TreePosterior
from wpdenoise.common.wording import counted
from wpdenoise.core import walsh
from wpdenoise.core.tree import at_depth, leaves, node_count
from wpdenoise.pipeline.wording import noise_line, noise_record

# Deeper levels would not fit a terminal.
_DEEPEST_PRINTED = 4


def split_maps(trees: TreePosterior, tile: tuple[int, int]) -> list[np.ndarray]:
    """Return ``g̃`` per depth, as grids over ``(j0, j1)``."""
    splits = trees.split_probabilities[tile]
    return [walsh.to_grid(splits[at_depth(depth)]) for depth in range(trees.d_max)]


def node_name(depth: int, index: int) -> tuple[int, int, int]:
    """Return the paper's ``(i, j0, j1)``."""
    j0, j1 = divmod(int(walsh.z_order(depth)[index]), 2**depth)
    return depth, j0, j1


def map_leaves(trees: TreePosterior, tile: tuple[int, int]) -> list[tuple[int, int, int]]:
    is_leaf = leaves(trees.map_tree[tile], trees.d_max)
    return [
        node_name(depth, int(index))
        for depth in range(trees.d_max + 1)
        for index in np.flatnonzero(is_leaf[at_depth(depth)])
    ]


def tree_record(trees: TreePosterior, tile: tuple[int, int]) -> dict[str, Any]:
    return {
        "noise": [noise_record(trees.noise)],
        "d_max": trees.d_max,
        "grid": trees.map_probability.shape,
        "tile": tile,
        "origin": [index * trees.stride for index in tile],
        "map_leaves": map_leaves(trees, tile),
        "map_probability": float(trees.map_probability[tile]),
        "split_probabilities": [grid.tolist() for grid in split_maps(trees, tile)],
    }


def _outline(trees: TreePosterior, tile: tuple[int, int], depth: int, index: int) -> Iterator[str]:
    name = "({},{},{})".format(*node_name(depth, index))
    node = node_count(depth - 1) + index
    if depth == trees.d_max:
        yield f"{name} leaf"
        return
    splits = trees.map_tree[tile][node]
    line = (
        f"{name} {'split' if splits else 'leaf '}  g~ {trees.split_probabilities[tile][node]:.3f}"
    )
    if not splits or depth + 1 == trees.d_max or depth == _DEEPEST_PRINTED:
        yield line + (
            "" if not splits else "  -> 4 leaves" if depth + 1 == trees.d_max else "  ..."
        )
        return
    yield line
    for child in range(4):
        first, *rest = _outline(trees, tile, depth + 1, 4 * index + child)
        yield ("`- " if child == 3 else "|- ") + first
        yield from (("   " if child == 3 else "|  ") + line for line in rest)


def tree_text(trees: TreePosterior, tile: tuple[int, int], prior: str) -> str:
    side, (top, left) = 2**trees.d_max, (index * trees.stride for index in tile)
    lines = [
        f"Tile {tile[0]},{tile[1]}: {side}x{side} pixels from row {top}, column {left}; "
        f"{prior} prior; {noise_line([trees.noise])}",
        "",
        f"MAP tree: {counted(len(map_leaves(trees, tile)), 'subband')}, "
        f"posterior probability {trees.map_probability[tile]:.4g}. Nodes are (depth,j0,j1).",
        *_outline(trees, tile, 0, 0),
    ]
    for depth, grid in enumerate(split_maps(trees, tile)[: _DEEPEST_PRINTED + 1]):
        lines += [
            "",
            f"g~ at depth {depth}"
            + (
                ": the probability that a node splits, if it is in the tree"
                if depth == 0
                else " (j0 down, j1 across)"
            ),
        ]
        lines += [" ".join(f"{value:.2f}" for value in row) for row in grid]
    if trees.d_max > _DEEPEST_PRINTED + 1:
        lines += ["", "Deeper levels are in --json and --plot."]
    return "\n".join(lines)
