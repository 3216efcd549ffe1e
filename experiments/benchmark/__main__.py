"""``python -m experiments.benchmark DATA OUT [PART...]``."""

import re
from pathlib import Path

import click

from experiments.benchmark import (
    blind,
    channels,
    companions,
    comparison,
    devices,
    hints,
    instruments,
    measurements,
    mosaics,
    quality,
    recordings,
    resources,
    scale,
    scanners,
    unseen,
    wild,
)
from experiments.tables import markdown, write_csv

_PARTS = {
    part.__name__: part
    for part in (
        resources.photograph,
        resources.speed,
        resources.commands,
        quality.gaussian,
        wild.wild,
        blind.real,
        instruments.instruments,
        blind.no_flags,
        blind.coverage,
        measurements.hard,
        measurements.light,
        hints.hints,
        mosaics.mosaics,
        unseen.unseen,
        blind.compressed,
        quality.content,
        quality.ablation,
        comparison.comparison,
        resources.memory,
        companions.repeats,
        companions.real_best,
        companions.stacks,
        companions.shared_noise,
        companions.events,
        companions.examples,
        recordings.recordings,
        recordings.trace,
        recordings.statistics,
        scanners.mri,
        channels.steps,
        channels.across,
        scale.streaming,
        scale.long_recording,
        scale.blocks,
        devices.gpu,
    )
}


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(_PARTS)))
def main(data: Path, out: Path, parts: tuple[str, ...]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for part in parts or [name for name in _PARTS if name != "gpu"]:
        for title, table in _PARTS[part](data, out):
            name, text = re.sub(r"\W+", "-", title.lower()), markdown(table)
            write_csv(out / f"{name}.csv", table)
            (out / f"{name}.md").write_text(text + "\n", encoding="utf-8")
            click.echo(f"## {title}\n\n{text}\n")


if __name__ == "__main__":
    main()
