"""A pool of scenes with companions on disk, and batches of their crops."""

import pickle
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from tqdm import trange

from training import provenance
from training.batches import (
    CROP,
    Batch,
    Example,
    collate,
    make_example,
    stacked,
    unit_of,
    with_mirrored_edges,
)
from training.companion_scenes import COARSENESS, Record, Studio
from training.pool import simulator_hash
from training.recipe import Run
from wpdenoise.companions.base import SOURCES
from wpdenoise.core.colour import from_opponent
from wpdenoise.nn.weights import FIRST_PASSES, network_name
from wpdenoise.noise.model import transposed
from wpdenoise.priors.conditions import tile_conditions, tile_means
from wpdenoise.scheduler import scheduling

SEED = 0
SCENES_PER_STEP = {"repeats": 0.36, "neighbours": 0.3, "examples": 0.04}
HELD_OUT_SCENES = {"repeats": 200, "neighbours": 100, "examples": 30}
_CONDITIONS = Batch._fields.index("tile_conditions")

Pool = dict[str, list[Record]]


def pilots_networks(channels: int) -> list[str]:
    return [network_name(channels, suffix) for suffix in (*FIRST_PASSES, "-noise")]


def _inputs(run: Run) -> dict[str, object]:
    """Return all that a pool of companions is made from."""
    names = pilots_networks(run.stage.channels)
    own = provenance.code_hash(
        *(
            f"training.{name}"
            for name in ("companion_scenes", "events", "sequences", "shared_noise", "stack_scenes")
        )
    )
    return {
        "photographs": provenance.photographs_hash(run.photos),
        "simulator": [simulator_hash(), own],
        "weights": [provenance.file_hash(run.weights / f"{name}.npz") for name in names],
    }


def load_pool(run: Run, sources: tuple[str, ...], *, held_out: bool = False) -> Pool:
    """Return each source's records, made on first use."""
    channels, seed = run.stage.channels, 0 if held_out else run.stage.number
    pool, studio = Pool(), None
    with scheduling(1) as scheduler:
        for source in sources:
            path = run.folder / f"{network_name(channels)}-{source}-{seed}.pickle"
            for_training = round(SCENES_PER_STEP[source] * run.stage.steps)
            count = HELD_OUT_SCENES[source] if held_out else for_training
            provenance.claim(path, {"count": count, **_inputs(run)})
            if not path.exists():
                studio = studio or Studio(
                    run.photos, run.weights, channels, scheduler, held_out=held_out
                )
                number = list(SOURCES).index(source)
                seeds = ([seed, 5, number, index] for index in trange(count, disable=None))
                make = getattr(studio, source)
                records = [each for key in seeds for each in make(np.random.default_rng(key))]
                with path.with_suffix(".partial").open("wb") as partial:
                    pickle.dump(records, partial)
                del records
                path.with_suffix(".partial").replace(path)
            with path.open("rb") as file:
                pool[source] = pickle.load(file)
    return pool


class _Crop(NamedTuple):
    example: Example
    companions: np.ndarray
    """The pilot first, in the example's units."""
    emphasis: np.ndarray


def _crop(rng: Generator, record: Record) -> _Crop:
    top, left = rng.integers(record.noisy.shape[-1] - CROP + 1, size=2)
    if rng.random() < 0.4:  # JPEG's blocks, and the pilot's tiles, often lie on the grid
        top, left = top // 4 * 4, left // 4 * 4
    place, noise = np.s_[..., top : top + CROP, left : left + CROP], record.noise
    maps = record.maps.repeat(COARSENESS, axis=1).repeat(COARSENESS, axis=2)
    parts = [record.noisy[place], *record.planes[place], maps[place]]
    layers = np.concatenate(parts, dtype=np.float32)
    layers = layers[:, :: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
    if rng.random() < 0.5:
        layers, noise = layers.swapaxes(1, 2), transposed(noise)
    if rng.random() < 0.1:
        layers = with_mirrored_edges(rng, layers[None])[0]
    planes, maps = np.split(layers, [len(layers) - len(maps)])
    planes = planes.reshape(-1, len(record.noisy), CROP, CROP)
    noisy = np.ascontiguousarray(planes[0])
    if noise.kind == "camera":
        # Companions say nothing of a cast, and the first pass has seen many more cameras.
        planes[1] += (planes[2] - planes[1]).mean((1, 2), keepdims=True)
    example = make_example(noisy + from_opponent(planes[1]), noisy, noise, record.clipping)
    example[_CONDITIONS] = np.vstack([example[_CONDITIONS], tile_means(maps[1:])])
    companions = planes[2:] / unit_of(tile_conditions(noisy, noise, record.clipping)[0])
    companions[0] += example[1]
    return _Crop(example, companions, maps[:1])


def companion_batch(step: int, pool: Pool, counts: dict[str, int]) -> Batch:
    """Return so many crops of each source."""
    rng = np.random.default_rng([SEED, 6, step])
    crops = [
        [_crop(rng, records[index]) for index in rng.integers(len(records), size=counts[source])]
        for source, records in pool.items()
    ]
    every = [crop for source in crops for crop in source]
    return collate([crop.example for crop in every])._replace(
        companions=tuple(stacked([crop.companions for crop in source]) for source in crops),
        emphasis=stacked([crop.emphasis for crop in every]),
    )
