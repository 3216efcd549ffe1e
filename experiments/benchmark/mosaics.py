"""Mosaics denoised in colour, beside their four pixels of a cell denoised apart."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import wpdenoise
from experiments.benchmark.data import gaussian_set
from experiments.sensors import WHITE, Camera, mosaic_of
from experiments.tables import Table

CAMERAS = {"low": Camera(8, 6), "middle": Camera(32, 24), "high": Camera(128, 130)}
_SIDE = 256


def _apart(noisy: np.ndarray, camera: Camera) -> np.ndarray:
    """Denoise each pixel of the cell as grey, after Anscombe's root with the true gain."""
    offset = 3 / 8 + (camera.read / camera.gain) ** 2
    roots = 2 * np.sqrt(np.maximum((noisy - float(camera.black)) / camera.gain + offset, 0))
    for row, column in np.ndindex(2, 2):
        roots[row::2, column::2] = wpdenoise.denoise(roots[row::2, column::2], sigma=1)
    return ((roots / 2) ** 2 + 1 / 4 - offset) * camera.gain + camera.black


def _nikon(data: Path) -> list[np.ndarray]:
    """Return four crops, evenly spaced among those in which the sensor is not saturated."""
    import rawpy

    with rawpy.imread(str(data / "raw" / "nikon_d5000.dng")) as raw:
        frame = raw.raw_image_visible / raw.white_level
    corners = product(*(range(0, size - _SIDE, _SIDE) for size in frame.shape))
    crops = (frame[top:, left:][:_SIDE, :_SIDE] for top, left in corners)
    whole = [0.9 * (WHITE - 512) * crop for crop in crops if np.mean(crop > 0.9) < 1e-3]
    return [whole[len(whole) * eighths // 8] for eighths in (1, 3, 5, 7)]


def mosaics(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    photographs = [pair.clean[:_SIDE, :_SIDE] for pair in gaussian_set(data, "CBSD68", 0)[::4]]
    scenes = {"CBSD68": [mosaic_of(CAMERAS["low"].light(each)) for each in photographs]}
    scenes["Nikon"] = _nikon(data)
    rows: list[list[object]] = [["scenes", "noise", "noisy", "apart", "wpdenoise", "least gain"]]
    for name, lights in scenes.items():
        for level, camera in CAMERAS.items():
            scores = []
            for seed, light in enumerate(lights):
                noisy = camera.exposed(light, seed)
                results = noisy, _apart(noisy, camera), wpdenoise.denoise(noisy, mosaic=True)
                errors = [np.mean((each - light - camera.black) ** 2) for each in results]
                scores.append(10 * np.log10((WHITE - camera.black) ** 2 / np.array(errors)))
            least = min(ours - before for before, _, ours in scores)
            rows.append([name, level, *np.mean(scores, axis=0), least])
    yield "Mosaics", rows
