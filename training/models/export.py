"""Storing weights compactly."""

import json
import zlib
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from wpdenoise.nn.weights import PROVENANCE, SCALE_SUFFIX, Weights

_SMALLEST_QUANTISED = 8000
# The branch at stride 8 has half of the weights, and hardly minds their rounding.
_COARSE_LAYERS = ("down.", "coarse.", "up.")


def _steps_for(name: str, values: np.ndarray) -> int:
    """Return how many steps lie between 0 and a row's largest weight; or 0, to keep 16 bits."""
    # Rounding a head costs more than all the rest. A fine stem holds four shifted copies of its
    # filters, which must stay the same.
    if values.size < _SMALLEST_QUANTISED or name == "head.weight" or "fine_stem" in name:
        return 0
    return 11 if name.startswith(_COARSE_LAYERS) else 127


def write_arrays(arrays: dict[str, np.ndarray], path: Path) -> None:
    """Write an .npz. Small integers pack 5% tighter if Deflate seeks no repeats among them."""
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as entry:
                if values.dtype == np.int8:  # zipfile has no argument for the strategy
                    packer = zlib.compressobj(wbits=-15, memLevel=9, strategy=zlib.Z_HUFFMAN_ONLY)
                    vars(entry)["_compressor"] = packer
                np.save(entry, values, allow_pickle=False)


def save_weights(weights: Weights, path: Path, provenance: dict[str, Any]) -> None:
    """Store the large layers as small integers, to keep the package small."""
    stored = {PROVENANCE: np.array(json.dumps(provenance).encode())}
    for name, values in weights.items():
        if steps := _steps_for(name, values):
            inputs = (1, 2, 3) if values.ndim == 4 else -1
            scale = np.abs(values).max(axis=inputs, keepdims=True) / steps + 1e-20
            stored[name] = np.rint(values / scale).astype(np.int8)
            stored[name + SCALE_SUFFIX] = scale
        else:
            stored[name] = values.astype(np.float16)
    write_arrays(stored, path.with_suffix(".partial"))  # the workers may be reading the old
    path.with_suffix(".partial").replace(path)


def provenance_of(path: Path) -> dict[str, Any]:
    with np.load(path) as stored:
        return dict(json.loads(stored[PROVENANCE].item())) if PROVENANCE in stored else {}
