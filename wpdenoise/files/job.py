"""What is to be done to one file, and what became of it. Imports nothing heavy."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from wpdenoise.common.atomic import descriptor_of, real
from wpdenoise.common.errors import NoImageError, OptionError
from wpdenoise.io.formats import (
    DICOM,
    MICROSCOPES,
    MRC,
    NIFTI,
    NPY,
    RAW,
    TIFF,
    WRITTEN,
    ZARR,
    Format,
    Reading,
    format_of_file,
    format_of_name,
)
from wpdenoise.io.ome_zarr import is_store
from wpdenoise.io.raw_signs import is_raw_file
from wpdenoise.io.refused import VIDEO, is_video
from wpdenoise.options import Options

if TYPE_CHECKING:
    from wpdenoise.files.masks import Mask
    from wpdenoise.noise.model import NoiseModel

STREAM = Path("-")
# As a format: the source's, whatever the output's name.
KEEP = "keep"


class Crop(NamedTuple):
    """A part of a picture, as a viewer shows it."""

    left: int
    top: int
    width: int
    height: int

    @property
    def region(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def __str__(self) -> str:
        return ",".join(map(str, self))


@dataclass(frozen=True)
class Settings:
    options: Options
    reading: Reading
    along: str | None = None
    quality: int | None = None
    sigma_map: Any = None
    """An array, or a name."""
    mask: "Mask | None" = None
    crop: Crop | None = None
    across: str | None = None
    overwrite: bool = False
    further_inputs: Mapping[Path, str] = field(default_factory=dict)
    """The files that the options name, with what each of them is."""
    flags: str = ""
    """What was asked for beyond the defaults, as the command would take it, but without paths."""
    digest: str = ""
    """Of the masks, maps, profiles and priors that `flags` only names."""


@dataclass(frozen=True)
class Resources:
    """Where a job runs, and who is told how far it is. None of it changes the result."""

    threads: int | None = None
    cluster: Any = None
    """A dask.distributed client, or its scheduler's address."""
    progress: Callable[[float], object] | None = None


def split_extension(name: str | os.PathLike[str]) -> tuple[Path | None, str | None]:
    """Read "file.fits[ERR]". Without a file, the extension is the source's own."""
    found = re.fullmatch(r"(.*)\[([^\[\]]+)\]", os.fspath(name))
    if not found or os.path.lexists(name):
        return Path(name), None
    return Path(found[1]) if found[1] else None, found[2]


def is_stdout(path: Path) -> bool:
    return path == STREAM or descriptor_of(path) == 1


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

    def target_for(self, source: Format) -> Format:
        return self.format or (TIFF if source in MICROSCOPES else source)

    @property
    def is_store(self) -> bool:
        return self.source != STREAM and is_store(self.source)

    @property
    def writes_bare_arrays(self) -> bool:
        """Whether an output cannot say that three planes are colours."""
        return not {NPY, MRC, NIFTI}.isdisjoint([self.format, *map(format_of_name, self.outputs)])

    @property
    def folder(self) -> Path | None:
        """Where there should be room for the results; None if they go to a stream."""
        output = real(self.output)
        is_stream = is_stdout(self.output) or (output.exists() and not output.is_file())
        return None if is_stream else output.parent


def _format_named(path: Path) -> Format | None:
    """Return the format that a name asks for; None if it has no extension, or ends in a number."""
    kind = format_of_name(path) or WRITTEN.get(path.suffix.lower())
    if kind in MICROSCOPES:
        raise OptionError(f"{path}: {kind.label} is only read; write .ome.tif or .zarr")
    if is_video(b"", path):
        raise OptionError(f"{path}: {VIDEO.message}")
    if kind is None and path.suffix and not path.suffix[1:].isdecimal():
        known = ", ".join(dict.fromkeys(kind.suffixes[0] for kind in WRITTEN.values()))
        raise OptionError(f"{path}: cannot write '{path.suffix}' files; use one of {known}")
    return kind


def plan_job(
    source: Path,
    output: Path,
    format_name: str | None,
    uncertainty: Path | None,
    residual: Path | None,
    compare: Path | None,
) -> Job:
    """Return the job, if its outputs have names that can be written."""
    kind = WRITTEN.get(f".{format_name}".lower())
    if kind is None and format_name not in (None, KEEP):
        raise OptionError(f"`format` must be an extension such as png or tif, not {format_name!r}")
    if source != STREAM and is_store(source):
        for path in filter(None, (output, uncertainty, residual)):
            is_named = path.suffix.lower() == ".zarr" or path.name == source.absolute().name
            if not (is_named or is_store(path)):
                raise OptionError(f"OME-Zarr is written as OME-Zarr; {path} must end in .zarr")
        return Job(source, output, None if kind is ZARR else kind, uncertainty, residual, compare)
    named = None if format_name == KEEP else _format_named(output)
    if kind and named not in (None, kind):
        raise OptionError(f"`format={format_name!r}` contradicts the name {output}")
    if RAW in (kind, named) and os.path.isfile(source) and not is_raw_file(source):
        raise OptionError(f"{output}: DNG is written only from camera raw")
    if ZARR in (kind, named) and (is_stdout(output) or format_of_file(source) not in MICROSCOPES):
        raise OptionError(f"{output}: OME-Zarr is written only from OME-Zarr, CZI, ND2 and LIF")
    for path in filter(None, (uncertainty, residual)):
        if (of_map := _format_named(path)) in (RAW, DICOM, ZARR):
            label = "DNG" if of_map is RAW else of_map.label
            raise OptionError(f"{path}: a map cannot be written as {label}; use TIFF")
    if compare is not None and compare.suffix.lower() != ".png":
        raise OptionError(f"`compare` writes a PNG file; {compare} must end in .png")
    return Job(source, output, kind or named, uncertainty, residual, compare)


@dataclass(frozen=True)
class FileReport:
    """What became of one file: the record that ``wpdenoise denoise --json`` prints.

    Attributes
    ----------
    input, output : str
        The names, as they were given.
    status : str
        ``"ok"``. Only the command has ``"failed"``, ``"skipped"`` and ``"planned"``.
    noise : list of NoiseModel
        What was assumed, for each channel of a stack and each picture that stands alone.
    taken_for : list of str
        The guesses that were made.
    hot_pixels : int or None
        How many were replaced, if that was asked for.
    notices : list of str
        The notes: what was guessed, and what could not be kept.
    error : str or None
        Why it failed. `denoise_file` raises instead.
    seconds : float
    stripes : float or None
        The standard deviation of those that were removed, if that was asked for.
    """

    input: str
    output: str
    status: str
    noise: "list[NoiseModel]" = field(default_factory=list)
    taken_for: list[str] = field(default_factory=list)
    hot_pixels: int | None = None
    notices: list[str] = field(default_factory=list)
    error: str | None = None
    seconds: float = 0.0
    stripes: float | None = None


def not_done(job: Job, status: str, error: object = None) -> FileReport:
    cause = None if error is None else str(error)
    return FileReport(str(job.source), str(job.output), status, error=cause)


def failed_in_batch(job: Job, error: Exception) -> FileReport:
    """A sound file that holds no image is only skipped."""
    if isinstance(error.__cause__, NoImageError):
        return replace(not_done(job, "skipped"), notices=[f"skipped: it {error.__cause__}"])
    return not_done(job, "failed", error)
