"""A library of pieces of clean pictures, with an index of their patches."""

from dataclasses import dataclass

import numpy as np

from wpdenoise.companions.patches import SIDE, patch_sums, patches_at
from wpdenoise.core.colour import to_opponent

PIECE = 40
# Pieces overlap, so that every patch of a picture lies whole in one of them.
_STEP = PIECE - SIDE
MOST_PIECES, MOST_CELLS, MOST_IN_CELL = 1024, 1024, 1024
_PATCHES_PER_CELL = 400
_SAMPLE_PER_CELL = 40
_ROUNDS = 6
_AT_ONCE = 2**13
# Of its piece's range. A fainter patch has no shape but that of rounding.
_FAINTEST = 0.004
_SIGNATURE_BITS = 14


@dataclass(frozen=True, eq=False)
class Library:
    """docs/model.md describes the arrays."""

    pieces: np.ndarray
    centres: np.ndarray
    cell_sizes: np.ndarray
    corners: np.ndarray

    def shapes_at(self, corners: np.ndarray) -> np.ndarray:
        """Return patches in opponent channels, without their means, of unit brightness."""
        return _shapes(self.pieces.reshape(len(self.pieces), -1, PIECE), corners)


def _shapes(column: np.ndarray, corners: np.ndarray) -> np.ndarray:
    patches = to_opponent(patches_at(column, *np.divmod(corners, PIECE)).astype(np.float32))
    patches -= (patches @ np.full(SIDE * SIDE, SIDE**-2, np.float32))[..., None]
    lengths = np.sqrt(np.einsum("...p,...p->...", patches[0], patches[0]))
    return np.divide(patches, np.maximum(lengths, 1)[..., None], out=patches)


class Collector:
    """Keeps a bounded, varied sample of the pieces of a stream of pictures."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._is_colour = rng, False
        self._directions = rng.standard_normal(((PIECE // 4) ** 2, _SIGNATURE_BITS))
        self._pieces: np.ndarray = np.zeros((0, PIECE, PIECE, 3), np.uint8)
        self._signatures: np.ndarray = np.zeros(0, int)
        self._keys: np.ndarray = np.zeros(0)

    def add(self, pixels: np.ndarray, valid: np.ndarray | None) -> None:
        """Offer the whole, valid pieces of ``(H, W, 1 or 3)``."""
        if min(pixels.shape[:2]) < SIDE:
            return
        padding = [(0, max(0, PIECE - side)) for side in pixels.shape[:2]]
        if min(pixels.shape[:2]) < PIECE:
            pixels = np.pad(pixels, [*padding, (0, 0)], "symmetric")
            valid = None if valid is None else np.pad(valid, padding, "symmetric")
        self._is_colour |= pixels.shape[2] == 3
        tops, lefts = ([*range(0, side - PIECE, _STEP), side - PIECE] for side in pixels.shape[:2])
        columns = np.add.outer(lefts, range(PIECE))
        for top in tops:
            pieces = pixels[top : top + PIECE, columns].swapaxes(0, 1).astype(np.float64)
            if valid is not None:
                pieces = pieces[valid[top : top + PIECE, columns].all(axis=(0, 2))]
            self._offer(pieces[np.ptp(pieces.sum(axis=3), axis=(1, 2)) > 0])

    def _offer(self, pieces: np.ndarray) -> None:
        # Only shapes matter, so each piece is stretched to 8 bits, whatever its picture's depth.
        pieces = pieces - pieces.min(axis=(1, 2), keepdims=True)
        pieces = np.rint(pieces / pieces.max(axis=(1, 2, 3), keepdims=True, initial=0) * 255)
        outline = pieces.reshape(-1, PIECE // 4, 4, PIECE // 4, 4 * pieces.shape[3]).sum((2, 4))
        outline = outline.reshape(-1, len(self._directions))
        bits = (outline - outline.mean(axis=1, keepdims=True)) @ self._directions > 0
        self._signatures = np.append(self._signatures, bits @ 2 ** np.arange(_SIGNATURE_BITS))
        self._keys = np.append(self._keys, self._rng.random(len(pieces)))
        in_colour = np.broadcast_to(pieces.astype(np.uint8), (*pieces.shape[:3], 3))
        self._pieces = np.concatenate([self._pieces, in_colour])
        if len(self._keys) > 2 * MOST_PIECES:
            self._thin_out()

    def _thin_out(self) -> None:
        """Keep one piece of each signature before a second of any, and otherwise choose by lot."""
        order = np.lexsort((self._keys, self._signatures))
        signatures = self._signatures[order]
        turn = np.arange(len(order)) - np.searchsorted(signatures, signatures)
        kept = np.sort(order[np.argsort(turn + self._keys[order])[:MOST_PIECES]])
        self._pieces, self._signatures, self._keys = (
            each[kept] for each in (self._pieces, self._signatures, self._keys)
        )

    def library(self) -> Library | None:
        """Return the pieces with their index, or None if no picture had any detail."""
        self._thin_out()
        pieces = np.moveaxis(self._pieces[..., : 3 if self._is_colour else 1], 3, 0).copy()
        return indexed(pieces, self._rng) if pieces.size else None


def _distinct_corners(column: np.ndarray) -> np.ndarray:
    """Return the corners of the patches that lie within a piece and have detail, less twins."""
    grey = column.mean(axis=0)
    spread = patch_sums(grey**2) / SIDE**2 - (patch_sums(grey) / SIDE**2) ** 2
    rows, columns = np.nonzero(spread > (255 * _FAINTEST) ** 2)
    corners = (rows * PIECE + columns)[rows % PIECE <= PIECE - SIDE]
    salt = np.random.default_rng(0).integers(2**63, size=SIDE, dtype=np.uint64) | np.uint64(1)
    words = patches_at(column, *np.divmod(corners, PIECE)).view(np.uint64)
    hashes = ((words ^ words >> np.uint64(29)) * salt).sum(axis=(0, 2))
    return corners[np.sort(np.unique(hashes, return_index=True)[1])]


def indexed(pieces: np.ndarray, rng: np.random.Generator) -> Library | None:
    """Sort the patches of ``(channels, N, 40, 40)`` into cells of like shape, by k-means."""
    column = pieces.reshape(len(pieces), -1, PIECE)
    corners = rng.permutation(_distinct_corners(column))
    if not len(corners):
        return None
    count = min(MOST_CELLS, -(-len(corners) // _PATCHES_PER_CELL))

    def nearest(shapes: np.ndarray) -> np.ndarray:
        parts = range(0, len(shapes), _AT_ONCE // 8)
        return np.hstack([(shapes[i : i + _AT_ONCE // 8] @ centres.T).argmax(1) for i in parts])

    sample = _shapes(column, corners[: _SAMPLE_PER_CELL * count])[0]
    centres = sample[:count].copy()
    for _ in range(_ROUNDS):
        np.add.at(centres, nearest(sample), sample)
        centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-12
    parts = np.array_split(corners, -(-len(corners) // _AT_ONCE))
    cells = np.hstack([nearest(_shapes(column, part)[0]) for part in parts])
    order = np.argsort(cells, kind="stable")
    turn = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    order = order[turn < MOST_IN_CELL]
    sizes = np.bincount(cells[order], minlength=count)
    return Library(pieces, centres[sizes > 0], sizes[sizes > 0], corners[order].astype(np.int32))
