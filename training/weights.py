"""Train the networks of the recipe, in the right order: ``python -m training.weights``."""

import multiprocessing
import os
import shutil
import time
from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path

import click

from training import provenance
from training.feeds.pool import Pool
from training.loop.courses import Run, train
from training.recipe import RECIPE, Row

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_SMALL_STEPS = 3


def _train_side_by_side(rows: list[Row], run: Run, workers: int) -> None:
    feeds = frozenset((feed, row.channels) for row in rows for feed in row.batch)
    rings = sum(len(row.batch) for row in rows)
    run = replace(run, pool=replace(run.pool, feeds=feeds), rings=rings)
    context = multiprocessing.get_context("spawn")
    jobs = [context.Process(target=train, args=(row, run), daemon=True) for row in rows]
    for job in jobs:
        job.start()
    run.pool.fill(workers, lambda: any(job.is_alive() for job in jobs))
    if failed := [row.name for row, job in zip(rows, jobs) if job.exitcode]:
        raise SystemExit(f"training failed for {', '.join(failed)}")


def _begin_from(start: Path, run: Run) -> None:
    for folder in (run.folder / "start", run.pool.weights):
        if not folder.exists():
            shutil.copytree(start, folder)


@click.command()
@click.argument("pictures", type=_FOLDER)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("networks", nargs=-1, type=click.Choice(list(RECIPE)))
@click.option("--from", "start", type=_FOLDER, help="Go on from these weights, all side by side.")
@click.option("--steps", help="For every network; or 'small', to try the whole recipe quickly.")
@click.option("--minutes", type=float, help="For the whole run, in place of steps.")
@click.option("--rate-factor", default=1.0, help="A factor on every learning rate.")
@click.option("--workers", default=os.cpu_count(), help="How many processes simulate scenes.")
@click.option("--gigabytes", default=2.0, help="How much of each feed is kept.")
@click.option("--seed", default=0)
@click.option("--commit", default="unknown", help="To record in the weights.")
@click.option("--compile/--no-compile", "compiled", default=True, help="Needs a C++ compiler.")
def main(
    pictures: Path,
    folder: Path,
    networks: tuple[str, ...],
    start: Path | None,
    steps: str | None,
    minutes: float | None,
    rate_factor: float,
    workers: int,
    gigabytes: float,
    seed: int,
    commit: str,
    compiled: bool,
) -> None:
    """Train NETWORKS, or all, on PICTURES/free and PICTURES/materials, into FOLDER/weights."""
    end = minutes and time.time() + 60 * minutes
    made_from = {"code": provenance.code_hash(), "pictures": provenance.pictures_hashes(pictures)}
    pool = Pool(folder / "pool", pictures, folder / "weights", frozenset(), seed, gigabytes)
    run = Run(folder, pool, {"commit": commit, "seed": seed, **made_from}, rate_factor=rate_factor)
    if steps == "small":
        pool = replace(pool, held_out_shards=1, shard_share=0.25)
        run = replace(run, pool=pool, steps=_SMALL_STEPS, calibration_batches=2, compiled=False)
    else:
        run = replace(run, steps=int(steps) if steps else None, compiled=compiled)
    rows = [row for name, row in RECIPE.items() if name in (networks or RECIPE)]
    for row in rows:
        settings = {"settings": asdict(row), "steps": run.steps, "rate factor": rate_factor}
        provenance.claim(folder / f"{row.name}.pt", settings | made_from)
    if start:
        _begin_from(start, run)
    pool.weights.mkdir(exist_ok=True)
    rounds = [list(each) for _, each in groupby(rows, lambda row: bool(start) or row.round)]
    for index, together in enumerate(rounds):
        deadline = time.time() + (end - time.time()) / (len(rounds) - index) if end else None
        _train_side_by_side(together, replace(run, deadline=deadline), workers)
    click.echo(f"The weights are in {pool.weights}. `make promote` compares them with ours.")


if __name__ == "__main__":
    main()
