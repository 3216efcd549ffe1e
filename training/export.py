"""Turn checkpoints into weights: ``python -m training.export PHOTOS RUN_FOLDER OUT``."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import torch

from training.batches import Batch, WhiteCrops
from training.calibrate import calibrate
from training.companion_batches import companion_batch, load_pool
from training.companion_denoiser import CompanionDenoiser
from training.denoiser import Denoiser
from training.layout import numpy_weights
from training.real_crops import real_crops
from training.train_companions import COMPANION_RECIPES
from training.train_denoiser import RECIPES, SEED, batch_at
from training.train_estimator import CHANNELS, trained_weights
from wpdenoise.nn.weights import SCALE_SUFFIX, Weights

_SMALLEST_QUANTISED = 30_000
_DRAWINGS = 150


def save_weights(weights: Weights, path: Path) -> None:
    """Store the large convolutions in 8 bits and the rest in 16, to keep the package small."""
    stored = {}
    for name, values in weights.items():
        if values.ndim == 4 and values.size >= _SMALLEST_QUANTISED:
            scale = np.abs(values).max(axis=(1, 2, 3), keepdims=True) / 127 + 1e-20
            stored[name], stored[name + SCALE_SUFFIX] = (
                np.rint(values / scale).astype(np.int8),
                scale,
            )
        else:
            stored[name] = values.astype(np.float16)
    np.savez_compressed(path, allow_pickle=False, **stored)


def _first_pass(name: str, photos: Path, run: Path) -> tuple[Denoiser, Callable[[int], Batch]]:
    model = Denoiser(RECIPES[name].shape)
    # The estimator has not seen the held-out scenes, so its errors on them are real.
    return model, partial(
        batch_at,
        recipe=replace(RECIPES[name], batch=8, real=4),
        white=WhiteCrops(photos, model.shape.channels, _DRAWINGS, SEED + 1),
        real=real_crops(photos, model.shape.channels, run, held_out=True),
    )


def _second_pass(
    name: str, photos: Path, run: Path, weights: Path
) -> tuple[Denoiser, Callable[[int], Batch]]:
    model = CompanionDenoiser(RECIPES[COMPANION_RECIPES[name].first].shape)
    pool = load_pool(photos, weights, model.shape.channels, run, held_out=False)
    return model, partial(companion_batch, pool=pool, counts=(4, 3, 1))


@click.command()
@click.argument("photos", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("run", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice([*RECIPES, *CHANNELS, *COMPANION_RECIPES]))
@click.option("--calibration-steps", default=400, show_default=True)
def main(
    photos: Path, run: Path, out: Path, names: tuple[str, ...], calibration_steps: int
) -> None:
    for name in names or [*RECIPES, *CHANNELS, *COMPANION_RECIPES]:
        if name in CHANNELS:
            weights = trained_weights(run / f"{name}.pt")
        else:
            model, batches = (
                _second_pass(name, photos, run, out)
                if name in COMPANION_RECIPES
                else _first_pass(name, photos, run)
            )
            model.eval().load_state_dict(torch.load(run / f"{name}.pt")["model"])
            weights = numpy_weights(model, calibrate(model, batches, calibration_steps))
        save_weights(weights, out / f"{name}.npz")


if __name__ == "__main__":
    main()
