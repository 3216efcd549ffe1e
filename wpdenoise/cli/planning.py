"""Deciding which files a batch reads, and where each result goes."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import click

from wpdenoise.cli.flags import check_names_file, names_folder
from wpdenoise.files.job import STREAM, Job, is_stdout, plan_job
from wpdenoise.files.safety import identity
from wpdenoise.io.formats import BY_SUFFIX, HEADER_BYTES, PNM, format_of_content, format_of_name
from wpdenoise.io.ome_zarr import UNFINISHED, is_store
from wpdenoise.io.refused import refusal_of_content, refusal_of_name

# Where the uncertainty, the residual and the comparison go.
Extras = tuple[Path | None, Path | None, Path | None]


def _is_image(path: Path) -> bool:
    """Go by name and by content, so that a damaged or unsupported picture is reported too."""
    is_named = bool(format_of_name(path) or refusal_of_name(path))
    if not os.path.isfile(path):
        return is_named and not os.path.exists(path)  # a broken link
    if is_named:
        return True
    with suppress(OSError), path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        kind = format_of_content(header)
        is_text = kind is PNM and path.suffix  # a note may well begin with "P1 "
        return bool(kind or refusal_of_content(header)) and not is_text
    return False


def images_in(folder: Path, *, recursive: bool, without: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a folder's images in order; or the folder, to be reported, if it cannot be listed."""
    excluded = {identity(path) for path in without}
    try:
        names = sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except OSError:
        yield folder
        return
    for path in (folder / name for name in names):
        if not os.path.isdir(path):
            if _is_image(path):
                yield path
        elif identity(path) in excluded or path.suffix == UNFINISHED:
            continue
        elif is_store(path):
            yield path
        elif recursive and not path.is_symlink():
            yield from images_in(path, recursive=True, without=without)


def plan_single(paths: tuple[Path, ...], format_name: str | None, extras: Extras) -> Job:
    if not (len(paths) == 2 and paths[0] != STREAM and is_store(paths[0])):
        if len(paths) != 2 or any(map(names_folder, paths)):
            given = "IN..." if len(paths) > 2 else paths[0]
            raise click.UsageError(
                "give one input file and one output file, or for several files or a folder type: "
                f"wpdenoise denoise {given} --out-dir DIR"
            )
        for path in filter(None, extras):
            check_names_file(path)
    return plan_job(paths[0], paths[1], format_name, *extras)


def _batch_job(
    source: Path, name: Path, out_dir: Path, format_name: str | None, extras: Extras
) -> Job:
    own = name.suffix if is_store(source) else ".tif"
    maps = (
        folder and folder / name.with_suffix(ending)
        for folder, ending in zip(extras, (own, own, ".png"))
    )
    if format_name is None:
        return Job(source, out_dir / name, None, *maps)
    suffix = f".{format_name}"
    return Job(source, out_dir / name.with_suffix(suffix), BY_SUFFIX[suffix], *maps)


def plan_batch(
    paths: tuple[Path, ...], out_dir: Path, format_name: str | None, extras: Extras, recursive: bool
) -> list[Job]:
    folders = list(filter(None, (out_dir, *extras)))
    if STREAM in (*paths, *folders):
        raise click.UsageError("'-' does not go with --out-dir; type: wpdenoise denoise - out.png")
    jobs = []
    for path in paths:
        is_folder = os.path.isdir(path) and not is_store(path)
        sources = images_in(path, recursive=recursive, without=folders) if is_folder else [path]
        for source in sources:
            name = Path(source.absolute().name or "image")
            if source != path:
                name = source.relative_to(path)
            jobs.append(_batch_job(source, name, out_dir, format_name, extras))
    return list(dict.fromkeys(jobs))


def is_finished(job: Job) -> bool:
    return not any(is_stdout(path) or not os.path.exists(path) for path in job.outputs)
