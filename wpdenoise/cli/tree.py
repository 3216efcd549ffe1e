"""``wpdenoise tree``."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from wpdenoise.cli.console import as_flags
from wpdenoise.cli.flags import PATH, check_names_file, content_flags, max_pixels_flag, model_flags
from wpdenoise.common.errors import FileError, blaming
from wpdenoise.common.wording import counted
from wpdenoise.files.job import STREAM
from wpdenoise.files.safety import check_inputs_survive, check_writable, is_original
from wpdenoise.io.formats import PNG
from wpdenoise.io.record import record_of


def _tile_index(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    if text is None:
        return None
    try:
        row, column = map(int, text.split(","))
    except ValueError:
        raise click.BadParameter("give ROW,COL, such as 3,5") from None
    return row, column


@click.command(short_help="Show the posterior over bases for a tile.", no_args_is_help=True)
@click.argument("source", type=PATH, metavar="IN")
@click.option(
    "--tile",
    callback=_tile_index,
    metavar="ROW,COL",
    help="Counted in tiles from 0,0 at the top left of the stored pixels.  [default: the centre]",
)
@click.option(
    "--channel",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    metavar="N",
    help="For RGB, 0 is brightness, and 1 and 2 are colour differences.",
)
@click.option(
    "--page",
    "page_index",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    metavar="N",
    help="The plane of a stack.",
)
@model_flags
@content_flags
@click.option("--json", "as_json", is_flag=True, help="Print the same as JSON.")
@click.option(
    "--plot",
    type=PATH,
    metavar="FILE",
    help="Draw the tile, its partition and the whole image's depths, as PNG.",
)
@max_pixels_flag
def tree(
    source: Path,
    tile: tuple[int, int] | None,
    channel: int,
    page_index: int,
    as_json: bool,
    plot: Path | None,
    **model: Any,
) -> None:
    """Print a tile's most probable (MAP) tree, and each node's posterior probability of splitting.

    Tiles do not overlap here, unless --stride asks.
    """
    from wpdenoise.cli.tree_plot import draw_trees
    from wpdenoise.cli.tree_text import tree_record, tree_text
    from wpdenoise.files.reading import rasters_of, read_input
    from wpdenoise.files.saving import save_drawing
    from wpdenoise.files.settings import settings_from
    from wpdenoise.files.sigma_maps import with_sigma_map
    from wpdenoise.pipeline.inspection import infer_trees
    from wpdenoise.pipeline.notes import notes_of
    from wpdenoise.pipeline.wording import noise_line

    settings = settings_from(model)
    options = settings.options
    if plot is not None:
        if plot == STREAM or plot.suffix.lower() != ".png":
            raise click.UsageError(f"--plot writes a PNG file; {plot} must end in .png")
        check_names_file(plot)
        check_inputs_survive([source], [plot], "choose another name")
        check_writable(plot)
        if is_original(plot, PNG):
            raise FileError(f"{plot}: exists and is no result of wpdenoise; choose another name")
    document = read_input(source, replace(settings.reading, may_be_rgb=not page_index))
    if options.has_map:
        with blaming(source):
            document = with_sigma_map(document, source, settings)
    planes = document.places
    if page_index >= len(planes):
        raise click.UsageError(f"--page {page_index}: {source} has {counted(len(planes), 'page')}")
    page, index = planes[page_index]
    with blaming(source):
        raster = rasters_of(document.pages[page].plane(index))[0]
    trees, report = infer_trees(raster, options, channel)
    rows, columns = trees.map_probability.shape
    tile = tile or (rows // 2, columns // 2)
    if not (0 <= tile[0] < rows and 0 <= tile[1] < columns):
        raise click.UsageError(
            f"--tile {tile[0]},{tile[1]} is outside {source}, "
            f"whose tiles run from 0,0 to {rows - 1},{columns - 1}"
        )
    if plot is not None:
        shown = raster.samples if raster.is_colour else raster.samples[..., [channel]]
        save_drawing(
            plot,
            draw_trees(shown, trees, tile),
            record_of(settings.flags, noise_line(report.noises)),
        )
    notes = list(map(as_flags, notes_of(report)))
    if as_json:
        record = {"input": str(source), "prior": options.prior_name} | tree_record(trees, tile)
        click.echo(json.dumps(record | {"taken_for": report.taken_for, "notices": notes}))
        return
    click.echo(tree_text(trees, tile, options.prior_name))
    for note in notes:
        click.echo(f"note: {note}")
