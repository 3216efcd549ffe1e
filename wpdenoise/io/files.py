"""Reading and writing any supported format."""

import os
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from wpdenoise.errors import ImageError
from wpdenoise.io.document import Document
from wpdenoise.io.formats import (
    FORMATS,
    HEADER_BYTES,
    MRC,
    TIFF,
    Format,
    format_of_content,
    format_of_name,
)
from wpdenoise.io.refused import refusal_of_content, refusal_of_name
from wpdenoise.limits import DEFAULT_MAX_MEGAPIXELS


def codec_of(kind: Format) -> ModuleType:
    """Return the module that reads and writes a format."""
    if kind.extra and find_spec(kind.extra[1]) is None:
        raise ImageError(f'{kind.label} needs an extra: pip install "wpdenoise[{kind.extra[0]}]"')
    return import_module(f"wpdenoise.io.{kind.name}")


def _recognised(header: bytes, name: Path) -> Format:
    if not header:
        raise ImageError("the file is empty")
    kind = format_of_content(header)
    # Raw files, DICOM and some vendors' files begin as TIFF or MRC do.
    if kind in (None, TIFF, MRC) and (
        refusal := refusal_of_content(header) or refusal_of_name(name)
    ):
        raise ImageError(refusal.message)
    if kind is None and format_of_name(name) is MRC:  # older ones have no mark
        return MRC
    if kind is None:
        labels = ", ".join(known.label for known in FORMATS)
        raise ImageError(f"not a supported image; wpdenoise reads {labels}")
    return kind


def read_stream(
    file: BinaryIO,
    max_megapixels: float = DEFAULT_MAX_MEGAPIXELS,
    is_table: bool | None = None,
    name: Path = Path(),
) -> Document:
    """`is_table` says whether a palette is a look-up table; by default that is guessed."""
    if not file.seekable() or file.tell():
        file = BytesIO(file.read())
    kind = _recognised(file.read(HEADER_BYTES), name)
    file.seek(0)
    reader = codec_of(kind).read
    if "table" in kind.holds:
        reader = partial(reader, is_table=is_table)
    try:
        return reader(file, max_megapixels)
    except (ImageError, MemoryError):
        raise
    except Exception as error:  # decoders raise nearly anything on damaged data
        raise ImageError(f"damaged or unsupported {kind.label} file ({_cause(error)})") from error


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


def read_file(
    path: str | os.PathLike[str],
    max_megapixels: float = DEFAULT_MAX_MEGAPIXELS,
    is_table: bool | None = None,
) -> Document:
    with Path(path).open("rb") as file:
        return read_stream(file, max_megapixels, is_table, Path(path))


def write_stream(document: Document, file: BinaryIO, quality: int | None = None) -> None:
    """Write a document that its format can hold; `conversion.convert` makes one."""
    writer, label = codec_of(document.format).write, document.format.label
    try:
        writer(document, file, quality)
    except (ImageError, MemoryError, OSError):
        raise
    except Exception as error:  # odd metadata can fail in any encoder
        raise ImageError(f"cannot be written as {label} ({_cause(error)})") from error
