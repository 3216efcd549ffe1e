"""Train a second pass: ``python -m training.train_companions NAME PHOTOS RUN_FOLDER WEIGHTS``.

It starts from the first pass's exported weights, which also make the pilots.
"""

from dataclasses import dataclass
from pathlib import Path

import click
import torch
from torch import Tensor

from training.batches import Batch
from training.companion_batches import companion_batch, load_pool
from training.companion_denoiser import CompanionDenoiser
from training.denoiser import Denoiser
from training.layout import load_exported
from training.optimise import fit
from training.train_denoiser import RECIPES, WEIGHT_DECAY, loss_of
from wpdenoise.companions.base import SOURCES

_RATE = 1e-3


@dataclass(frozen=True)
class Recipe:
    first: str
    steps: int
    crops: tuple[int, int, int]
    """Per batch, for each source."""


COMPANION_RECIPES = {
    "grey-companions": Recipe("grey", 27000, (6, 4, 2)),
    "colour-companions": Recipe("colour", 12000, (6, 3, 1)),
}


def _gains_over_pilots(model: CompanionDenoiser, batch: Batch) -> str:
    def error(estimate: Tensor) -> Tensor:
        return 10 * ((estimate - batch.clean).square().mean((1, 2, 3)) + 0.01).log10()

    gains = error(torch.cat([planes[:, 0] for planes in batch.companions])) - error(model(batch))
    parts = gains.split([len(planes) for planes in batch.companions])
    return ", ".join(f"{name} {part.mean():+.3f} dB" for name, part in zip(SOURCES, parts))


@click.command()
@click.argument("name", type=click.Choice(list(COMPANION_RECIPES)))
@click.argument("photos", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("run", type=click.Path(file_okay=False, path_type=Path))
@click.argument("weights", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--compile/--no-compile", "compiled", default=True, help="Needs a C++ compiler.")
@click.option(
    "--start-from",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Folder of exported second passes to begin with, in place of the first passes.",
)
def main(
    name: str, photos: Path, run: Path, weights: Path, compiled: bool, start_from: Path | None
) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    recipe = COMPANION_RECIPES[name]
    shape = RECIPES[recipe.first].shape
    held_out, pool = (
        load_pool(photos, weights, shape.channels, run, held_out=each) for each in (True, False)
    )
    model = CompanionDenoiser(shape).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    if start_from:
        load_exported(model, start_from / f"{name}.npz")
    else:
        first = Denoiser(shape)
        load_exported(first, weights / f"{recipe.first}.npz")
        model.start_from(first)
    if compiled:
        model.compile_stages()
    validation = companion_batch(0, held_out, (32, 24, 12))
    fit(
        model,
        lambda step: loss_of(model, companion_batch(step, pool, recipe.crops)),
        lambda: _gains_over_pilots(model, validation),
        *(run / f"{name}.pt", recipe.steps, _RATE, WEIGHT_DECAY),
    )


if __name__ == "__main__":
    main()
