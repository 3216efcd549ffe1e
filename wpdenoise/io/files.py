"""Reading and writing any supported format."""

import os
import shutil
from dataclasses import replace
from functools import partial
from importlib import import_module
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from wpdenoise.common.errors import ImageError
from wpdenoise.common.extras import check_extra
from wpdenoise.common.spill import MOST_IN_MEMORY, spool
from wpdenoise.io.document import Document
from wpdenoise.io.formats import (
    DICOM,
    FITS,
    FORMATS,
    HEADER_BYTES,
    INSTRUMENTS,
    MRC,
    RAW,
    TIFF,
    Format,
    Reading,
    format_of_content,
    format_of_name,
)
from wpdenoise.io.packed import is_packed, unpacked
from wpdenoise.io.planes import SharedFile, cause_of, decoding
from wpdenoise.io.raw_signs import is_raw
from wpdenoise.io.refused import VIDEO, is_video, refusal_of_content, refusal_of_name

_BY_DEFAULT = Reading()


def codec_of(kind: Format) -> ModuleType:
    """Return the module that reads and writes a format."""
    if kind.extra:
        check_extra(kind.label, *kind.extra)
    return import_module(f"wpdenoise.io.{kind.name}")


def _recognised(header: bytes, name: Path) -> Format:
    if not header:
        raise ImageError("the file is empty")
    kind = format_of_content(header)
    # Some vendors' files begin as TIFF or MRC do.
    if kind in (None, TIFF, MRC) and (
        refusal := refusal_of_content(header) or refusal_of_name(name)
    ):
        raise ImageError(refusal.message)
    named = format_of_name(name)
    if kind is None and named in (MRC, DICOM):  # older ones have no mark
        return named
    if kind is None and named in INSTRUMENTS:
        raise ImageError(f"is no {named.label} file, or a damaged one, or too old a version")
    if kind is None and is_video(header, name):
        raise ImageError(VIDEO.message)
    if kind is None:
        labels = ", ".join(known.label for known in FORMATS)
        raise ImageError(f"not a supported image; wpdenoise reads {labels}")
    return kind


def check_recognised(path: Path) -> None:
    """Raise if the start of a file already shows that it will be refused."""
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        file.seek(0)
        is_wrapped = is_packed(header) and not refusal_of_name(path)
        if not (is_wrapped or (header and is_raw(file, path))):
            _recognised(header, path)


def _from_its_start(stream: BinaryIO) -> BinaryIO:
    """Return a copy of a pipe that can be read in any order."""
    start = stream.read(MOST_IN_MEMORY + 1)
    if len(start) <= MOST_IN_MEMORY:
        return BytesIO(start)
    with spool(len(start)) as copy:
        copy.write(start)
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        return os.fdopen(os.dup(copy.fileno()), "rb")  # astropy refuses one open for update


def _header(source: SharedFile) -> bytes:
    header = source.file.read(HEADER_BYTES)
    source.file.seek(0)
    return header


def _read(source: SharedFile, reading: Reading, name: Path) -> Document:
    max_megapixels = reading.max_megapixels
    if not source.file.seekable() or source.file.tell():
        source = SharedFile(_from_its_start(source.file), owned=True)
    if is_packed(_header(source)) and not refusal_of_name(name):
        with decoding("gzip or bzip2"):
            copy = unpacked(source.file, format_of_name(name), max_megapixels)
        source.close()
        source = SharedFile(copy, owned=True)
    header = _header(source)
    kind = RAW if header and is_raw(source.file, name) else _recognised(header, name)
    reader = codec_of(kind).read
    if kind in INSTRUMENTS:
        with decoding(kind.label):
            document = replace(reader(source, reading), source=source)
        is_single = len(document.pages) == 1 and document.pages[0].pixels.ndim == 3
        return replace(document, pages=[document.pages[0].plane(0)]) if is_single else document
    if "table" in kind.holds:
        reader = partial(reader, is_table=reading.lut)
    if kind is FITS:
        reader = partial(reader, may_be_rgb=reading.may_be_rgb, extension=reading.extension)
    with decoding(kind.label):
        if "stacks" not in kind.holds:
            return reader(source.file, max_megapixels)
        return replace(reader(source, max_megapixels), source=source)


def read_stream(file: BinaryIO, reading: Reading = _BY_DEFAULT) -> Document:
    return _read(SharedFile(file, owned=False), reading, Path())


def read_file(path: str | os.PathLike[str], reading: Reading = _BY_DEFAULT) -> Document:
    return _read(SharedFile(Path(path).open("rb"), owned=True), reading, Path(path))


def write_stream(document: Document, file: BinaryIO, quality: int | None = None) -> None:
    """Write a document that its format can hold; `conversion.convert` makes one."""
    writer, label = codec_of(document.format).write, document.format.label
    try:
        writer(document, file, quality)
    except (ImageError, MemoryError, OSError):
        raise
    except Exception as error:  # odd metadata can fail in any encoder
        raise ImageError(f"cannot be written as {label} ({cause_of(error)})") from error
