"""Real pictures of many kinds, with no flags: how many are harmed, and how many left noisy."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import wpdenoise
from experiments.benchmark.data import channel_axis, with_noise
from experiments.tables import Table

_HARMED_DB, _WORSE_DB = 40, -0.5
_MOST_LIGHT_CHANGE, _LEAST_HEIGHT, _LEAST_REMOVED = 0.03, 0.8, 0.05

Measure = Callable[[np.ndarray, np.ndarray], float]


def _visible(path: Path) -> np.ndarray:
    """Return a file's grey or RGB values, with any alpha multiplied in."""
    image = np.asarray(imagecodecs.imread(path))
    values = np.nan_to_num(image.astype(np.float64))
    if values.ndim == 3 and values.shape[2] in (2, 4):
        values = values[..., :-1] * values[..., -1:] / np.iinfo(image.dtype).max
    return values.squeeze()


def _grey(image: np.ndarray) -> np.ndarray:
    return image if image.ndim == 2 else image.mean(axis=2)


def likeness(image: np.ndarray, result: np.ndarray) -> float:
    """Return the PSNR of the result against the input."""
    error = np.mean((result - image) ** 2)
    return float(10 * np.log10(max(255, np.ptp(image)) ** 2 / error)) if error else np.inf


def light_change(image: np.ndarray, result: np.ndarray) -> float:
    return float((result.mean() - image.mean()) / (image.mean() - np.quantile(image, 0.001)))


def height_kept(image: np.ndarray, result: np.ndarray) -> float:
    """Return the median share of their height that the highest fifth of the peaks keep."""
    image, result = _grey(image), _grey(result)

    def around(side: int) -> np.ndarray:
        return sliding_window_view(np.pad(image, side // 2, "reflect"), (side, side))

    peaks = image == around(5).max(axis=(2, 3))
    ground = np.quantile(around(15)[peaks], 0.2, axis=(1, 2))
    before, after = image[peaks] - ground, result[peaks] - ground
    highest = (before >= np.quantile(before, 0.8)) & (before > 0)
    return float(np.median(after[highest] / before[highest]))


def share_removed(image: np.ndarray, result: np.ndarray) -> float:
    """Return it as a share of the usual step between neighbours, which bones and edges are not."""
    steps = np.abs(np.diff(image, axis=1))
    return float(np.std(result - image) / np.median(steps[steps > 0]))


def _gain_under(sigma: float, path: Path) -> float:
    pair = with_noise(path.name, _visible(path).astype(np.float32), sigma)
    result = wpdenoise.denoise(pair.noisy, channel_axis=channel_axis(pair.noisy))
    before, after = (np.mean((each - pair.clean) ** 2) for each in (pair.noisy, result))
    return float(10 * np.log10(before / after))


class Judged(NamedTuple):
    """Each picture's value, by its path."""

    drawings: dict[Path, float]
    photographs: dict[Path, float]
    faint_noise: dict[Path, float]
    plain_noise: dict[Path, float]
    dim: dict[Path, float]
    dense: dict[Path, float]
    grainy: dict[Path, float]


def judged(data: Path, out: Path) -> Judged:
    """The results are kept in `out`, to be looked at."""

    def paths(*classes: str) -> list[Path]:
        return [path for name in classes for path in sorted((data / "wild" / name).iterdir())]

    def measured(measure: Measure, *classes: str) -> dict[Path, float]:
        values = {}
        for path in paths(*classes):
            target = out / "wild" / path.parent.name / path.name
            target.parent.mkdir(parents=True, exist_ok=True)
            wpdenoise.denoise_file(path, target, overwrite=True)
            values[path] = measure(_visible(path), _visible(target))
        return values

    def gains(sigma: int) -> dict[Path, float]:
        return {path: _gain_under(sigma, path) for path in paths("photo", "texture")}

    return Judged(
        measured(likeness, "drawing", "code"),
        measured(likeness, "photo", "texture"),
        gains(2),
        gains(5),
        measured(light_change, "dim"),
        measured(height_kept, "dense"),
        measured(share_removed, "grainy"),
    )


def wild(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    every = judged(data, out)
    drawings, photographs, faint, plain, dim, dense, grainy = (
        np.array(list(values.values())) for values in every
    )

    def count(is_faulty: np.ndarray) -> str:
        return f"{is_faulty.sum()} of {len(is_faulty)}"

    listed = [
        [f"{path.parent.name}/{path.name}", name, value]
        for name, values in every._asdict().items()
        for path, value in values.items()
    ]
    yield "Every wild picture", [["picture", "measure", "value"], *listed]
    rows: Table = [
        ["with no flags", "result"],
        ["`drawing` and `code`: under 40 dB from the input", count(drawings < _HARMED_DB)],
        ["`photo` and `texture`: the same", count(photographs < _HARMED_DB)],
        ["those with noise of 2 added: mean gain, dB", float(faint.mean())],
        ["with noise of 5: worse than the input by 0.5 dB", count(plain < _WORSE_DB)],
        [
            "`dim`: light above black changed by over 3%, in the file's own type",
            count(np.abs(dim) > _MOST_LIGHT_CHANGE),
        ],
        [
            "`dense`: the brighter peaks keep under 80% of their height",
            count(dense < _LEAST_HEIGHT),
        ],
        ["`grainy`: left untouched", count(grainy < _LEAST_REMOVED)],
    ]
    yield "Wild pictures", rows
