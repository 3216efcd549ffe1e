"""Run one stage of the recipe: ``python -m training.stage STAGE PHOTOS RUN_FOLDER WEIGHTS``."""

import shutil
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import click
import torch

from training import pool, provenance, train_companions, train_denoiser, train_estimator
from training.companion_batches import pilots_networks
from training.companion_denoiser import SECOND_PASSES
from training.export import save_weights
from training.recipe import STAGES, Outcome, Run
from wpdenoise.nn.weights import network_name

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


def _trainer(run: Run) -> tuple[Callable[[Run], Outcome], list[str]]:
    """Return what trains the stage's network, and the networks that the result depends on."""
    network, channels = run.stage.network, run.stage.channels
    if run.stage.job == "noise":
        return train_estimator.run_stage, [network]
    if run.stage.job in SECOND_PASSES:
        return train_companions.run_stage, [network, *pilots_networks(channels)]
    return train_denoiser.run_stage, [run.start.stem, network_name(channels, "-noise")]


def run_stage(run: Run) -> bool:
    """Train, or go on. Replace the weights, and return True, if the new ones are better."""
    train, networks = _trainer(run)
    paths = [run.weights / f"{name}.npz" for name in networks]
    provenance.claim(
        run.checkpoint,
        {
            "settings": asdict(run.stage),
            "photographs": provenance.photographs_hash(run.photos),
            "simulator": pool.simulator_hash(),
            "weights": {path.name: provenance.file_hash(path) for path in paths if path.exists()},
        },
    )
    outcome = train(run)
    result = run.checkpoint.with_suffix(".npz")
    save_weights(outcome.weights, result)
    for name, score in outcome.after.items():
        click.echo(f"{name}: {outcome.before[name]:.3f} before, {score:.3f} after")
    is_better = sum(outcome.after.values()) > sum(outcome.before.values())
    if is_better:
        shutil.copyfile(result, run.target)
    click.echo(f"{run.target}: {'replaced' if is_better else f'kept, as {result} is no better'}")
    return is_better


@click.command()
@click.argument("stage", type=click.Choice(list(STAGES)))
@click.argument("photos", type=_FOLDER)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("weights", type=_FOLDER)
@click.option("--compile/--no-compile", "compiled", default=True, help="Needs a C++ compiler.")
def main(stage: str, photos: Path, folder: Path, weights: Path, compiled: bool) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    if provenance.photographs_hash(photos) != provenance.manifest_hash():
        click.echo(f"{photos}: these are not the photographs in {provenance.MANIFEST.name}")
    run_stage(Run(STAGES[stage], photos, folder, weights, compiled))


if __name__ == "__main__":
    main()
