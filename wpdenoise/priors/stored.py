"""What `train_means` learns, and its .npz file. docs/model.md describes the format."""

import math
import os
import zipfile
import zlib
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from tokenize import TokenError

import numpy as np

from wpdenoise.common.atomic import atomic_write
from wpdenoise.common.errors import PriorError
from wpdenoise.common.limits import DEEPEST
from wpdenoise.companions.library import MOST_CELLS, MOST_IN_CELL, MOST_PIECES, PIECE, Library
from wpdenoise.companions.patches import SIDE
from wpdenoise.core import walsh
from wpdenoise.core.tree import node_count
from wpdenoise.nn.weights import FOLDER

_FORMAT = "wpdenoise-prior"
# Version 2 adds the library. A prior without one is still written as version 1.
_VERSION = 2
_LIBRARY = "library_"
_MOST_BYTES = 64 * 2**20
_MOST_LEVELS = 32


@dataclass(frozen=True, eq=False)
class Prior:
    """The trained values of the ``paper`` and ``fitted`` priors, on a 0-255 grey scale.

    Get one from `train_means` or `Prior.load`, and pass it to `denoise` as `means`.

    Attributes
    ----------
    means : ndarray, shape (4**d_max,)
        The training tiles' mean Walsh coefficients, in Z-order. They give every ``μ_s``.
    variance : float
        The paper's ``σ²``: the variance of the coefficients about `means`.
    contrast : float
        The training images' typical standard deviation.
    levels : ndarray, shape (levels,)
        The variances that each node mixes.
    weights : ndarray, shape (2, levels, nodes)
        Each node's mixture, for brightness and for colour differences.
    split_probabilities : ndarray, shape (2, inner nodes)
        ``g_s``, likewise.
    library : optional
        With ``examples=True``, pieces of the training images, for the ``adaptive`` prior. Its
        contents are internal.
    """

    means: np.ndarray
    variance: float
    contrast: float
    levels: np.ndarray
    weights: np.ndarray
    split_probabilities: np.ndarray
    library: Library | None = None

    @property
    def d_max(self) -> int:
        """The depth of the tree; tiles are ``2**d_max`` pixels wide."""
        return walsh.depth_of(len(self.means))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior to exactly this path, atomically."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        version = 1 if arrays.pop("library") is None else _VERSION
        if self.library:
            arrays |= {_LIBRARY + name: values for name, values in vars(self.library).items()}
        with atomic_write(Path(path)) as file:
            np.savez_compressed(file, format=_FORMAT, version=version, d_max=self.d_max, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Prior":
        """Read a prior, without pickle. Raise `PriorError` if it is wrong, damaged or newer."""
        try:
            return _validated(_read_arrays(Path(path)))
        except PriorError as error:
            cause = str(error)
        except OSError as error:
            cause = error.strerror or str(error)
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, TokenError):
            cause = "not a prior file, or a damaged one"
        raise PriorError(f"{os.fspath(path)}: {cause}")


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read an .npz, believing no size that it states before checking it."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise PriorError(f"too large for a prior: over {_MOST_BYTES // 2**20} MB unpacked")
        for member in archive.infolist():
            with archive.open(member) as file:
                np.lib.format.read_magic(file)
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
                values = np.frombuffer(file.read(member.file_size), dtype)
            arrays[member.filename.removesuffix(".npy")] = values.reshape(
                shape, order="F" if fortran else "C"
            )
    return arrays


def _validated_library(arrays: dict[str, np.ndarray]) -> Library:
    def field(name: str, dtype: type, dimensions: int) -> np.ndarray:
        values = arrays.get(_LIBRARY + name)
        if values is None or values.ndim != dimensions or not values.size:
            raise PriorError(f"damaged prior: '{_LIBRARY}{name}' is missing or has the wrong shape")
        check(name, np.can_cast(values.dtype, dtype))
        return values.astype(dtype, order="C")

    def check(name: str, is_sound: object) -> None:
        if not is_sound:
            raise PriorError(f"damaged prior: '{_LIBRARY}{name}' is out of range")

    pieces, centres = field("pieces", np.uint8, 4), field("centres", np.float32, 2)
    sizes, corners = field("cell_sizes", np.int64, 1), field("corners", np.int32, 1)
    if pieces.shape[1] > MOST_PIECES or len(sizes) > MOST_CELLS or sizes.max() > MOST_IN_CELL:
        raise PriorError("too large for a prior: its library is over the limit")
    check("pieces", len(pieces) in (1, 3) and pieces.shape[2:] == (PIECE, PIECE))
    check("centres", centres.shape == (len(sizes), SIDE**2) and (np.abs(centres) <= 1.01).all())
    check("cell_sizes", sizes.min() > 0 and sizes.sum() == len(corners))
    check("corners", corners.min() >= 0 and corners.max() < pieces[0].size)
    check("corners", max((corners % PIECE).max(), (corners // PIECE % PIECE).max()) <= PIECE - SIDE)
    return Library(pieces, centres, sizes, corners)


def _validated(arrays: dict[str, np.ndarray]) -> Prior:
    def field(name: str, shape: tuple[int, ...], low: float, high: float = 1e30) -> np.ndarray:
        values = arrays.get(name)
        if values is None or values.shape != shape or values.dtype.kind not in "iuf":
            raise PriorError(f"damaged prior: '{name}' is missing or has the wrong shape")
        if not np.all((low <= values) & (values <= high)):
            raise PriorError(f"damaged prior: '{name}' is out of range")
        return values.astype(np.float64)

    if str(arrays.get("format")) != _FORMAT:
        raise PriorError("not a prior file; make one with 'wpdenoise train-means'")
    version = int(field("version", (), 1))
    if version > _VERSION:
        raise PriorError(f"prior format {version} is newer than this wpdenoise reads; upgrade it")
    d_max = int(field("d_max", (), 0, DEEPEST))
    count = min(max(np.size(arrays.get("levels", 0)), 1), _MOST_LEVELS)
    weights = field("weights", (2, count, node_count(d_max)), 0, 1)
    if not np.allclose(weights.sum(axis=1), 1, atol=1e-4):
        raise PriorError("damaged prior: 'weights' do not sum to 1")
    return Prior(
        field("means", (4**d_max,), -1e30),
        float(field("variance", (), 0)),
        float(field("contrast", (), math.ulp(0))),
        field("levels", (count,), 0),
        weights,
        field("split_probabilities", (2, node_count(d_max - 1)), 0, 1),
        _validated_library(arrays) if version > 1 else None,
    )


@cache
def bundled_prior() -> Prior:
    return Prior.load(FOLDER / "fitted.npz")
