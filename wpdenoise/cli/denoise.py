"""``wpdenoise denoise``."""

import sys
from pathlib import Path
from typing import Any

import click

from wpdenoise.cli import planning
from wpdenoise.cli.console import say
from wpdenoise.cli.flags import (
    PATH,
    content_flags,
    four_numbers,
    jobs_flag,
    lut_flag,
    max_pixels_flag,
    model_flags,
    quiet_flag,
)
from wpdenoise.cli.help import GroupedCommand
from wpdenoise.common.atomic import real
from wpdenoise.common.errors import FileError, blaming
from wpdenoise.files.job import Job, Resources, is_stdout
from wpdenoise.files.safety import check_folder_writable, check_plan
from wpdenoise.io.formats import WRITTEN
from wpdenoise.options import ACROSS, ALONG, DTYPES

_HEADINGS = {
    "Everyday": "--strength --grain --effort --crop --compare --out-dir --recursive",
    "What the file is": "--sigma --noise --mask --along --across --hot-pixels --stripes "
    "--mosaic --composite --linear --impulses --markers --interleaved --lut",
    "Outputs": "--format --quality --dtype --uncertainty --residual --overwrite",
    "Batches and scripts": "--skip-existing --dry-run --json --quiet --jobs --device "
    "--scheduler --max-pixels -h --help",
    "The paper's priors": "--prior --means --stride --prior-variance --split-prob",
}
_EVERYDAY = {
    "--out-dir DIR": "Denoise files and folders into this folder.",
    "-r, --recursive": "Include sub-folders.",
    "--skip-existing": "Leave outputs that are finished.",
    "--along AXIS": "Let frames help one another: z, t, pages or files.",
    "--strength K": "Remove less, below 1; or smooth more, above 1.",
    "--grain A": "Put back this share of the brightness noise.",
    "--effort E": "Choose fast, normal or best.",
    "--noise FILE": "Use a profile from `wpdenoise noise --json`.",
    "--crop X,Y,W,H": "Preview a part.",
    "--compare FILE": "Draw before, after and what was removed.",
    "--help": "Show every flag.",
}
_EPILOG = """'-' is stdin or stdout. The exit status is 0 if all succeeded, 1 if any failed and 2
for wrong usage. After Ctrl-C the shell sees 130."""


def _check_usage(jobs: list[Job], address: str | None, *, as_json: bool) -> None:
    if any(map(is_stdout, jobs[0].outputs)):
        if as_json:
            raise click.UsageError("--json and the image would both write to stdout")
        if sys.stdout.isatty():
            raise click.UsageError("will not write an image to a terminal; redirect stdout")
    if address is not None and not (address and any(job.is_store for job in jobs)):
        raise click.UsageError("--scheduler takes an address, and applies only to OME-Zarr")


@click.command(
    cls=GroupedCommand,
    headings=_HEADINGS,
    everyday=_EVERYDAY,
    short_help="Denoise an image, or many.",
    epilog=_EPILOG,
    no_args_is_help=True,
)
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="IN OUT | IN... --out-dir DIR")
@model_flags
@click.option(
    "--grain",
    type=float,
    default=0.0,
    metavar="A",
    help="Put back this share of the brightness noise, from 0 to 1.",
)
@click.option(
    "--crop",
    callback=four_numbers,
    metavar="X,Y,W,H",
    help="Denoise and write only this part, as a quick preview.",
)
@click.option(
    "--mask",
    type=click.Path(exists=True, dir_okay=False),
    metavar="FILE",
    help="A picture that is black where the image must stay as it is. Greys blend.",
)
@content_flags
@lut_flag
@click.option(
    "--along",
    type=click.Choice(ALONG),
    help="Denoise each plane with its neighbours: on the file's z or t axis, among its pages, or "
    "among a batch's files in natural order.  [default: plane by plane]",
)
@click.option(
    "--across",
    type=click.Choice(ACROSS),
    help="Denoise many channels that share their structure together: the file's c, z or t axis, "
    "its pages, or a batch's files.",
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
    "In a batch, this, --residual and --compare name folders.",
)
@click.option("--residual", type=PATH, metavar="FILE", help="Write what was removed, likewise.")
@click.option(
    "--compare",
    type=PATH,
    metavar="FILE",
    help="Draw before, after and what was removed, as PNG.",
)
@click.option(
    "--out-dir", type=PATH, metavar="DIR", help="Denoise files and folders into this folder."
)
@click.option("-r", "--recursive", is_flag=True, help="Include sub-folders, and mirror them.")
@click.option(
    "--format",
    "format_name",
    type=click.Choice([suffix[1:] for suffix in WRITTEN], case_sensitive=False),
    metavar="EXT",
    help="png, jpg, tif, webp, avif, heic, jxl, bmp, pnm, npy, fits, mrc, nii, dcm, zarr "
    "or dng.  "
    "[default: OUT's extension, or the input's format]",
)
@click.option(
    "--quality",
    type=click.IntRange(1, 100),
    metavar="Q",
    help="For lossy formats.  [default: 95; lossless for a lossless input, except in JPEG]",
)
@click.option("--skip-existing", is_flag=True, help="Leave outputs that exist already.")
@click.option(
    "--overwrite",
    is_flag=True,
    help="Allow an output to replace an input, or any other file that is no result of wpdenoise.",
)
@click.option("--dry-run", is_flag=True, help="List what would be done, and write nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON line per image on stdout.")
@jobs_flag
@click.option(
    "--device",
    default="cpu",
    show_default=True,
    metavar="D",
    help="cuda, cuda:1 or mps denoises on a GPU, and needs the extra [gpu].",
)
@click.option(
    "--scheduler",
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
    skip_existing: bool,
    dry_run: bool,
    as_json: bool,
    quiet: bool,
    **keywords: Any,
) -> int:
    """Denoise IN into OUT, or files and folders into --out-dir. No flags are needed. Depth, range,
    alpha and metadata are kept.

    \b
      wpdenoise denoise photo.jpg clean.jpg
      wpdenoise denoise holiday --out-dir cleaned --recursive
      wpdenoise denoise cells.tif clean.tif --along z --uncertainty sd.tif
    """
    from wpdenoise.cli.batch import Manner, run_batch
    from wpdenoise.files.settings import settings_from

    settings, extras = settings_from(keywords), (uncertainty, residual, compare)
    if keywords["along"] == "files" and keywords["across"]:
        raise click.UsageError("--along files does not go with --across")
    others: list[Path] = []
    if out_dir is not None:
        jobs, others = planning.plan_batch(paths, out_dir, format_name, extras, recursive)
    elif of_files := [name for name in ("along", "across") if keywords[name] == "files"]:
        raise click.UsageError(f"--{of_files[0]} files takes a batch; type: IN... --out-dir DIR")
    else:
        jobs = [planning.plan_single(paths, format_name, extras)]
    if not jobs:
        advice = "" if recursive else "; -r includes sub-folders"
        advice += f"; {planning.passed_over(others)}" if others else ""
        raise FileError(f"{paths[0]}: no images found{advice}")
    _check_usage(jobs, keywords["scheduler"], as_json=as_json)
    finished = {job for job in jobs if skip_existing and planning.is_finished(job, settings)}
    pending = [job for job in jobs if job not in finished]
    check_plan(jobs, pending, settings)
    if out_dir is not None and pending and not dry_run:
        for folder in filter(None, (out_dir, *extras)):
            with blaming(folder):
                if not real(folder).exists():
                    real(folder).mkdir(parents=True, exist_ok=True)
                check_folder_writable(real(folder))
    if others and not quiet:
        say(f"note: {planning.passed_over(others)}")
    manner = Manner(
        out_dir,
        recursive,
        dry_run,
        as_json,
        quiet,
    )
    resources = Resources(keywords["jobs"], keywords["scheduler"])
    skipped = [job for job in jobs if job in finished]
    return run_batch(pending, skipped, settings, resources, manner)
