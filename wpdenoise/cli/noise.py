"""``wpdenoise noise``."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wpdenoise.cli.console import as_flags, complain, printable, say
from wpdenoise.cli.flags import (
    PATH,
    content_flags,
    jobs_flag,
    lut_flag,
    max_pixels_flag,
    noise_flag,
)
from wpdenoise.common.errors import FileError

if TYPE_CHECKING:
    from wpdenoise.pipeline.report import Report


@click.command(short_help="Report the noise found in an image.", no_args_is_help=True)
@click.argument("sources", type=PATH, nargs=-1, required=True, metavar="IN...")
@noise_flag
@content_flags
@lut_flag
@click.option(
    "--pool",
    is_flag=True,
    help="Find one model for all the files together. Repeats of one scene let it be measured.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print the whole model as JSON: a profile for --noise."
)
@jobs_flag
@max_pixels_flag
def noise(
    sources: tuple[Path, ...],
    pool: bool,
    as_json: bool,
    **flags: Any,
) -> int:
    """Report the noise that denoise would assume for IN, in the file's own units."""
    from wpdenoise.common.scheduler import scheduling
    from wpdenoise.files.routes import noise_in
    from wpdenoise.files.settings import settings_from

    settings, status = settings_from(flags), 0
    for together in [list(sources)] if pool else [[source] for source in sources]:
        try:
            with scheduling(flags["jobs"]):
                report = noise_in(together, settings)
        except FileError as error:
            complain(error)
            status = 1
        else:
            (_print_profile if as_json else _print_words)(together, report)
    return status


def _print_profile(sources: list[Path], report: "Report") -> None:
    from wpdenoise.pipeline.inspection import profile_of
    from wpdenoise.pipeline.notes import notes_of

    record = {"input": str(sources[0]), "pooled": list(map(str, sources[1:])), **profile_of(report)}
    notes = list(map(as_flags, notes_of(report)))
    click.echo(json.dumps(record | {"taken_for": report.taken_for, "notices": notes}))
    if not report.has_noise:
        say(f"{sources[0]}: note: no noise was found, so this profile leaves it to be estimated")


def _print_words(sources: list[Path], report: "Report") -> None:
    from wpdenoise.pipeline.notes import notes_of
    from wpdenoise.pipeline.wording import noise_line, noise_table

    found, others = report.noises, f" and {len(sources) - 1} more" if sources[1:] else ""
    click.echo(f"{printable(sources[0])}{others}: {noise_line(found)}")
    planes = [f"  plane {each.origin.plane}: {noise_line([each.noise])}" for each in report.assumed]
    for line in noise_table(found[0]) if len(found) == 1 else planes:
        click.echo(line)
    for note in notes_of(report):
        click.echo(f"  note: {as_flags(note)}")
