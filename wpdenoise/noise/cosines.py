"""What Walsh energies cannot show: a codec's blocks, and the floor under smooth detail."""

import numpy as np

COSINE_FEATURES = 23
_FLOOR = 1e-6
# A grid that is this far off meets neither JPEG's blocks nor those of half their size.
_OFF_GRID = 3


def _cosine_basis(side: int) -> np.ndarray:
    basis = np.cos(np.pi * np.outer(np.arange(side), np.arange(side) + 0.5) / side)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)


def _rings(side: int, edges: list[float]) -> np.ndarray:
    """Return the matrix that averages a square of coefficients into rings of frequency."""
    ring = np.digitize(np.hypot(*np.indices((side, side))).ravel(), edges)
    members = ring == np.arange(1, len(edges))[:, None]
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)


_BLOCK_BASIS, _BLOCK_RINGS = _cosine_basis(8), _rings(8, [1, 2.5, 4.5, 6.5, 10])
# The window keeps strong low frequencies from leaking into the high ones.
_WINDOW = np.sin(np.pi * (np.arange(16, dtype=np.float32) + 0.5) / 16) ** 2 * (8 / 3) ** 0.5
_PATCH_BASIS = _cosine_basis(16) * _WINDOW
_PATCH_RINGS = _rings(16, [2.5, 4, 6, 8, 10, 12, 14.5, 17, 22])


def _squares(basis: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Transform ``(side, side, count)``, and return the squares as ``(side * side, count)``."""
    side = len(basis)
    down = (basis @ blocks.reshape(side, -1)).reshape(side, side, -1)
    return np.square(basis @ down).reshape(side * side, -1)


def _block_logs(patches: np.ndarray) -> np.ndarray:
    """Return the mean log energy by ring, which plunges where a codec has zeroed coefficients."""
    blocks = patches.reshape(2, 8, 2, 8, -1).transpose(1, 3, 0, 2, 4).reshape(8, 8, -1)
    logs = _BLOCK_RINGS @ np.log(_squares(_BLOCK_BASIS, blocks) + np.float32(1e-4))
    return logs.reshape(len(logs), 4, -1).mean(axis=1)


def _block_edges(surroundings: np.ndarray) -> np.ndarray:
    """Return how much larger the steps are on the grids of 8 and of 4 than elsewhere."""
    down = np.abs(np.diff(surroundings[3:-4, 8:-8], axis=0)).mean(axis=1)
    across = np.abs(np.diff(surroundings[8:-8, 3:-4], axis=1)).mean(axis=0)
    by_phase = (down + across).reshape(3, 8, -1).mean(axis=0) + np.float32(1e-3)
    return np.log(by_phase[[4, 0]] / by_phase[[1, 2, 3, 5, 6, 7]].mean(axis=0))


def _blob_moments(surroundings: np.ndarray) -> list[np.ndarray]:
    """Return the skewness and kurtosis of detail a few pixels wide. Grain has neither."""
    cells = sum(surroundings[i::2, j::2] for i, j in np.ndindex(2, 2))
    assert isinstance(cells, np.ndarray)
    around = cells[:-4, 2:-2] + cells[4:, 2:-2] + cells[2:-2, :-4] + cells[2:-2, 4:]
    detail = (cells[2:-2, 2:-2] - around / 4).reshape(-1, cells.shape[2])
    detail /= np.sqrt(np.square(detail).mean(axis=0) + np.float32(_FLOOR))
    squares = np.square(detail)
    skewness, kurtosis = (squares * detail).mean(axis=0), np.square(squares).mean(axis=0)
    return [np.arcsinh(2 * skewness), np.log(kurtosis / 3 + 0.1)]


def cosine_features(surroundings: np.ndarray) -> np.ndarray:
    """Describe patches of brightness ``(32, 32, count)``, as ``(COSINE_FEATURES, count)``."""
    patches = np.ascontiguousarray(surroundings[8:-8, 8:-8])
    shifted = np.s_[8 + _OFF_GRID : _OFF_GRID - 8]
    on_grid, off_grid = _block_logs(patches), _block_logs(surroundings[shifted, shifted])
    squares = _squares(_PATCH_BASIS, patches)
    logs = np.log(squares + np.float32(_FLOOR))
    rings = np.log(_PATCH_RINGS @ squares + _FLOOR)
    # Noise fills a ring evenly, and texture favours some directions.
    peakedness = (rings - _PATCH_RINGS @ logs)[[2, 4, 6]] - 1.3
    parts = [rings / 4, peakedness, off_grid / 4, (on_grid - off_grid) / 2]
    return np.vstack([*parts, 2 * _block_edges(surroundings), *_blob_moments(surroundings)])
