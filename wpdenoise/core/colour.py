"""The orthonormal opponent transform, which leaves white noise white."""

import numpy as np

_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
CHANNEL_NAMES = {1: ["grey"], 3: ["brightness", "red-blue", "green-magenta"]}
# By the number of channels. Codecs use these, so their colour noise has no part in this brightness.
LUMA = {1: np.ones(1), 3: np.array([0.299, 0.587, 0.114])}


def channel_matrix(channels: int) -> np.ndarray:
    """Return the matrix from RGB to brightness, red-blue and green-magenta; 1 for grey."""
    return (_OPPONENT if channels == 3 else np.eye(channels)).astype(np.float32)


def to_opponent(planes: np.ndarray) -> np.ndarray:
    """Transform ``(channels, ...)`` from RGB. A grey image is returned as it is."""
    return planes if len(planes) == 1 else np.tensordot(channel_matrix(3), planes, 1)


def from_opponent(planes: np.ndarray) -> np.ndarray:
    """Invert `to_opponent`."""
    return planes if len(planes) == 1 else np.tensordot(channel_matrix(3).T, planes, 1)
