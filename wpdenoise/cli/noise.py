"""``wpdenoise noise``."""

import json
from pathlib import Path

import click

from wpdenoise.cli.console import blaming, printable, read_input
from wpdenoise.cli.flags import PATH, max_pixels_flag, noise_flag
from wpdenoise.options import Options


@click.command(short_help="Report the noise found in an image.", no_args_is_help=True)
@click.argument("source", type=PATH, metavar="IN")
@noise_flag
@click.option("--json", "as_json", is_flag=True, help="Print the whole model as JSON.")
@max_pixels_flag
def noise(source: Path, noise: str, as_json: bool, max_megapixels: float) -> None:
    """Report the noise that denoise would assume for IN, in the file's own units."""
    from wpdenoise.api.stages import survey_noise
    from wpdenoise.cli.noise_report import noise_line, noise_record, noise_table
    from wpdenoise.cli.pages import rasters_of

    with blaming(source):
        pages, options = read_input(source, max_megapixels).pages, Options(noise=noise)
        rasters = (raster for page in pages for raster in rasters_of(page))
        found = [model for raster in rasters for model in survey_noise(raster, options)]
    if as_json:
        records = [noise_record(model, full=True) for model in found]
        click.echo(json.dumps({"input": str(source), "noise": records}))
        return
    click.echo(f"{printable(source)}: {noise_line(found)}")
    planes = [f"  plane {index}: {noise_line([model])}" for index, model in enumerate(found)]
    for line in planes if len(found) > 1 else noise_table(found[0]):
        click.echo(line)
