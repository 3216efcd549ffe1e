"""The bundled networks' weights, and the bundled fitted prior."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "weights"
SCALE_SUFFIX = ":scale"
# The entry that says, in JSON, how a network was trained.
PROVENANCE = "provenance"
# These end the names of the first passes for white noise, for a codec's own, and for blotches of
# colour.
WHITE, COMPRESSED, BLOTCHY = "-white", "-compressed", "-blotchy"
FIRST_PASSES = {1: ("", WHITE, COMPRESSED), 3: ("", WHITE, COMPRESSED, BLOTCHY)}

Weights = dict[str, np.ndarray]


def network_name(channels: int, suffix: str = "") -> str:
    return ("colour" if channels == 3 else "grey") + suffix


def load_weights(name: str, folder: Path | None = None) -> Weights:
    """Return float32 arrays. Large ones are stored as 8-bit integers, with a scale per output."""
    with np.load((folder or FOLDER) / f"{name}.npz") as stored:
        return {
            key: stored[key].astype(np.float32) * stored.get(key + SCALE_SUFFIX, np.float32(1))
            for key in stored
            if key != PROVENANCE and not key.endswith(SCALE_SUFFIX)
        }
