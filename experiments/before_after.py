"""Set a folder's pictures above their denoised copies: ``NOISY_FOLDER DENOISED_FOLDER OUT``."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

# The stretch is for the darker part of each picture, where the noise shows.
_BLACK, _WHITE = 0.005, 0.93
_GAP = 2


def _column(noisy: Path, denoised: Path) -> np.ndarray:
    pair = np.array([Image.open(path).convert("RGB") for path in (noisy, denoised)], float)
    low, high = np.quantile(pair[0], [_BLACK, _WHITE])
    shown = (170 * (pair - low) / (high - low)).clip(0, 255).astype(np.uint8)
    frame = [(_GAP, _GAP), (_GAP, _GAP), (0, 0)]
    return np.vstack([np.pad(each, frame, constant_values=255) for each in shown])


def main(noisy: str, denoised: str, out: str) -> None:
    columns = [_column(path, Path(denoised, path.name)) for path in sorted(Path(noisy).iterdir())]
    Image.fromarray(np.hstack(columns).repeat(2, axis=0).repeat(2, axis=1)).save(out, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
