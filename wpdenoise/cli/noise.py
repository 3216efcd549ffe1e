"""``wpdenoise noise``."""

import json
from pathlib import Path
from typing import Any

import click

from wpdenoise.cli.console import as_flags, printable
from wpdenoise.cli.flags import PATH, content_flags, lut_flag, max_pixels_flag, noise_flag
from wpdenoise.files.job import Settings
from wpdenoise.io.formats import Reading
from wpdenoise.options import options_from


@click.command(short_help="Report the noise found in an image.", no_args_is_help=True)
@click.argument("source", type=PATH, metavar="IN")
@noise_flag
@content_flags
@lut_flag
@click.option("--json", "as_json", is_flag=True, help="Print the whole model as JSON.")
@max_pixels_flag
def noise(source: Path, as_json: bool, max_pixels: float, lut: bool | None, **flags: Any) -> None:
    """Report the noise that denoise would assume for IN, in the file's own units."""
    from wpdenoise.cli.noise_report import noise_line, noise_record, noise_table
    from wpdenoise.files.routes import noise_in

    reading = Reading(max_pixels / 1e6, lut, may_be_rgb=not flags["mosaic"])
    report = noise_in(source, Settings(options_from(flags), reading))
    found, notes = report.noises, list(map(as_flags, report.notes()))
    if as_json:
        record = {"input": str(source), "noise": [noise_record(each, full=True) for each in found]}
        click.echo(json.dumps(record | {"taken_for": report.taken_for, "notices": notes}))
        return
    click.echo(f"{printable(source)}: {noise_line(found)}")
    planes = [f"  plane {index}: {noise_line([model])}" for index, model in enumerate(found)]
    for line in noise_table(found[0]) if len(found) == 1 else planes:
        click.echo(line)
    for note in notes:
        click.echo(f"  note: {note}")
