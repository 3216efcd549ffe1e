"""Set the demo's samples above their results: ``SAMPLES_FOLDER DENOISED_FOLDER OUT``."""

import sys
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

_GAP = 2
# The frame of the recording that is shown, and the counts that are white.
_FRAME, _WHITE = 20, 60


def _shown(path: Path) -> np.ndarray:
    if path.suffix == ".tif":
        grey = (255 / _WHITE * tifffile.imread(path, key=_FRAME)).clip(0, 255)
        return np.dstack([grey.astype(np.uint8)] * 3)
    return np.asarray(Image.open(path).convert("RGB"))


def main(noisy: str, denoised: str, out: str) -> None:
    frame = [(_GAP, _GAP), (_GAP, _GAP), (0, 0)]
    names = "portrait.jpg", "micrograph.png", "recording.tif"
    rows = [
        np.hstack(
            [np.pad(_shown(Path(folder, name)), frame, constant_values=255) for name in names]
        )
        for folder in (noisy, denoised)
    ]
    Image.fromarray(np.vstack(rows)).save(out, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
