"""A simulated colour sensor, and DNG files of what it reads."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from wpdenoise.pictures.demosaic import colours_of

RGGB = np.array([[0, 1], [1, 2]])
X_TRANS = np.array(
    [[int(c) for c in row] for row in ("110112", "112110", "201021", "112110", "110112", "021201")]
)
WHITE = 2**14 - 1
_NEUTRAL = np.array([0.5, 1, 0.625])
_SRGB_TO_CAMERA = np.array([[0.7, 0.25, 0.05], [0.08, 0.8, 0.12], [0.02, 0.28, 0.7]])
_XYZ_TO_SRGB = np.array([[3.24, -1.537, -0.499], [-0.969, 1.876, 0.042], [0.056, -0.204, 1.057]])


@dataclass(frozen=True)
class Camera:
    gain: float
    read: float
    """Both in levels of 14 bits."""
    black: int = 512

    def light(self, photograph: np.ndarray) -> np.ndarray:
        """Take sRGB from 0 to 255 back to the sensor's colours, in levels above black."""
        linear = (photograph / 255) ** 2.2 @ _SRGB_TO_CAMERA.T
        return 0.9 * (WHITE - self.black) * _NEUTRAL * linear

    def exposed(self, light: np.ndarray, seed: int = 0) -> np.ndarray:
        rng = np.random.default_rng(seed)
        values = self.gain * rng.poisson(light / self.gain) + rng.normal(0, self.read, light.shape)
        return np.rint(values + self.black).clip(0, WHITE).astype(np.uint16)


def mosaic_of(rgb: np.ndarray, pattern: np.ndarray = RGGB) -> np.ndarray:
    return np.choose(colours_of(pattern, rgb.shape[:2]), np.moveaxis(rgb, 2, 0))


def _fractions(values: np.ndarray) -> list[int]:
    return [number for value in values.flat for number in (round(value * 10000), 10000)]


def save_dng(
    path: Path | str,
    samples: np.ndarray,
    pattern: np.ndarray | None = RGGB,
    black: int = 512,
    tags: tuple[tuple[Any, ...], ...] = (),
    **options: Any,
) -> None:
    """Write with tifffile, which knows nothing of our writer. `tags` are its extra tags."""
    matrix = _NEUTRAL[:, None] * _SRGB_TO_CAMERA @ _XYZ_TO_SRGB
    channels = np.atleast_3d(samples).shape[2]
    usual: list[tuple[Any, ...]] = [
        (271, "s", 0, "Simulated"),
        (272, "s", 0, "Sensor"),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Simulated Sensor"),
        (50714, "H", channels, [black] * channels),
        (50717, "H", channels, [WHITE] * channels),
        (50721, "2i", 9, _fractions(matrix)),
        (50728, "2I", 3, _fractions(_NEUTRAL)),
        (50778, "H", 1, 21),
    ]
    if pattern is not None:
        usual += [(33421, "H", 2, pattern.shape), (33422, "B", pattern.size, list(pattern.flat))]
        usual += [
            (50713, "H", 2, pattern.shape),
            (50714, "H", pattern.size, [black] * pattern.size),
        ]
    by_code = {tag[0]: tag for tag in [*usual, *tags]}
    tifffile.imwrite(
        path,
        samples,
        photometric=34892 if pattern is None else 32803,
        planarconfig="contig" if channels > 1 else None,
        extratags=[(254, "I", 1, 0), *by_code.values()],
        metadata=None,
        **options,
    )
