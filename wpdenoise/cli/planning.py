"""Deciding, before any work, which files are read and where each result goes."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import click

from wpdenoise.atomic import descriptor_of
from wpdenoise.cli.console import STREAM, FileFailure, blaming
from wpdenoise.cli.flags import check_names_file, names_folder
from wpdenoise.io.formats import (
    BY_SUFFIX,
    HEADER_BYTES,
    PNM,
    Format,
    format_of_content,
    format_of_name,
)
from wpdenoise.io.ome_zarr import UNFINISHED, is_store
from wpdenoise.io.refused import refusal_of_content, refusal_of_name


@dataclass(frozen=True, slots=True)
class Job:
    source: Path
    output: Path
    format: Format | None
    """None to keep the source's."""
    uncertainty: Path | None
    residual: Path | None
    compare: Path | None

    @property
    def outputs(self) -> list[Path]:
        return list(filter(None, (self.output, self.uncertainty, self.residual, self.compare)))

    @property
    def is_store(self) -> bool:
        return self.source != STREAM and is_store(self.source)

    @property
    def folder(self) -> Path | None:
        """Where there should be room for the results; None if they go to a stream."""
        output = self.output
        is_stream = is_stdout(output) or (output.exists() and not output.is_file())
        return None if is_stream else Path(os.path.realpath(output)).parent


def identity(path: Path) -> tuple[int, int] | None:
    """Return what all links to a file share."""
    with suppress(OSError):
        status = os.fstat(0) if path == STREAM else path.stat()
        return status.st_dev, status.st_ino
    return None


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


def output_format(path: Path) -> Format | None:
    """Return the format that a name asks for; None if it has no extension."""
    kind = format_of_name(path)
    if path.suffix.lower() == ".zarr":
        raise click.UsageError(f"{path}: OME-Zarr is written only from OME-Zarr")
    if kind is None and path.suffix:
        known = ", ".join(dict.fromkeys(kind.suffixes[0] for kind in BY_SUFFIX.values()))
        raise click.UsageError(f"{path}: cannot write '{path.suffix}' files; use one of {known}")
    return kind


def plan_single(
    paths: tuple[Path, ...],
    suffix: str | None,
    uncertainty: Path | None,
    residual: Path | None,
    compare: Path | None,
) -> Job:
    if len(paths) == 2 and paths[0] != STREAM and is_store(paths[0]):
        for path in filter(None, (paths[1], uncertainty, residual)):
            if path.suffix.lower() != ".zarr" and not is_store(path):
                raise click.UsageError(f"OME-Zarr is written as OME-Zarr; {path} must end in .zarr")
        return Job(*paths, BY_SUFFIX[suffix] if suffix else None, uncertainty, residual, compare)
    if len(paths) != 2 or any(map(names_folder, paths)):
        given = "IN..." if len(paths) > 2 else paths[0]
        raise click.UsageError(
            "give one input file and one output file, or for several files or a folder type: "
            f"wpdenoise denoise {given} --out-dir DIR"
        )
    source, output = paths
    kind = output_format(output)
    if suffix and kind not in (None, BY_SUFFIX[suffix]):
        raise click.UsageError(f"--format {suffix[1:]} contradicts the name {output}")
    for path in filter(None, (uncertainty, residual, compare)):
        check_names_file(path)
        output_format(path)
    if compare is not None and compare.suffix.lower() != ".png":
        raise click.UsageError(f"--compare writes a PNG file; {compare} must end in .png")
    return Job(
        source, output, BY_SUFFIX[suffix] if suffix else kind, uncertainty, residual, compare
    )


def plan_batch(
    paths: tuple[Path, ...],
    out_dir: Path,
    suffix: str | None,
    uncertainty: Path | None,
    residual: Path | None,
    compare: Path | None,
    *,
    recursive: bool,
) -> list[Job]:
    folders = list(filter(None, (out_dir, uncertainty, residual, compare)))
    if STREAM in (*paths, *folders):
        raise click.UsageError("'-' does not go with --out-dir; type: wpdenoise denoise - out.png")
    jobs = []
    for path in paths:
        is_folder = os.path.isdir(path) and not is_store(path)
        for source in (
            images_in(path, recursive=recursive, without=folders) if is_folder else [path]
        ):
            name = (
                source.relative_to(path)
                if is_folder and source != path
                else Path(source.absolute().name or "image")
            )
            own = name.suffix if is_store(source) else ".tif"
            maps = (
                folder and folder / name.with_suffix(ending)
                for folder, ending in ((uncertainty, own), (residual, own), (compare, ".png"))
            )
            output = out_dir / (name.with_suffix(suffix) if suffix else name)
            jobs.append(Job(source, output, BY_SUFFIX[suffix] if suffix else None, *maps))
    return list(dict.fromkeys(jobs))


def check_collisions(jobs: list[Job]) -> None:
    writers: dict[object, Path] = {}
    for job in jobs:
        for output in job.outputs:
            key = STREAM if is_stdout(output) else os.path.realpath(output)
            if key in writers:
                both = (
                    f"{writers[key]} and {job.source}"
                    if writers[key] != job.source
                    else f"two results of {job.source}"
                )
                raise click.UsageError(f"{both} would both be written to {output}")
            writers[key] = job.source


def check_inputs_survive(inputs: Iterable[Path], outputs: Iterable[Path], advice: str) -> None:
    sources = {identity(path) for path in inputs} - {None}
    for output in outputs:
        if (
            output != STREAM
            and (os.path.isfile(output) or is_store(output))
            and identity(output) in sources
        ):
            raise click.UsageError(f"{output} is also an input; {advice}")


def is_stdout(path: Path) -> bool:
    return path == STREAM or descriptor_of(path) == 1


def is_finished(job: Job) -> bool:
    return not any(is_stdout(path) or not os.path.exists(path) for path in job.outputs)


def check_writable(path: Path, *, make_folders: bool = False) -> None:
    if path == STREAM or descriptor_of(path) is not None:
        return
    with blaming(path):
        if path.is_dir():
            raise FileFailure(f"{path}: is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise FileFailure(f"{path}: Permission denied")
        if path.is_file() or not path.exists():
            check_folder_writable(Path(os.path.realpath(path)).parent, make=make_folders)


def check_folder_writable(folder: Path, *, make: bool) -> None:
    if make and not folder.exists():
        folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(prefix=".wpdenoise-", dir=folder).close()
