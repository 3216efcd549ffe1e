"""The posterior over trees for every tile of one channel."""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.common.errors import OptionError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.core.tree import leaf_depths, node_count, reach
from wpdenoise.engine.passes import guided
from wpdenoise.engine.regions import plan_regions
from wpdenoise.engine.windows import Windows, span_of
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture
from wpdenoise.priors.base import TilePrior


@dataclass(frozen=True, eq=False)
class TreePosterior:
    """The posterior over trees, for a grid of tiles that starts at the image's top left.

    Inner nodes are listed by depth; within a depth the children of a node ``(j0, j1)`` follow each
    other as ``(2 j0, 2 j1)``, ``(2 j0, 2 j1 + 1)``, ``(2 j0 + 1, 2 j1)``, ``(2 j0 + 1, 2 j1 + 1)``.

    Attributes
    ----------
    d_max : int
        Tiles are ``2**d_max`` pixels wide.
    stride : int
        The distance between tiles, in pixels.
    noise : NoiseModel
        The noise that was assumed.
    split_probabilities : ndarray, shape (rows, columns, inner nodes)
        ``g̃_s``: the probability that a node splits, given that it is in the tree.
    map_tree : ndarray of bool, shape (rows, columns, inner nodes)
        The nodes that the most probable tree splits.
    map_probability : ndarray, shape (rows, columns)
        That tree's posterior probability.
    """

    d_max: int
    stride: int
    noise: NoiseModel
    split_probabilities: np.ndarray
    map_tree: np.ndarray
    map_probability: np.ndarray

    @property
    def map_depth(self) -> np.ndarray:
        """The depth of the most probable tree's leaves, averaged over coefficients, per tile."""
        return leaf_depths(np.moveaxis(self.map_tree, 2, 0), self.d_max).mean(axis=0)

    def probability(self, tree: np.ndarray) -> np.ndarray:
        """Return ``p(m | y)`` per tile, for a tree given like one entry of `map_tree`."""
        tree = np.asarray(tree, bool)
        if tree.shape != self.map_tree.shape[2:]:
            raise OptionError(f"`tree` must have shape {self.map_tree.shape[2:]}")
        factors = np.where(tree, self.split_probabilities, 1 - self.split_probabilities)
        return factors[..., reach(tree, self.d_max)[: len(tree)]].prod(axis=2)


def collect_trees(
    picture: Picture,
    noise: NoiseModel,
    prior: TilePrior,
    channel: int,
    stride: int | None,
    scheduler: Scheduler,
) -> TreePosterior:
    geometry, shape = prior.geometry, picture.pixels.shape[:2]
    windows = guided(Windows(picture, noise, prior.needs), prior, picture.everywhere, scheduler)
    d_max, stride = geometry.side.bit_length() - 1, stride or geometry.side
    grid = (-(-shape[0] // stride), -(-shape[1] // stride))
    splits = np.zeros((*grid, node_count(d_max - 1)), prior.needs.dtype)
    trees, probability = np.zeros(splits.shape, bool), np.zeros(grid)
    # Enough padding that a tile starts at each multiple of the stride inside the picture.
    geometry = replace(geometry, lead=-(-geometry.side // geometry.alignment) * geometry.alignment)
    for region in plan_regions(picture.everywhere, geometry, 1, 1):
        down, across = (span_of(axis, size, geometry) for axis, size in zip(region, shape))
        window = windows.cut(down, across)
        for batch in prior.posteriors(window, down.tiles(geometry), across.tiles(geometry)):
            index = np.arange(batch.posterior.log_evidence.size).reshape(
                -1, len(batch.rows), len(batch.columns)
            )
            if not 0 <= channel - batch.channel < len(index):
                continue
            wanted, places = [], []
            for tiles, span, axis in zip((batch.rows, batch.columns), (down, across), region):
                starts = np.array(tiles) * geometry.stride - span.core.start + axis.start
                wanted.append(
                    (starts >= axis.start) & (starts < axis.stop) & (starts % stride == 0)
                )
                places.append(starts[wanted[-1]] // stride)
            chosen, place = index[channel - batch.channel][np.ix_(*wanted)], np.ix_(*places)
            best = batch.posterior.map_tree()
            splits[place], trees[place] = (
                batch.posterior.split_probabilities.T[chosen],
                best.T[chosen],
            )
            probability[place] = np.exp(batch.posterior.log_probability(best))[chosen]
    return TreePosterior(d_max, stride, noise, splits, trees, probability)
