"""Replace the bundled weights, if new ones pass the gate: ``python -m training.promote``."""

import multiprocessing
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import click

from training.gate.drawn import drawn_scores
from training.gate.real import real_scores
from training.gate.verdict import Score, changes, faults, ruins, whole
from training.models.export import provenance_of
from training.provenance import code_hash, file_hash, weights_hash
from training.recipe import RECIPE
from wpdenoise.common.atomic import atomic_write
from wpdenoise.nn import weights

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)

Scorer = Callable[[], Iterable[Score]]


def _is_new(path: Path, folder: Path) -> bool:
    old = folder / path.name
    return not old.exists() or file_hash(path) != file_hash(old)


def _candidates(new: Path, bundled: Path, networks: tuple[str, ...]) -> list[Path]:
    paths = [new / f"{name}.npz" for name in networks] or sorted(new.glob("*.npz"))
    paths = [path for path in paths if _is_new(path, bundled)]
    if not paths:
        raise SystemExit(f"{new}: holds no new weights")
    for path in paths:
        if not provenance_of(path).get("finished"):
            raise SystemExit(f"{path}: its training has not finished")
    return paths


def _completed(folder: Path, copy: Path) -> Path:
    """Copy the weights. For a network that they lack, its parent did the work."""
    shutil.copytree(folder, copy)
    for row in RECIPE.values():
        if not (path := copy / f"{row.name}.npz").exists():
            shutil.copy(copy / f"{row.parent}.npz", path)
    return copy


def _scored(folder: Path, scorer: Scorer, kept: Path) -> tuple[list[Score], set[str]]:
    """Return the scores under the folder's weights, and the names of the files that they opened.

    A network is loaded when it first runs, and then kept, so this needs a process of its own.
    """
    if not (path := kept / f"{weights_hash(folder)}.pickle").exists():
        weights.FOLDER, opened = folder, set()

        def note(event: str, arguments: tuple[Any, ...]) -> None:
            if event == "open":
                opened.add(Path(str(arguments[0])).name)

        sys.addaudithook(note)
        found = list(scorer()), opened.copy()
        kept.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            pickle.dump(found, file)
    scores, names = pickle.loads(path.read_bytes())
    return scores, names


def _faults_beside(name: str, old: list[Score], new: list[Score]) -> list[str]:
    rows = changes(old, new)
    click.echo(f"{'Beside ' + name:<54}{'old':>8}{'new':>8}{'margin':>8}")
    for row in rows:
        figures = f"{row.old:8.3f}{row.new:8.3f}{row.margin:8.3f}"
        click.echo(f"{row.name:<54}{figures}{'  worse' * row.is_worse}")
    click.echo(f"On the whole, the rows change by {whole(rows):+.3f} of their margins.\n")
    return [f"{fault}, beside {name}" for fault in faults(rows)]


def judge(
    paths: list[Path], bundled: Path, baseline: Path, scorer: Scorer, kept: Path
) -> list[str]:
    """Return why the weights at `paths` must not replace the bundled ones.

    Scores are `kept` in a folder, so that another choice of networks is scored only once.
    """
    rivals = {"the bundled weights": bundled}
    if any(_is_new(path, bundled) for path in baseline.glob("*.npz")):
        rivals["the baseline"] = baseline
    with tempfile.TemporaryDirectory() as scratch:
        originals = enumerate((bundled, *rivals.values()))
        folders = [_completed(folder, Path(scratch, str(index))) for index, folder in originals]
        for path in paths:
            shutil.copy(path, folders[0])
        with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
            (new, opened), *olds = pool.starmap(
                _scored, [(each, scorer, kept) for each in folders], 1
            )
    found = [f"{path.stem} never ran" for path in paths if path.name not in opened]
    # Beside the baseline, a picture may have been lost by weights that are not on trial.
    found += ruins(changes(olds[0][0], new))
    for name, (old, _) in zip(rivals, olds):
        found += _faults_beside(name, old, new)
    return found


def _all_scores(data: Path, kinds: list[int], scenes: int) -> list[Score]:
    return [*real_scores(data, kinds), *drawn_scores(data, kinds, scenes)]


@click.command()
@click.argument("data", type=_FOLDER)
@click.argument("baseline", type=_FOLDER)
@click.argument("new", type=_FOLDER)
@click.argument("networks", nargs=-1)
@click.option("--bundled", default=weights.FOLDER, type=_FOLDER, help="The weights to replace.")
@click.option("--scenes", default=10, help="How many are drawn from each source.")
def main(
    data: Path, baseline: Path, new: Path, networks: tuple[str, ...], bundled: Path, scenes: int
) -> None:
    """Compare NETWORKS, or all in NEW, with the bundled ones and with those in BASELINE."""
    paths = _candidates(new, bundled, networks)
    kinds = sorted({3 if path.name.startswith("colour") else 1 for path in paths})
    kept = new.parent / "scores" / code_hash("wpdenoise", "experiments") / f"{kinds} {scenes}"
    if found := judge(paths, bundled, baseline, partial(_all_scores, data, kinds, scenes), kept):
        raise SystemExit(f"Not promoted: {'; '.join(found)}.")
    for path in paths:
        shutil.copyfile(path, bundled / path.name)
    click.echo(f"Promoted {', '.join(path.stem for path in paths)}. Now run the tests.")


if __name__ == "__main__":
    main()
