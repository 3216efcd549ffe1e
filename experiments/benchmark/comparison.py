"""Our priors and efforts beside the peers, on the same noisy arrays."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from skimage.metrics import structural_similarity

from experiments.benchmark.data import (
    GAUSSIAN_SETS,
    Pair,
    channel_axis,
    gaussian_set,
    psnr,
    real_set,
)
from experiments.benchmark.methods import OURS, PEERS, best_factor
from experiments.tables import Table, write_csv

# bm3d takes minutes per megapixel, so it gets only these sets, and every n-th image of them.
_BM3D_STEPS = {"Set12": 1, "lossless": 1, "cc15": 5, "confocal": 1}
_REAL_SETS = ("cc15", "confocal")


class Score(NamedTuple):
    dataset: str
    method: str
    image: str
    factor: float
    psnr: float
    ssim: float
    seconds: float
    megapixels: float


def _scores(dataset: str, pairs: list[Pair]) -> Iterator[Score]:
    is_white = dataset not in _REAL_SETS
    for name, method in (OURS | PEERS).items():
        if name == "bm3d" and dataset not in _BM3D_STEPS:
            continue
        factor = best_factor(method, pairs, is_white=is_white) if name in PEERS else 1.0
        if name in OURS:
            method(pairs[0].noisy[:32, :32], 25)  # loads the weights
        for pair in pairs[:: _BM3D_STEPS[dataset] if name == "bm3d" else 1]:
            start = time.perf_counter()
            result = method(pair.noisy, factor * pair.sigma if is_white or name in PEERS else None)
            seconds = time.perf_counter() - start
            clipped, clean = (
                np.clip(result, 0, 255).astype(np.float32),
                pair.clean.astype(np.float32),
            )
            ssim = structural_similarity(
                clipped, clean, data_range=255, channel_axis=channel_axis(clean)
            )
            megapixels = clean.shape[0] * clean.shape[1] / 1e6
            yield Score(
                dataset,
                name,
                pair.name,
                factor,
                psnr(result, pair.clean),
                float(ssim),
                seconds,
                megapixels,
            )


def _mean_psnr(scores: list[Score]) -> float:
    return float(np.mean([score.psnr for score in scores]))


def _speed(scores: list[Score]) -> float | str:
    if not scores:
        return "not run"
    return sum(score.seconds for score in scores) / sum(score.megapixels for score in scores)


def _plot(groups: dict[tuple[str, str], list[Score]], path: Path) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    titles = {"Set12": "Grey: Set12, σ = 25", "lossless": "Colour: lossless photographs, σ = 25"}
    for axes, (dataset, title) in zip(figure.subplots(1, 2), titles.items()):
        for name in OURS | PEERS:
            if name != "paper":  # far below the rest
                point = _speed(groups[dataset, name]), _mean_psnr(groups[dataset, name])
                axes.plot(*point, "o", color="C0" if name in OURS else "C1")
                axes.annotate(name, point, xytext=(5, -3), textcoords="offset points")
        axes.set(title=title, xscale="log", xlabel="seconds per megapixel", ylabel="PSNR, dB")
        axes.margins(x=0.15)
    figure.savefig(path, dpi=80)


def comparison(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    sets = {name: gaussian_set(data, name, 25) for name in (*GAUSSIAN_SETS, "lossless")}
    sets |= {name: real_set(data, name) for name in _REAL_SETS}
    scores = [score for name, pairs in sets.items() for score in _scores(name, pairs)]
    write_csv(out / "every-image.csv", [Score._fields, *scores])
    groups = defaultdict(list)
    for score in scores:
        groups[score.dataset, score.method].append(score)
    _plot(groups, out / "quality-against-time.png")

    def cell(dataset: str, name: str) -> str:
        group = groups[dataset, name]
        if len(group) < len(sets[dataset]):
            return "subset" if group else "not run"
        return f"{_mean_psnr(group):.2f} / {np.mean([score.ssim for score in group]):.3f}"

    methods = list(OURS | PEERS)
    noisy = [float(np.mean([psnr(p.noisy, p.clean) for p in pairs])) for pairs in sets.values()]
    yield (
        "PSNR and SSIM",
        [
            ["method", *sets],
            ["noisy, clipped", *noisy],
            *([name, *(cell(d, name) for d in sets)] for name in methods),
        ],
    )
    yield (
        "Seconds per megapixel",
        [
            ["method", *sets],
            *([name, *(_speed(groups[d, name]) for d in sets)] for name in methods),
        ],
    )
    if "bm3d" in PEERS:
        rows: list[list[object]] = [
            ["set", "images", "adaptive, normal", "bm3d", "images where bm3d wins (dB)"]
        ]
        for dataset, step in _BM3D_STEPS.items():
            theirs, ours = (
                groups[dataset, "bm3d"],
                groups[dataset, methods[0]][::step],
            )
            wins = [
                f"{a.image} ({b.psnr - a.psnr:.2f})"
                for a, b in zip(ours, theirs)
                if b.psnr > a.psnr
            ]
            rows.append(
                [
                    dataset,
                    len(theirs),
                    _mean_psnr(ours),
                    _mean_psnr(theirs),
                    ", ".join(wins) or "none",
                ]
            )
        yield "Against bm3d", rows
