"""Refusing, before any work, a plan that would lose something."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from wpdenoise.atomic import descriptor_of
from wpdenoise.errors import FileError, OptionError, blaming
from wpdenoise.files.job import STREAM, Job, is_stdout, split_extension
from wpdenoise.io.ome_zarr import UNFINISHED, is_store


def identity(path: Path) -> tuple[int, int] | None:
    """Return what all links to a file share."""
    with suppress(OSError):
        status = os.fstat(0) if path == STREAM else path.stat()
        return status.st_dev, status.st_ino
    return None


def check_collisions(jobs: list[Job]) -> None:
    writers: dict[object, Path] = {}
    for job in jobs:
        for output in job.outputs:
            key = STREAM if is_stdout(output) else os.path.realpath(output)
            if key in writers:
                both = f"{writers[key]} and {job.source}"
                if writers[key] == job.source:
                    both = f"two results of {job.source}"
                raise OptionError(f"{both} would both be written to {output}")
            writers[key] = job.source


def check_inputs_survive(inputs: Iterable[Path], outputs: Iterable[Path], advice: str) -> None:
    sources = {identity(path) for path in inputs} - {None}
    for output in outputs:
        is_replaced = output != STREAM and (os.path.isfile(output) or is_store(output))
        if is_replaced and identity(output) in sources:
            raise OptionError(f"{output} is also an input; {advice}")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _linked_from(store: Path) -> Iterator[Path]:
    """Yield the places outside a store that its links lead to."""
    seen = {_real(store)}
    for folder, folders, names in os.walk(store, followlinks=True):
        for name in [*folders, *names]:
            if not os.path.islink(path := Path(folder, name)):
                continue
            place = _real(path)
            if not seen.isdisjoint([place, *place.parents]):
                folders[:] = [each for each in folders if each != name]
            else:
                seen.add(place)
                yield place


def check_nesting(jobs: list[Job], pending: list[Job]) -> None:
    """Replacing a store removes all that lies in it, so no input or other output may."""
    stores: dict[Path, tuple[Job, Path]] = {}
    for job in (job for job in pending if job.is_store):
        for output in job.outputs:
            stores[_real(output)] = stores[Path(f"{_real(output)}{UNFINISHED}")] = job, output
    for job in jobs if stores else ():
        for path in (job.source, *job.outputs):
            for owner, output in (stores[each] for each in _real(path).parents if each in stores):
                if (owner, path) != (job, job.source):  # that job fails by itself
                    raise OptionError(f"{path} lies inside the output {output}")
        for place in _linked_from(job.source) if job.is_store else ():
            for folder, (_, output) in stores.items():
                if place.is_relative_to(folder) or folder.is_relative_to(place):
                    raise OptionError(f"{job.source} has a link into the output {output}")


def check_plan(
    jobs: list[Job], pending: list[Job], quality: int | None, overwrite: bool, sigma: object
) -> None:
    """Raise if the jobs cannot all be done. Only the `pending` ones will write."""
    if quality is not None and jobs[0].format and "quality" not in jobs[0].format.holds:
        raise OptionError("`quality` applies only to JPEG, WebP, AVIF, HEIC and JPEG XL output")
    check_collisions(jobs)
    check_nesting(jobs, pending)
    sigma_map = split_extension(sigma)[0] if isinstance(sigma, str | os.PathLike) else None
    if sigma_map and identity(sigma_map) not in {identity(job.source) for job in jobs}:
        results = (path for job in pending for path in job.outputs)
        check_inputs_survive([sigma_map], results, "it is the map of the noise")
    if not overwrite:
        outputs = (path for job in pending for path in job.outputs)
        advice = "pass `overwrite=True` to replace it"
        check_inputs_survive((job.source for job in jobs), outputs, advice)


def check_writable(path: Path) -> None:
    if path == STREAM or descriptor_of(path) is not None:
        return
    with blaming(path):
        if path.is_dir():
            raise FileError(f"{path}: is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise FileError(f"{path}: Permission denied")
        if path.is_file() or not path.exists():
            check_folder_writable(Path(os.path.realpath(path)).parent)


def check_folder_writable(folder: Path) -> None:
    tempfile.TemporaryFile(prefix=".wpdenoise-", dir=folder).close()
