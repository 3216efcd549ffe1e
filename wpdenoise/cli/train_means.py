"""``wpdenoise train-means``."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from wpdenoise.cli.console import complain, progress_bar, say
from wpdenoise.cli.flags import PATH, check_names_file, max_pixels_flag, quiet_flag
from wpdenoise.cli.planning import images_in
from wpdenoise.common.errors import FileError, blaming
from wpdenoise.common.limits import DEEPEST
from wpdenoise.common.wording import counted
from wpdenoise.files.job import STREAM
from wpdenoise.files.safety import check_inputs_survive, check_writable
from wpdenoise.io.formats import Reading


@click.command("train-means", short_help="Learn a prior from clean images.", no_args_is_help=True)
@click.argument("folder", type=PATH, metavar="DIR")
@click.option(
    "-o", "--output", type=PATH, required=True, metavar="FILE", help="The .npz file to write."
)
@click.option(
    "--d-max",
    type=click.IntRange(0, DEEPEST),
    default=3,
    show_default=True,
    help="The tree's depth; tiles are 2^d_max pixels wide.",
)
@click.option("--resize", is_flag=True, help="Shrink each image to one tile, as the paper does.")
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="Chooses the sample that the mixtures are fitted to, and the examples.",
)
@click.option(
    "--examples",
    is_flag=True,
    help="Also keep a library of examples, which denoise --means adds to its default prior. "
    "The file then holds pieces of your pictures, which whoever has it can see.",
)
@max_pixels_flag
@quiet_flag
def train_means(
    folder: Path,
    output: Path,
    d_max: int,
    resize: bool,
    seed: int,
    examples: bool,
    max_pixels: float,
    quiet: bool,
) -> int:
    """Learn a prior from the clean images in DIR and its sub-folders.

    An unreadable image is reported and left out. The prior is still written, with exit status 1.
    """
    from wpdenoise import Prior, PriorError
    from wpdenoise.files.reading import each_raster, read_input
    from wpdenoise.pipeline.learning import learn_prior

    if output == STREAM:
        raise click.UsageError("--output must name a file")
    check_names_file(output)
    if not os.path.isdir(folder):
        raise FileError(f"{folder}: not a folder")
    paths, failed = list(images_in(folder, recursive=True)), []
    if not paths:
        raise FileError(f"{folder}: no images found")
    check_inputs_survive(paths, [output], "choose another name")
    check_writable(output)
    if os.path.isfile(output) and os.path.getsize(output):
        try:
            Prior.load(output)
        except PriorError:
            raise FileError(f"{output}: exists and is no prior; choose another name") from None

    def rasters() -> Iterator[Any]:
        with progress_bar(quiet=quiet, total=len(paths), unit="image") as move:
            for done, path in enumerate(paths):
                move(done)
                try:
                    with blaming(path):
                        yield from each_raster(read_input(path, Reading(max_pixels / 1e6)))
                except FileError as failure:
                    complain(failure)
                    failed.append(path)

    with blaming(folder):
        prior = learn_prior(rasters(), d_max, resize=resize, seed=seed, examples=examples)
    with blaming(output):
        prior.save(output)
    if not quiet:
        used = counted(len(paths) - len(failed), "image")
        pieces = (
            prior.library and f", with {counted(prior.library.pieces.shape[1], 'piece')} of them"
        )
        say(f"{output}: a prior for {2**d_max}x{2**d_max} tiles, from {used}{pieces or ''}")
    return 1 if failed else 0
