"""Quality with σ given: across noise levels and content, and with parts of the model taken out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from experiments.benchmark.data import GAUSSIAN_SETS, Pair, gaussian_set, psnr, with_noise
from experiments.benchmark.methods import ours
from experiments.patterns import PATTERNS
from experiments.sampling import perfect_tree
from experiments.tables import Table
from wpdenoise.core.posterior import Posterior

_PRIORS = ("adaptive", "fitted")


def mean_psnr(pairs: list[Pair], *, blind: bool = False, **options: Any) -> float:
    results = (psnr(ours(p.noisy, None if blind else p.sigma, **options), p.clean) for p in pairs)
    return float(np.mean(list(results)))


def gaussian(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["set", "σ", "σ given", "no flags"]]
    for name in GAUSSIAN_SETS:
        for sigma in (15, 25, 50):
            pairs = gaussian_set(data, name, sigma)
            rows.append([name, sigma, mean_psnr(pairs), mean_psnr(pairs, blind=True)])
    yield "White noise", rows


def content(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    sigmas = (2, 5, 10, 75, 100)
    yield (
        "Low and high noise",
        [
            ["set", "prior", *(f"σ = {sigma}" for sigma in sigmas)],
            *(
                [
                    name,
                    prior,
                    *(mean_psnr(gaussian_set(data, name, s), prior=prior) for s in sigmas),
                ]
                for name in ("Set12", "lossless")
                for prior in _PRIORS
            ),
        ],
    )
    drawn = {name: draw() for name, draw in PATTERNS.items()}
    drawn["pure noise"] = np.full((256, 256), 128, np.float32)
    yield (
        "Drawn content",
        [
            ["σ", "prior", *drawn],
            *(
                [
                    s,
                    prior,
                    *(mean_psnr([with_noise(*item, s)], prior=prior) for item in drawn.items()),
                ]
                for s in (5, 25)
                for prior in _PRIORS
            ),
        ],
    )


def ablation(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    average = Posterior.mean
    variants = {
        "no shrinkage: the network's means alone": lambda self: self.prior.means[0].copy(),
        "the deepest basis alone": lambda self: average(self, perfect_tree(3, 3)[:, None]),
        "the MAP tree alone": lambda self: average(self, self.map_tree()),
        "the full average": average,
    }
    sets = {name: gaussian_set(data, name, 25) for name in ("Set12", "lossless")}
    rows: list[list[object]] = [["estimate", *sets]]
    for name, variant in variants.items():
        with patch.object(Posterior, "mean", variant):
            rows.append([name, *map(mean_psnr, sets.values())])
    yield "Ablation", rows
