"""The adaptive prior's network, in NumPy. `training.models.denoiser` is the same in torch."""

from collections.abc import Iterator
from functools import partial
from itertools import starmap
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from wpdenoise.common.errors import PriorError
from wpdenoise.nn.layers import (
    Bands,
    add_to,
    arcsinh,
    beside,
    cells_of,
    in_order,
    load_blocks,
    put,
    through_blocks,
)
from wpdenoise.nn.memory import aligned_empty
from wpdenoise.nn.rough import rough_log
from wpdenoise.nn.weights import Weights
from wpdenoise.nn.winograd import empty_band, inside
from wpdenoise.priors.conditions import IMAGE_CONDITIONS


class Strip(NamedTuple):
    """What the network is given for some rows of the tile grid."""

    whitened: np.ndarray
    """``(64 * channels, tiles)``."""
    conditions: np.ndarray
    """``(conditions, rows, columns)``."""
    told: tuple[np.ndarray, np.ndarray] | None = None
    """What companions add to the stem and to the fine stem, ``(tiles, features)``."""


class Network:
    def __init__(self, weights: Weights) -> None:
        if (taken := weights["condition.weight"].shape[1]) not in IMAGE_CONDITIONS.values():
            raise PriorError(f"these weights take {taken} conditions, and are for another release")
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

    def trunk(self, strips: Iterator[Strip], image_conditions: np.ndarray) -> Bands:
        """Yield each strip's features ``(rows, columns, width)``, from the top down."""
        bias = self.weights["stem.bias"] + self.weights["condition.weight"] @ image_conditions
        if self._blocks["fine"]:
            bands = self._with_fine(strips, bias)
        else:
            bands = map(partial(self._stem, bias=bias), strips)
        bands = through_blocks(self._blocks["before"], bands)
        if self._blocks["coarse"]:
            bands = self._with_coarse(bands)
        return map(in_order, through_blocks(self._blocks["after"], bands))

    def _stem(self, strip: Strip, bias: np.ndarray) -> np.ndarray:
        whitened, conditions, told = strip
        weight = np.column_stack([self.weights["stem.weight"], bias])
        features = aligned_empty(weight.shape[1], whitened.shape[1])
        signed, magnitude = features[: 2 * len(whitened)].reshape(2, *whitened.shape)
        arcsinh(np.multiply(whitened, 0.5, out=signed))
        rough_log(np.add(np.square(whitened, out=magnitude), 1, out=magnitude))
        put(features[2 * len(whitened) : -1], conditions)
        features[-1] = 1
        embedded = features.T @ weight.T
        if told is not None:
            embedded += told[0]
        _, rows, columns = conditions.shape
        band = empty_band(rows, columns, self.width)
        put(inside(band), embedded)
        return band

    def _fine_stem(self, strip: Strip) -> np.ndarray:
        """The fine branch has four cells for each tile."""
        responses = strip.whitened.T @ self.weights["fine_stem.weight"].T
        if strip.told is not None:
            responses += strip.told[1]
        _, rows, columns = strip.conditions.shape
        fine = empty_band(2 * rows, 2 * columns, responses.shape[1] // 4)
        put(cells_of(fine), arcsinh(responses))
        return fine

    def _merged(self, name: str, band: np.ndarray) -> np.ndarray:
        weight = self.weights[f"{name}.weight"]
        return cells_of(band).reshape(-1, weight.shape[1]) @ weight.T

    def _with_fine(self, strips: Iterator[Strip], bias: np.ndarray) -> Bands:
        def stems(strip: Strip) -> list[np.ndarray]:
            return [self._stem(strip, bias), self._fine_stem(strip)]

        def branch(pairs: Iterator[list[np.ndarray]]) -> Bands:
            return through_blocks(self._blocks["fine"], map(itemgetter(1), pairs))

        def merged(pair: list[np.ndarray], fine: np.ndarray) -> np.ndarray:
            add_to(inside(pair[0]), self._merged("fine_merge", fine))
            return pair[0]

        return starmap(merged, beside(map(stems, strips), branch))

    def _halved(self, band: np.ndarray) -> np.ndarray:
        merged = self._merged("down", band)
        rows = len(band) // 2 - 1
        coarse = empty_band(rows, len(merged) // rows, merged.shape[1])
        put(inside(coarse), merged)
        return coarse

    def _with_coarse(self, bands: Bands) -> Bands:
        def branch(bands: Bands) -> Bands:
            return through_blocks(self._blocks["coarse"], map(self._halved, bands))

        def merged(band: np.ndarray, coarse: np.ndarray) -> np.ndarray:
            up = self.weights["up.weight"]
            add_to(cells_of(band), inside(coarse).reshape(-1, up.shape[1]) @ up.T)
            return band

        return starmap(merged, beside(bands, branch))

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
        return np.maximum(hidden, np.zeros(len(by_tile), np.float32), out=hidden)

    def head(self, name: str, hidden: np.ndarray, count: int, channels: slice) -> np.ndarray:
        """Return `count` outputs for some channels, ``(count, channels * tiles)``."""
        weight = self.weights[f"{name}.weight"].reshape(count, -1, len(hidden))[:, channels]
        return (weight.reshape(-1, len(hidden)) @ hidden).reshape(count, -1)
