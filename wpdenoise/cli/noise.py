"""``wpdenoise noise``."""

import json
from pathlib import Path
from typing import Any

import click

from wpdenoise.cli.console import blaming, printable, read_input
from wpdenoise.cli.flags import PATH, content_flags, max_pixels_flag, noise_flag
from wpdenoise.options import Options


def _store_noise(source: Path, options: Options, max_megapixels: float) -> Any:
    from wpdenoise.io.files import check_extra

    check_extra("OME-Zarr", "zarr", "zarr")
    from wpdenoise.api.report import Report
    from wpdenoise.cli.store_tasks import plan_of
    from wpdenoise.io.ome_zarr.reader import images_of

    plans = (plan_of(source, image, options, None, max_megapixels) for image in images_of(source))
    return Report.total(plan.report for plan in plans)


@click.command(short_help="Report the noise found in an image.", no_args_is_help=True)
@click.argument("source", type=PATH, metavar="IN")
@noise_flag
@content_flags
@click.option("--json", "as_json", is_flag=True, help="Print the whole model as JSON.")
@max_pixels_flag
def noise(
    source: Path, as_json: bool, max_megapixels: float, lut: bool | None, **flags: Any
) -> None:
    """Report the noise that denoise would assume for IN, in the file's own units."""
    from wpdenoise.api.inspection import survey_noise
    from wpdenoise.api.report import Report
    from wpdenoise.cli.noise_report import noise_line, noise_record, noise_table
    from wpdenoise.cli.pages import each_raster
    from wpdenoise.io.ome_zarr import is_store

    options, report = Options(**flags), Report()
    with blaming(source):
        if is_store(source):
            report = _store_noise(source, options, max_megapixels)
        else:
            for raster in each_raster(read_input(source, max_megapixels, lut)):
                report += survey_noise(raster, options)
    found, notes = report.noises, report.notes()
    if as_json:
        record = {"input": str(source), "noise": [noise_record(each, full=True) for each in found]}
        click.echo(json.dumps(record | {"taken_for": report.taken_for, "notices": notes}))
        return
    click.echo(f"{printable(source)}: {noise_line(found)}")
    planes = [f"  plane {index}: {noise_line([model])}" for index, model in enumerate(found)]
    for line in planes if len(found) > 1 else noise_table(found[0]):
        click.echo(line)
    for note in notes:
        click.echo(f"  note: {note}")
