"""Refusing, before any work, a plan that would lose something."""

import os
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from wpdenoise.common.atomic import descriptor_of, real
from wpdenoise.common.errors import FileError, OptionError, blaming
from wpdenoise.files.job import STREAM, Job, Settings, is_stdout
from wpdenoise.io.formats import WITHOUT_RECORD, Format, format_of_file, format_of_name
from wpdenoise.io.ome_zarr import UNFINISHED, is_store
from wpdenoise.io.record import NO_RESULT, record_in

CHANGED = "changed while it was being denoised, so its result is not written"


def watching(path: Path) -> Callable[[], None]:
    """Return a check that a file is still what it is now."""

    def stamp() -> tuple[int, ...] | None:
        with suppress(OSError):
            status = os.fstat(0) if path == STREAM else path.stat()
            if stat.S_ISREG(status.st_mode):
                return status.st_ino, status.st_size, status.st_mtime_ns
        return None

    def check() -> None:
        if stamp() != first:
            raise FileError(f"{path}: {CHANGED}")

    first = stamp()
    return check


@lru_cache(maxsize=1024)
def _ignores_case(folder: Path) -> bool:
    """Ask the file system, by a name in the nearest folder that has one with letters."""
    with suppress(OSError), os.scandir(folder) as entries:
        for name in (entry.name for entry in entries if entry.name != entry.name.swapcase()):
            other = folder / name.swapcase()
            return os.path.lexists(other) and os.path.samestat(
                other.lstat(), (folder / name).lstat()
            )
    return folder != folder.parent and _ignores_case(folder.parent)


def _place(path: Path) -> Path:
    """Return what all spellings of a name share, whether or not it exists yet."""
    place = real(path)
    return Path(str(place).casefold()) if _ignores_case(place.parent) else place


def identity(path: Path) -> tuple[int, int] | None:
    """Return what all links to a file share."""
    with suppress(OSError):
        status = os.fstat(0) if path == STREAM else real(path).stat()
        return status.st_dev, status.st_ino
    return None


def check_collisions(jobs: list[Job]) -> None:
    writers: dict[object, Path] = {}
    for job in jobs:
        for output in job.outputs:
            key = STREAM if is_stdout(output) else _place(output)
            if key in writers:
                both = f"{writers[key]} and {job.source}"
                if writers[key] == job.source:
                    both = f"two results of {job.source}"
                raise OptionError(f"{both} would both be written to {output}")
            writers[key] = job.source


def check_inputs_survive(inputs: Iterable[Path], outputs: Iterable[Path], advice: str) -> None:
    sources = {identity(path) for path in inputs} - {None}
    for output in outputs:
        is_replaced = output != STREAM and (os.path.isfile(real(output)) or is_store(real(output)))
        if is_replaced and identity(output) in sources:
            raise OptionError(f"{output} is also an input; {advice}")


def _linked_from(store: Path) -> Iterator[Path]:
    """Yield the places outside a store that its links lead to."""
    seen = {_place(store)}
    for folder, folders, names in os.walk(store, followlinks=True):
        for name in [*folders, *names]:
            if not os.path.islink(path := Path(folder, name)):
                continue
            place = _place(path)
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
            stores[_place(output)] = stores[Path(f"{_place(output)}{UNFINISHED}")] = job, output
    for job in jobs if stores else ():
        for path in (job.source, *job.outputs):
            for owner, output in (stores[each] for each in _place(path).parents if each in stores):
                if (owner, path) != (job, job.source):  # that job fails by itself
                    raise OptionError(f"{path} lies inside the output {output}")
        for place in _linked_from(job.source) if job.is_store else ():
            for folder, (_, output) in stores.items():
                if place.is_relative_to(folder) or folder.is_relative_to(place):
                    raise OptionError(f"{job.source} has a link into the output {output}")


def check_plan(jobs: list[Job], pending: list[Job], settings: Settings) -> None:
    """Raise if the jobs cannot all be done. Only the `pending` ones will write."""
    if settings.quality is not None and jobs[0].format and "quality" not in jobs[0].format.holds:
        raise OptionError("`quality` applies only to JPEG, WebP, AVIF, HEIC and JPEG XL output")
    check_collisions(jobs)
    check_nesting(jobs, pending)
    outputs, sources = [path for job in pending for path in job.outputs], [j.source for j in jobs]
    for path, role in settings.further_inputs.items():
        if identity(path) not in set(map(identity, sources)):
            check_inputs_survive([path], outputs, f"it is {role}")
    if settings.crop:
        check_inputs_survive(sources, outputs, "with `crop`, the rest of it would be lost")
    if not settings.overwrite:
        check_inputs_survive(sources, outputs, "pass `overwrite=True` to replace it")


def is_original(path: Path, written: Format | None) -> bool:
    """Return whether writing a result there would replace something that is none."""
    place = real(path)
    if is_stdout(path) or descriptor_of(path) is not None or not os.path.isfile(place):
        return False
    is_unknowable = written in WITHOUT_RECORD and format_of_file(place) in (None, *WITHOUT_RECORD)
    return bool(place.stat().st_size) and not (is_unknowable or record_in(place))


def check_originals_survive(job: Job) -> None:
    for path in job.outputs:
        own = job.format or format_of_file(job.source)
        if is_original(path, own if path == job.output else format_of_name(path)):
            raise FileError(f"{path}: {NO_RESULT}")


def check_writable(path: Path) -> None:
    if path == STREAM or descriptor_of(path) is not None:
        return
    with blaming(path):
        place = real(path)
        if place.is_dir():
            raise FileError(f"{path}: is a folder")
        if place.exists() and not os.access(place, os.W_OK):
            raise FileError(f"{path}: Permission denied")
        if place.is_file() or not place.exists():
            check_folder_writable(place.parent)


def check_folder_writable(folder: Path) -> None:
    tempfile.TemporaryFile(prefix=".wpdenoise-", dir=folder).close()
