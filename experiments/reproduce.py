"""Run the paper's experiments: ``python -m experiments.reproduce IMAGES OUT``."""

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator

import wpdenoise
from experiments import paper
from experiments.sampling import all_trees, sample_trees
from experiments.tables import Table, markdown, write_csv
from wpdenoise.cli.planning import images_in
from wpdenoise.core import walsh
from wpdenoise.io.files import read_file

# The paper numbers its trees "in an arbitrary order", and shows number 6.
_SHOWN_TREE = 6
_ESTIMATORS = ["δ*", "δ¹", "δ²", "δ³", "δ⁴", "δ⁵"]
_MANY_TREES = 20_000


def _experiment_1(mean_image: np.ndarray, out: Path, rng: Generator) -> str:
    means = paper.mean_posteriors(mean_image, rng)
    names = [
        "root" if not tree[0] else "".join("01"[int(s)] for s in tree[1:]) for tree in all_trees(2)
    ]
    write_csv(
        out / "experiment1.csv",
        [["true tree", *names], *([name, *row] for name, row in zip(names, means))],
    )
    figure = Figure(figsize=(12, 5), layout="constrained")
    one, every = figure.subplots(1, 2)
    one.bar(
        names, means[_SHOWN_TREE], color=["C1" if i == _SHOWN_TREE else "C0" for i in range(17)]
    )
    one.set(title=f"True tree {names[_SHOWN_TREE]}", ylabel="mean p(m | y)")
    figure.colorbar(every.imshow(means), label="mean p(m | y)")
    every.set(title="Every true tree", ylabel="true tree")
    every.set_xticks(range(17), names)
    every.set_yticks(range(17), names)
    for axes in (one, every):
        axes.tick_params(axis="x", rotation=90)
        axes.set_xlabel("candidate tree: which of the root's four children split")
    figure.savefig(out / "experiment1.png", dpi=80)
    ranked = np.argsort(-means, axis=1)
    table: Table = [
        ["true tree", "its mean posterior", "first", "second", "third"],
        *(
            [name, means[i, i], *(f"{names[j]} ({means[i, j]:.3f})" for j in ranked[i, :3])]
            for i, name in enumerate(names)
        ),
    ]
    wins = int(np.sum(ranked[:, 0] == np.arange(17)))
    return f"## Experiment 1\n\nThe true tree comes first for {wins} of 17.\n\n{markdown(table, 3)}"


def _experiment_2(mean_image: np.ndarray, out: Path, rng: Generator) -> str:
    splits, risks, errors = list(paper.PAPER_DEPTHS), [], []
    depths: list[list[object]] = [
        ["g", "paper (quoted)", "30 trees", "standard error", f"{_MANY_TREES} trees"]
    ]
    for split in splits:
        losses, drawn = paper.bayes_risks(mean_image, split, rng)
        # Draws that share a tree are not independent, so the 30 trees are the sample.
        risks.append(losses.mean(axis=1))
        errors.append(losses.std(axis=1, ddof=1) / np.sqrt(len(drawn)))
        many = paper.average_depths(
            sample_trees(paper.prior_for(mean_image, 5, split), _MANY_TREES, rng), 5
        )
        depths.append(
            [
                str(split),
                paper.PAPER_DEPTHS[split],
                drawn.mean(),
                many.std() / np.sqrt(len(drawn)),
                many.mean(),
            ]
        )
    header = [
        "g",
        *_ESTIMATORS,
        *(f"standard error of {name}" for name in _ESTIMATORS),
        "known-tree bound",
    ]
    write_csv(
        out / "experiment2.csv",
        [header, *([g, *r, *e, paper.KNOWN_TREE_RISK] for g, r, e in zip(splits, risks, errors))],
    )
    write_csv(out / "table1.csv", depths)
    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.subplots()
    for name, risk, error in zip(_ESTIMATORS, np.transpose(risks), np.transpose(errors)):
        axes.errorbar(splits, risk, error, label=name, marker="o", markersize=3, capsize=2)
    axes.axhline(paper.KNOWN_TREE_RISK, color="black", linestyle=":", label="known tree")
    axes.set(xlabel="g", ylabel="Bayes risk (± standard error)")
    axes.legend()
    figure.savefig(out / "experiment2.png", dpi=80)
    rows = (
        [str(g), *(f"{a:.3f} ± {b:.3f}" for a, b in zip(r, e))]
        for g, r, e in zip(splits, risks, errors)
    )
    return (
        f"## Experiment 2\n\n{markdown([header[:7], *rows])}\n\n## Table I\n\n{markdown(depths, 3)}"
    )


@click.command()
@click.argument("images", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
def main(images: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    pages = (read_file(path).pages[0] for path in images_in(images, recursive=True))
    arrays = (page.pixels[..., page.sample_groups()[0]] for page in pages)
    mean_image = walsh.inverse(
        wpdenoise.train_means(arrays, d_max=5, channel_axis=-1, resize=True).means
    )
    rng = np.random.default_rng(0)
    report = "\n\n".join([_experiment_1(mean_image, out, rng), _experiment_2(mean_image, out, rng)])
    (out / "report.md").write_text(report + "\n", encoding="utf-8")
    click.echo(f"{report}\n\nCSV and plots are in {out}")


if __name__ == "__main__":
    main()
