"""Crops of simulated real noise, each with what the trained estimator says about its scene."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from training import pool
from training.batches import (
    CROP,
    Example,
    make_example,
    perhaps_on_steep_ground,
    with_mirrored_edges,
)
from training.drawings import single
from training.recipe import Run
from training.scenes import SIZE
from wpdenoise.nn.weights import COMPRESSED, Weights, load_weights, network_name
from wpdenoise.noise.estimation import model_of
from wpdenoise.noise.model import MOSTLY_COMPRESSION, NoiseModel, transposed
from wpdenoise.noise.network import KINDS, judge
from wpdenoise.noise.patches import PatchStatistics

# The estimator errs more on real files than on the scenes that it learned from.
_EXTRA_LEVEL_ERROR = 0.08
# It can send a picture to the wrong network. So the one for compression sees a little beyond its
# own scenes, and the others see one in so many of those.
_OVERLAP, _THINNING = 0.15, 4


class RealCrops:
    def __init__(self, scenes: np.ndarray, estimator: Weights, *, compressed: bool = False) -> None:
        self._pool, self._estimator = scenes, estimator
        shares = scenes["compression"]
        if compressed:
            is_taken = shares > MOSTLY_COMPRESSION - _OVERLAP
        else:
            is_taken = (shares <= MOSTLY_COMPRESSION) | (np.arange(len(scenes)) % _THINNING == 0)
        self.chosen = np.flatnonzero(is_taken & (scenes["kind"] > KINDS.index("white")))

    def _estimated(self, rng: Generator, record: np.void) -> NoiseModel:
        """Judge a fresh sample of the scene's patches, so that the errors vary between visits."""
        some = rng.permutation(len(record["brightness"]))[:120]
        statistics = PatchStatistics(
            single(record["features"][some]), record["brightness"][some], float(record["unit"])
        )
        verdict = judge(statistics.features, self._estimator)
        noise = model_of(verdict.likeliest_noise, statistics, verdict)
        errors = rng.normal(0, _EXTRA_LEVEL_ERROR, 1 + len(noise.levels))
        return replace(noise, levels=noise.levels * np.exp(errors[0] + errors[1:, None] / 2))

    def __call__(self, rng: Generator) -> Example:
        record = self._pool[rng.choice(self.chosen)]
        # Most JPEG files have their blocks on the tile grid; cropped or rotated ones do not.
        grid = 8 if rng.random() < 0.75 else 1
        corner = rng.integers(SIZE - CROP + 1, size=2) // grid * grid
        place = [range(SIZE)[:: rng.choice([-1, 1])][start : start + CROP] for start in corner]
        pair = pool.pixels_of(record, *(slice(min(axis), max(axis) + 1) for axis in place))
        pair = pair[:, :, :: place[0].step, :: place[1].step]
        noise = self._estimated(rng, record)
        if rng.random() < 0.5:
            pair, noise = pair.swapaxes(2, 3), transposed(noise)
        if rng.random() < 0.1:
            pair = with_mirrored_edges(rng, pair)
        ends = np.array([record["pair"][1].min(), record["pair"][1].max()])
        clipping = tuple(ends * record["step"] + record["low"])
        example = make_example(pair[0], pair[1], noise, clipping)
        # A codec's error belongs to its own picture.
        return example if record["compression"] else perhaps_on_steep_ground(rng, example)


def real_crops(run: Run, *, held_out: bool = False) -> RealCrops:
    """Return crops of the stage's pool, judged by the estimator among its weights."""
    estimator = load_weights(network_name(run.stage.channels, "-noise"), run.weights)
    compressed = run.stage.network.endswith(COMPRESSED)
    return RealCrops(pool.load(run, held_out=held_out), estimator, compressed=compressed)
