"""A pool of scenes with companions on disk, and batches of their crops."""

import pickle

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
from training.companion_scenes import Record, Studio
from training.pool import simulator_hash
from training.recipe import Run
from wpdenoise.companions.base import SOURCES
from wpdenoise.core.colour import from_opponent
from wpdenoise.nn.weights import network_name
from wpdenoise.noise.model import transposed
from wpdenoise.priors.conditions import tile_conditions
from wpdenoise.scheduler import scheduling

SEED = 0
# For grey and for colour, in the order of `SOURCES`.
SCENES = {1: (5000, 1400, 800), 3: (2600, 500, 150)}
_HELD_OUT_SHARE = 0.06

Pool = list[list[Record]]


def _inputs(run: Run) -> dict[str, object]:
    """Return all that a pool of companions is made from."""
    names = [network_name(run.stage.channels, suffix) for suffix in ("", "-noise")]
    own = provenance.code_hash("training.companion_scenes", "training.sequences")
    return {
        "photographs": provenance.photographs_hash(run.photos),
        "simulator": [simulator_hash(), own],
        "weights": [provenance.file_hash(run.weights / f"{name}.npz") for name in names],
    }


def load_pool(run: Run, *, held_out: bool = False) -> Pool:
    """Return each source's records, made on first use."""
    channels, seed = run.stage.channels, 0 if held_out else run.stage.number
    pool, studio = list[list[Record]](), None
    with scheduling(1) as scheduler:
        for source, count in zip(SOURCES, SCENES[channels]):
            path = run.folder / f"{network_name(channels)}-{source}-{seed}.pickle"
            count = max(8, round(count * _HELD_OUT_SHARE)) if held_out else count
            provenance.claim(path, {"count": count, **_inputs(run)})
            if not path.exists():
                studio = studio or Studio(
                    run.photos, run.weights, channels, scheduler, held_out=held_out
                )
                seeds = ([seed, 5, len(pool), index] for index in trange(count, disable=None))
                make = getattr(studio, source)
                records = [each for key in seeds for each in make(np.random.default_rng(key))]
                path.with_suffix(".partial").write_bytes(pickle.dumps(records))
                path.with_suffix(".partial").replace(path)
            pool.append(pickle.loads(path.read_bytes()))
    return pool


def _crop(rng: Generator, record: Record) -> tuple[Example, np.ndarray]:
    """Return an example, and its pilot and companions in the same units."""
    top, left = rng.integers(record.noisy.shape[-1] - CROP + 1, size=2)
    if rng.random() < 0.4:  # JPEG's blocks, and the pilot's tiles, often lie on the grid
        top, left = top // 4 * 4, left // 4 * 4
    place, noise = np.s_[..., top : top + CROP, left : left + CROP], record.noise
    planes = np.concatenate([record.noisy[None][place], record.planes[place]], dtype=np.float32)
    planes = planes[:, :, :: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
    if rng.random() < 0.5:
        planes, noise = planes.swapaxes(2, 3), transposed(noise)
    if rng.random() < 0.1:
        planes = with_mirrored_edges(rng, planes)
    noisy = np.ascontiguousarray(planes[0])
    if noise.kind == "camera":
        # Companions say nothing of a cast, and the first pass has seen many more cameras.
        planes[1] += (planes[2] - planes[1]).mean((1, 2), keepdims=True)
    example = make_example(noisy + from_opponent(planes[1]), noisy, noise, record.clipping)
    companions = planes[2:] / unit_of(tile_conditions(noisy, noise, record.clipping)[0])
    companions[0] += example[1]
    return example, companions


def companion_batch(step: int, pool: Pool, counts: tuple[int, ...]) -> Batch:
    """Return so many crops of each source."""
    rng = np.random.default_rng([SEED, 6, step])
    crops = [
        [_crop(rng, records[index]) for index in rng.integers(len(records), size=count)]
        for records, count in zip(pool, counts)
    ]
    batch = collate([example for source in crops for example, _ in source])
    return batch._replace(companions=tuple(stacked([c for _, c in source]) for source in crops))
