"""Replace the bundled weights, if new ones are nowhere worse: ``python -m training.promote``."""

import multiprocessing
import shutil
import tempfile
from pathlib import Path

import click

from training.models.export import provenance_of
from training.provenance import file_hash
from training.scores import Score, scores_of
from wpdenoise.nn.weights import FOLDER

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


def regressions(old: list[Score], new: list[Score]) -> list[str]:
    pairs = zip(old, new, strict=True)
    return [
        before.name for before, after in pairs if not after.value >= before.value - before.margin
    ]


def _candidates(new: Path, bundled: Path, networks: tuple[str, ...]) -> list[Path]:
    paths = [new / f"{name}.npz" for name in networks] or sorted(new.glob("*.npz"))
    olds = [bundled / path.name for path in paths]
    paths = [p for p, old in zip(paths, olds) if not old.exists() or file_hash(p) != file_hash(old)]
    if not paths:
        raise SystemExit(f"{new}: holds no new weights")
    for path in paths:
        if not provenance_of(path).get("finished"):
            raise SystemExit(f"{path}: its training has not finished")
    return paths


@click.command()
@click.argument("pictures", type=_FOLDER)
@click.argument("new", type=_FOLDER)
@click.argument("networks", nargs=-1)
@click.option("--bundled", default=FOLDER, type=_FOLDER, help="The weights to replace.")
@click.option("--scenes", default=10, help="How many there are for each source.")
def main(pictures: Path, new: Path, networks: tuple[str, ...], bundled: Path, scenes: int) -> None:
    """Compare NETWORKS, or all in NEW, with the bundled ones, on the held-out PICTURES."""
    paths = _candidates(new, bundled, networks)
    kinds = sorted({3 if path.name.startswith("colour") else 1 for path in paths})
    with tempfile.TemporaryDirectory() as scratch:
        trial = Path(shutil.copytree(bundled, Path(scratch, "weights")))
        for path in paths:
            shutil.copy(path, trial)
        with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
            tasks = [(folder, pictures, kinds, scenes) for folder in (bundled, trial)]
            old, found = pool.starmap(scores_of, tasks, 1)
    worse = regressions(old, found)
    click.echo(f"{'':<54}{'old':>8}{'new':>8}{'margin':>8}")
    for before, after in zip(old, found):
        figures = f"{before.value:8.3f}{after.value:8.3f}{before.margin:8.2f}"
        click.echo(f"{before.name:<54}{figures}{'  worse' * (before.name in worse)}")
    if worse:
        raise SystemExit(f"Not promoted: worse on {'; '.join(worse)}.")
    for path in paths:
        shutil.copyfile(path, bundled / path.name)
    click.echo(f"Promoted {', '.join(path.stem for path in paths)}. Now run the tests.")


if __name__ == "__main__":
    main()
