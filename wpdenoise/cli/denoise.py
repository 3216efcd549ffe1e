"""``wpdenoise denoise``."""

import sys
from pathlib import Path
from typing import Any

import click

from wpdenoise.cli import planning
from wpdenoise.cli.console import FileFailure, blaming
from wpdenoise.cli.flags import (
    PATH,
    content_flags,
    max_pixels_flag,
    model_flags,
    model_options,
    quiet_flag,
)
from wpdenoise.io.formats import BY_SUFFIX
from wpdenoise.options import ALONG, DTYPES


def _check_usage(jobs: list[planning.Job], quality: int | None, *, as_json: bool) -> None:
    if quality is not None and jobs[0].format and "quality" not in jobs[0].format.holds:
        raise click.UsageError(
            "--quality applies only to JPEG, WebP, AVIF, HEIC and JPEG XL output"
        )
    if any(planning.is_stdout(path) for path in jobs[0].outputs):
        if as_json:
            raise click.UsageError("--json and the image would both write to stdout")
        if sys.stdout.isatty():
            raise click.UsageError("will not write an image to a terminal; redirect stdout")
    planning.check_collisions(jobs)


@click.command(short_help="Denoise an image, or many.", no_args_is_help=True)
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="IN OUT | IN... --out-dir DIR")
@model_flags
@content_flags
@click.option(
    "--hot-pixels", is_flag=True, help="Treat isolated outliers, bright or dark, as missing."
)
@click.option("--stripes", is_flag=True, help="Remove offsets per row and per column.")
@click.option(
    "--along",
    type=click.Choice(ALONG),
    help="Denoise each plane with its neighbours: on the file's z or t axis, among its pages, or "
    "among a batch's files in natural order.  [default: plane by plane]",
)
@click.option(
    "--dtype",
    type=click.Choice(DTYPES),
    help="Write the unrounded result, in the input's units.  [default: the input's type]",
)
@click.option(
    "--uncertainty",
    type=PATH,
    metavar="FILE",
    help="Write each pixel's posterior standard deviation: float TIFF, or a scaled PNG. "
    "A folder in a batch.",
)
@click.option("--residual", type=PATH, metavar="FILE", help="Write what was removed, likewise.")
@click.option(
    "--compare",
    type=PATH,
    metavar="FILE",
    help="Draw the input, the result and what was removed, as PNG. A folder in a batch.",
)
@click.option(
    "--out-dir", type=PATH, metavar="DIR", help="Denoise files and folders into this folder."
)
@click.option("-r", "--recursive", is_flag=True, help="Include sub-folders, and mirror them.")
@click.option(
    "--format",
    "format_name",
    type=click.Choice([suffix[1:] for suffix in BY_SUFFIX], case_sensitive=False),
    metavar="EXT",
    help="png, jpg, tif, webp, avif, heic, jxl, bmp, pnm, npy, fits or mrc.  "
    "[default: OUT's extension, or the input's format]",
)
@click.option(
    "--quality",
    type=click.IntRange(1, 100),
    metavar="Q",
    help="For lossy formats.  [default: 95; lossless for a lossless input, except in JPEG]",
)
@click.option("--skip-existing", is_flag=True, help="Leave outputs that exist already.")
@click.option("--overwrite", is_flag=True, help="Allow an output to replace an input.")
@click.option("--dry-run", is_flag=True, help="List what would be done, and write nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON line per image on stdout.")
@click.option(
    "-j",
    "--jobs",
    "threads",
    type=click.IntRange(1),
    metavar="N",
    help="Threads.  [default: the cores available]",
)
@click.option(
    "--scheduler",
    "address",
    metavar="ADDRESS",
    help="Send the work on OME-Zarr to a running dask.distributed scheduler.  "
    "[default: this machine's threads]",
)
@max_pixels_flag
@quiet_flag
def denoise(
    paths: tuple[Path, ...],
    uncertainty: Path | None,
    residual: Path | None,
    compare: Path | None,
    out_dir: Path | None,
    recursive: bool,
    format_name: str | None,
    quality: int | None,
    skip_existing: bool,
    overwrite: bool,
    dry_run: bool,
    as_json: bool,
    threads: int | None,
    address: str | None,
    along: str | None,
    max_megapixels: float,
    quiet: bool,
    lut: bool | None,
    **model: Any,
) -> int:
    """Denoise IN into OUT, or files and folders into --out-dir. No flags are needed.

    Depth, range, alpha and metadata are kept. '-' is stdin or stdout. The exit status is 0 if all
    succeeded, 1 if any failed and 2 for wrong usage. After Ctrl-C the shell sees 130.
    """
    from wpdenoise.cli.batch import run_batch
    from wpdenoise.cli.pages import Settings

    options = model_options(**model)
    settings = Settings(options, along, quality, max_megapixels, lut, out_dir is not None)
    if along:
        options.check_takes_neighbours()
    if along == "files" and out_dir is None:
        raise click.UsageError("--along files takes a batch; type: IN... --out-dir DIR")
    suffix = format_name and f".{format_name}"
    if out_dir is None:
        jobs = [planning.plan_single(paths, suffix, uncertainty, residual, compare)]
    else:
        jobs = planning.plan_batch(
            paths, out_dir, suffix, uncertainty, residual, compare, recursive=recursive
        )
    if not jobs:
        raise FileFailure(
            f"{paths[0]}: no images found" + "; -r includes sub-folders" * (not recursive)
        )
    _check_usage(jobs, quality, as_json=as_json)
    if address is not None and not (address and any(job.is_store for job in jobs)):
        raise click.UsageError("--scheduler takes an address, and applies only to OME-Zarr")
    pending: list[planning.Job] = []
    skipped: list[planning.Job] = []
    for job in jobs:
        (skipped if skip_existing and planning.is_finished(job) else pending).append(job)
    if not overwrite:
        outputs = (path for job in pending for path in job.outputs)
        planning.check_inputs_survive(
            (job.source for job in jobs), outputs, "pass --overwrite to replace it"
        )
    if out_dir is not None and pending and not dry_run:
        for folder in filter(None, (out_dir, uncertainty, residual, compare)):
            with blaming(folder):
                planning.check_folder_writable(folder, make=True)
    return run_batch(
        pending,
        skipped,
        settings,
        threads,
        address,
        recursive=recursive,
        dry_run=dry_run,
        as_json=as_json,
        quiet=quiet,
    )
