"""Reading and writing any supported format."""

import os
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from wpdenoise.errors import ImageError
from wpdenoise.io.document import Document
from wpdenoise.io.formats import FORMATS, HEADER_BYTES, format_of_content
from wpdenoise.limits import DEFAULT_MAX_MEGAPIXELS


def read_stream(file: BinaryIO, max_megapixels: float = DEFAULT_MAX_MEGAPIXELS) -> Document:
    if not file.seekable() or file.tell():
        file = BytesIO(file.read())
    header = file.read(HEADER_BYTES)
    file.seek(0)
    kind = format_of_content(header)
    if not header:
        raise ImageError("the file is empty")
    if kind is None:
        prefix = "GIF is not supported" if header.startswith(b"GIF8") else "not a supported image"
        raise ImageError(f"{prefix}; wpdenoise reads {', '.join(known.label for known in FORMATS)}")
    reader = import_module(f"wpdenoise.io.{kind.name}").read
    try:
        return reader(file, max_megapixels)
    except (ImageError, MemoryError):
        raise
    except Exception as error:  # decoders raise nearly anything on damaged data
        raise ImageError(f"damaged or unsupported {kind.label} file ({error})") from error


def read_file(
    path: str | os.PathLike[str], max_megapixels: float = DEFAULT_MAX_MEGAPIXELS
) -> Document:
    with Path(path).open("rb") as file:
        return read_stream(file, max_megapixels)


def write_stream(document: Document, file: BinaryIO, quality: int | None = None) -> None:
    """Write a document that its format can hold; `conversion.convert` makes one."""
    writer = import_module(f"wpdenoise.io.{document.format.name}").write
    try:
        writer(document, file, quality)
    except (ImageError, MemoryError, OSError):
        raise
    except Exception as error:  # odd metadata can fail in any encoder
        raise ImageError(f"cannot be written as {document.format.label} ({error})") from error
