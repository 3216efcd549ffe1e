"""Deciding which files a batch reads, and where each result goes."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import click

from wpdenoise.cli.flags import check_names_file, names_folder
from wpdenoise.common.atomic import real
from wpdenoise.common.wording import counted
from wpdenoise.files import sidecars
from wpdenoise.files.job import STREAM, Job, Settings, is_stdout, plan_job
from wpdenoise.files.safety import identity
from wpdenoise.io.formats import (
    DICOM,
    HEADER_BYTES,
    MICROSCOPES,
    NIFTI,
    PNM,
    TIFF,
    WRITTEN,
    ZARR,
    format_of_content,
    format_of_file,
    format_of_name,
    without_packing,
)
from wpdenoise.io.ome_zarr import UNFINISHED, has_zarr_files, is_store
from wpdenoise.io.raw_signs import has_raw_name, is_raw_file
from wpdenoise.io.record import is_preview
from wpdenoise.io.refused import refusal_of_content, refusal_of_name

# Where the uncertainty, the residual and the comparison go.
Extras = tuple[Path | None, Path | None, Path | None]
_NOTES = ".txt .md .log .xml .xmp .yaml .yml .toml .ini .csv .pdf .db .aae .pp3 .ome"
_NO_DATA = (*_NOTES.split(), *sidecars.SUFFIXES)


def passed_over(others: list[Path]) -> str:
    kinds = Counter(path.suffix.lower() or "without an extension" for path in others)
    listed = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    return f"passed over {counted(len(others), 'file')} that wpdenoise does not read ({listed})"


def _is_image(path: Path) -> bool:
    """Go by name and by content, so that a damaged or unsupported picture is reported too."""
    is_named = bool(format_of_name(path) or refusal_of_name(path) or has_raw_name(path))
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


def images_in(
    folder: Path, *, recursive: bool, without: Iterable[Path] = (), others: list[Path] | None = None
) -> Iterator[Path]:
    """Yield a folder's images in order; or the folder, to be reported, if it cannot be listed.

    Files that may be data, but are no images, are added to `others`.
    """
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
            elif others is not None and not path.name.lower().endswith(_NO_DATA):
                others.append(path)
        elif identity(path) in excluded or path.suffix == UNFINISHED:
            continue
        elif is_store(path):
            yield path
        elif recursive and not path.is_symlink():
            yield from images_in(path, recursive=True, without=without, others=others)


def plan_single(paths: tuple[Path, ...], format_name: str | None, extras: Extras) -> Job:
    if not (len(paths) == 2 and paths[0] != STREAM and is_store(paths[0])):
        if len(paths) != 2 or any(names_folder(path) and not is_store(path) for path in paths):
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
    kind, plain = None if is_store(source) else format_of_file(source), without_packing(name)
    if kind is DICOM and format_of_name(name) is None:  # a UID has dots, but no extension
        plain = name.with_name(f"{name.name}.dcm")
    own = name.suffix if is_store(source) else ".ome.tif" if kind in MICROSCOPES else ".tif"
    if kind is NIFTI:
        own = ".nii" if plain == name else ".nii.gz"
    maps = (
        folder and folder / plain.with_suffix(ending)
        for folder, ending in zip(extras, (own, own, ".png"))
    )
    suffix = f".{format_name or 'tif'}"
    if kind in MICROSCOPES and WRITTEN[suffix] in (TIFF, ZARR):
        return Job(source, out_dir / plain.with_suffix(f".ome{suffix}"), WRITTEN[suffix], *maps)
    if format_name is None or (WRITTEN[suffix] is ZARR and is_store(source)):
        is_renamed = name.suffix.lower() != ".dng" and is_raw_file(source)
        name = name.with_suffix(".dng") if is_renamed else name
        return Job(source, out_dir / name, None, *maps)
    return Job(source, out_dir / plain.with_suffix(suffix), WRITTEN[suffix], *maps)


def _kept_apart(jobs: list[Job]) -> list[Job]:
    """Cameras save IMG.ARW beside IMG.JPG. Where their results would meet, one is IMG.ARW.jpg."""
    writers = Counter(str(path).casefold() for job in jobs for path in job.outputs)

    def renamed(job: Job, path: Path | None) -> Path | None:
        if path and writers[str(path).casefold()] > 1 and is_raw_file(job.source):
            is_its_own = job.source.suffix.lower() == path.suffix.lower()
            return path if is_its_own else path.with_name(job.source.name + path.suffix)
        return path

    return [
        Job(
            job.source,
            renamed(job, job.output) or job.output,
            job.format,
            *(renamed(job, path) for path in (job.uncertainty, job.residual, job.compare)),
        )
        for job in jobs
    ]


def plan_batch(
    paths: tuple[Path, ...], out_dir: Path, format_name: str | None, extras: Extras, recursive: bool
) -> tuple[list[Job], list[Path]]:
    """Return the jobs, and the folders' files that are passed over."""
    folders = list(filter(None, (out_dir, *extras)))
    if STREAM in (*paths, *folders):
        raise click.UsageError("'-' does not go with --out-dir; type: wpdenoise denoise - out.png")
    jobs, others = [], list[Path]()
    for path in paths:
        is_folder = os.path.isdir(path) and not is_store(path)
        found = images_in(path, recursive=recursive, without=folders, others=others)
        for source in found if is_folder else [path]:
            name = Path(source.absolute().name or "image")
            if source != path:
                name = source.relative_to(path)
            jobs.append(_batch_job(source, name, out_dir, format_name, extras))
    return _kept_apart(list(dict.fromkeys(jobs))), others


def is_finished(job: Job, settings: Settings) -> bool:
    def is_there(path: Path) -> bool:
        return has_zarr_files(path) if os.path.isdir(path) else os.path.exists(path)

    if not all(is_there(real(path)) and not is_stdout(path) for path in job.outputs):
        return False
    return bool(settings.crop) or not (os.path.isfile(job.output) and is_preview(job.output))
