"""The adaptive prior's network, in NumPy. `training.denoiser` is the same in torch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpdenoise.nn.layers import add_merged, arcsinh, bordered, cells_of, load_blocks, run_blocks
from wpdenoise.nn.memory import aligned_copy, aligned_empty
from wpdenoise.nn.weights import Weights

_STEM_TILES = 2048
_FINE_ROWS = 46


class Strip(NamedTuple):
    """What the network is given for some rows of the tile grid."""

    whitened: np.ndarray
    """``(64 * channels, tiles)``."""
    conditions: np.ndarray
    told: tuple[np.ndarray, np.ndarray] | None = None
    """What companions add to the stem and to the fine stem, ``(tiles, features)``."""


Inputs = Callable[[range], Strip]


class Network:
    def __init__(self, weights: Weights) -> None:
        self.weights = weights
        self._blocks = {
            name: load_blocks(weights, name) for name in ("fine", "before", "coarse", "after")
        }
        self.width = len(weights["stem.bias"])

    @property
    def reach(self) -> int:
        """How many tiles away a tile can change the outputs."""
        fine, before, coarse, after = (len(blocks) for blocks in self._blocks.values())
        return fine + 2 * (before + after) + (4 * coarse + 1 if coarse else 0)

    def trunk(
        self, inputs: Inputs, image_conditions: np.ndarray, rows: int, columns: int
    ) -> np.ndarray:
        """Return the features of every tile, ``(rows, columns, width)``."""
        x = bordered(rows, columns, self.width)
        told = self.weights["condition.weight"]  # a network may not take the last conditions
        bias = self.weights["stem.bias"] + told @ image_conditions[: told.shape[1]]
        for top in range(0, rows, _FINE_ROWS):
            self._stem(inputs, bias, x, range(top, min(top + _FINE_ROWS, rows)))
        run_blocks(self._blocks["before"], x)
        if self._blocks["coarse"]:
            self._add_coarse(x)
        run_blocks(self._blocks["after"], x)
        return x[1:-1, 1:-1]

    def _stem(self, inputs: Inputs, bias: np.ndarray, x: np.ndarray, band: range) -> None:
        """Fill a band of `x`. The fine branch has four cells per tile, too many to hold whole."""
        rows, columns = x.shape[0] - 2, x.shape[1] - 2
        fine_blocks = self._blocks["fine"]
        margin = len(fine_blocks)
        wide = range(max(0, band.start - margin), min(rows, band.stop + margin))
        if fine_blocks:
            if len(wide) % 2:  # convolution needs a multiple of four cells
                wide = (
                    range(wide.start, wide.stop + 1)
                    if wide.stop < rows
                    else range(wide.start - 1, rows)
                )
            filters = self.weights["fine_stem.weight"]
            fine = bordered(2 * len(wide), 2 * columns, len(filters) // 4)
        stem = self.weights["stem.weight"]
        step = max(1, _STEM_TILES // columns)
        for top in range(0, len(wide), step):
            strip = wide[top : top + step]
            whitened, conditions, told = inputs(strip)
            if fine_blocks:
                responses = whitened.T @ filters.T
                if told is not None:
                    responses += told[1]
                responses = responses.reshape(len(strip), columns, 2, -1)
                cells_of(fine)[top : top + step] = arcsinh(responses).swapaxes(1, 2)
            features = aligned_empty(stem.shape[1], whitened.shape[1])
            signed, magnitude = features[: 2 * len(whitened)].reshape(2, *whitened.shape)
            arcsinh(np.multiply(whitened, 0.5, out=signed))
            np.log(np.add(np.square(whitened, out=magnitude), 1, out=magnitude), out=magnitude)
            features[2 * len(whitened) :] = conditions
            embedded = (features.T @ stem.T).reshape(len(strip), -1)
            if told is not None:
                embedded += told[0].reshape(embedded.shape)
            first, last = max(strip.start, band.start), min(strip.stop, band.stop)
            if first < last:
                target = x[1 + first : 1 + last, 1:-1].reshape(last - first, -1)
                np.add(
                    embedded[first - strip.start : last - strip.start],
                    np.tile(bias, columns),
                    out=target,
                )
        if fine_blocks:
            run_blocks(fine_blocks, fine)
            cells = cells_of(fine)[band.start - wide.start : band.stop - wide.start]
            add_merged(
                cells, self.weights["fine_merge.weight"], x[1 + band.start : 1 + band.stop, 1:-1]
            )

    def _add_coarse(self, x: np.ndarray) -> None:
        cells, up = cells_of(x), self.weights["up.weight"]
        coarse = aligned_empty(len(cells) + 2, cells.shape[2] + 2, up.shape[1])
        coarse.fill(0)
        add_merged(cells, self.weights["down.weight"], coarse[1:-1, 1:-1])
        run_blocks(self._blocks["coarse"], coarse)
        halves = aligned_copy(up.reshape(2, -1, up.shape[1]).swapaxes(1, 2))
        for top in range(0, len(cells), 4):
            cells[top : top + 4] += coarse[1:-1, 1:-1][top : top + 4, None] @ halves

    def hidden(self, features: np.ndarray) -> np.ndarray:
        """Map a block of the trunk's features to the last hidden layer, ``(hidden + 1, tiles)``.

        The last row is all ones, for the heads' biases.
        """
        weight = self.weights["hidden.weight"]
        by_tile = features.reshape(-1, self.width)
        hidden = aligned_empty(len(weight) + 1, len(by_tile))
        np.matmul(weight, by_tile.T, out=hidden[:-1])
        hidden[:-1] += self.weights["hidden.bias"][:, None]
        hidden[-1] = 1
        return np.maximum(hidden, 0, out=hidden)

    def head(self, name: str, hidden: np.ndarray, count: int, channels: slice) -> np.ndarray:
        """Return `count` outputs for some channels, ``(count, channels * tiles)``."""
        weight = self.weights[f"{name}.weight"].reshape(count, -1, len(hidden))[:, channels]
        return (weight.reshape(-1, len(hidden)) @ hidden).reshape(count, -1)
