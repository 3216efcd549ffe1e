"""Train one denoising network: ``python -m training.train_denoiser NAME PHOTOS RUN_FOLDER``."""

from dataclasses import dataclass
from pathlib import Path

import click
import torch
from torch import Tensor

from training.batches import Batch, Batches
from training.denoiser import Architecture, Denoiser
from training.layout import load_exported
from training.optimise import fit

POOL = 5000
SEED = 0
# Keeps nearly empty crops, whose error can shrink without limit, from ruling the loss.
_LOSS_FLOOR = 0.02
# Without this penalty whole blocks fall silent early on, and never recover.
_DORMANCY_WEIGHT = 0.01
_WEIGHT_DECAY = 0.1


@dataclass(frozen=True)
class Recipe:
    shape: Architecture
    steps: int
    batch: int
    rate: float


RECIPES = {
    "grey": Recipe(Architecture(1, 64, 1, 2, 128, 32, 1, 96, 2), 52000, 16, 8e-4),
    "colour": Recipe(Architecture(3, 96, 1, 2, 192, 48, 1, 128, 2), 31000, 12, 8e-4),
    "grey-fast": Recipe(Architecture(1, 48, 2, 0, 64), 4000, 8, 2e-3),
    "colour-fast": Recipe(Architecture(3, 64, 2, 0, 96), 2500, 8, 2e-3),
}


def _squared_error(estimate: Tensor, batch: Batch) -> Tensor:
    return (estimate - batch.clean).square().mean((1, 2, 3))


def train(
    recipe: Recipe, batches: Batches, checkpoint: Path, *, compiled: bool, start: Path | None = None
) -> Denoiser:
    torch.manual_seed(SEED)
    model = Denoiser(recipe.shape).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    if start is not None:
        load_exported(model, start)
    validation = batches.validation()

    def loss(batch: Batch) -> Tensor:
        error = torch.log(_squared_error(model(batch), batch) + _LOSS_FLOOR).mean()
        return error + _DORMANCY_WEIGHT * model.dormancy()

    def gain(batch: Batch) -> float:
        ratio = _squared_error(batch.noisy, batch) / _squared_error(model(batch), batch)
        return 10 * ratio.log10().mean().item()

    def report() -> str:
        return ", ".join(
            f"{name} noise {gain(batch):+.3f} dB" for name, batch in validation.items()
        )

    if compiled:
        model.compile_stages()
    fit(
        model,
        lambda step: loss(batches.at_step(step, recipe.batch)),
        report,
        checkpoint,
        recipe.steps,
        recipe.rate,
        _WEIGHT_DECAY,
    )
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
    run.mkdir(parents=True, exist_ok=True)
    recipe = RECIPES[name]
    batches = Batches(photos, run, recipe.shape.channels, POOL, SEED)
    start = start_from and start_from / f"{name}.npz"
    train(recipe, batches, run / f"{name}.pt", compiled=compiled, start=start)


if __name__ == "__main__":
    main()
