"""Train one denoising network: ``python -m training.train_denoiser NAME PHOTOS RUN_FOLDER``."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from training.batches import Batch, Example, WhiteCrops, collate
from training.denoiser import Architecture, Denoiser
from training.layout import load_exported
from training.optimise import fit
from training.real_crops import real_crops

SEED = 0
DRAWINGS = 2000
# Keeps nearly empty crops, whose error can shrink without limit, from ruling the loss.
_LOSS_FLOOR = 0.015
# A cast, or lost light, shows more than its share of the squared error.
_CAST_WEIGHT = 2
# Without this penalty whole blocks fall silent early on, and never recover.
_DORMANCY_WEIGHT = 0.01
WEIGHT_DECAY = 0.1

Crops = Callable[[Generator], Example]


@dataclass(frozen=True)
class Recipe:
    shape: Architecture
    steps: int
    white_steps: int
    """The first steps have white noise alone."""
    batch: int
    real: int
    """How many crops of each later batch have simulated real noise."""
    rate: float


RECIPES = {
    "grey": Recipe(Architecture(1, 64, 1, 2, 128, 32, 1, 96, 2), 41000, 12000, 12, 4, 1.2e-3),
    "colour": Recipe(Architecture(3, 96, 1, 2, 192, 48, 1, 128, 2), 18500, 6000, 10, 5, 1.2e-3),
    "grey-fast": Recipe(Architecture(1, 48, 2, 0, 64), 10000, 0, 8, 2, 2e-3),
    "colour-fast": Recipe(Architecture(3, 64, 2, 0, 96), 5000, 0, 8, 3, 2e-3),
}


def batch_at(step: int, recipe: Recipe, white: Crops, real: Crops) -> Batch:
    rng = np.random.default_rng([SEED, 2, step])
    count = recipe.real * (step > recipe.white_steps)
    return collate([(real if index < count else white)(rng) for index in range(recipe.batch)])


def _squared_error(estimate: Tensor, batch: Batch) -> Tensor:
    return (estimate - batch.clean).square().mean((1, 2, 3))


def loss_of(model: Denoiser, batch: Batch) -> Tensor:
    error = model(batch) - batch.clean
    cast = error.mean((2, 3)).square().mean(1)
    total = error.square().mean((1, 2, 3)) + _CAST_WEIGHT * cast + _LOSS_FLOOR
    return total.log().mean() + _DORMANCY_WEIGHT * model.dormancy()


def train(
    recipe: Recipe,
    batches: Callable[[int], Batch],
    validation: dict[str, Batch],
    checkpoint: Path,
    *,
    compiled: bool,
    start: Path | None = None,
) -> Denoiser:
    torch.manual_seed(SEED)
    model = Denoiser(recipe.shape).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    if start is not None:
        load_exported(model, start)

    def loss_at(step: int) -> Tensor:
        return loss_of(model, batches(step))

    def gain(batch: Batch) -> float:
        ratio = _squared_error(batch.noisy, batch) / _squared_error(model(batch), batch)
        return 10 * ratio.log10().mean().item()

    def report() -> str:
        return ", ".join(f"{name} {gain(batch):+.3f} dB" for name, batch in validation.items())

    if compiled:
        model.compile_stages()
    fit(model, loss_at, report, checkpoint, recipe.steps, recipe.rate, WEIGHT_DECAY)
    return model


@click.command()
@click.argument("name", type=click.Choice(list(RECIPES)))
@click.argument("photos", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("run", type=click.Path(file_okay=False, path_type=Path))
@click.option("--compile/--no-compile", "compiled", default=True, help="Needs a C++ compiler.")
@click.option(
    "--start-from",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Folder of exported weights to begin with, in place of random ones.",
)
def main(name: str, photos: Path, run: Path, compiled: bool, start_from: Path | None) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    recipe = RECIPES[name]
    white = WhiteCrops(photos, recipe.shape.channels, DRAWINGS, SEED)
    channels = recipe.shape.channels
    real, held_out = (real_crops(photos, channels, run, held_out=each) for each in (False, True))
    rng = np.random.default_rng(SEED)
    train(
        recipe,
        lambda step: batch_at(step, recipe, white, real),
        {"white": white.validation(), "real": collate([held_out(rng) for _ in range(96)])},
        run / f"{name}.pt",
        compiled=compiled,
        start=start_from and start_from / f"{name}.npz",
    )


if __name__ == "__main__":
    main()
