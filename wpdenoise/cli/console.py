"""Everything the commands say to the user."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TextIO

from wpdenoise.errors import WpdenoiseError

if TYPE_CHECKING:
    from tqdm import tqdm

    from wpdenoise.io.document import Document

STREAM = Path("-")


class FileFailure(WpdenoiseError):
    """A failure whose message starts with the name of the file."""


def printable(text: object) -> str:
    """Escape whatever could break the line or command the terminal, as file names may."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def say(message: str) -> None:
    """Print one line on stderr, above any progress bar."""
    try:
        if sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.write(printable(message), file=sys.stderr)
        else:  # one write, so that parallel runs do not interleave
            sys.stderr.write(printable(message) + "\n")
    except OSError:  # nobody is listening, which is no reason to stop
        silence(sys.stderr)


def write_stdout(whole: BinaryIO) -> None:
    try:
        shutil.copyfileobj(whole, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except OSError:
        silence(sys.stdout)
        raise


def silence(stream: TextIO) -> None:
    """Send what a failed stream still holds nowhere, or Python would try again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(message: object) -> None:
    say(f"wpdenoise: error: {message}")


def progress_bar(*, quiet: bool, **style: Any) -> "tqdm[Any]":
    """Return a bar that shows only on a terminal."""
    from tqdm import tqdm

    return tqdm(disable=quiet or not sys.stderr.isatty(), leave=False, **style)


@contextmanager
def blaming(path: PathLike[str], written: PathLike[str] | None = None) -> Iterator[None]:
    """Turn what can go wrong with a file into a `FileFailure` that names it.

    If another is being `written` meanwhile, the system's errors are that one's.
    """
    try:
        yield
    except (FileFailure, BrokenPipeError):
        raise
    except WpdenoiseError as error:
        raise FileFailure(f"{path}: {error}") from error
    except OSError as error:
        raise FileFailure(f"{written or path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise FileFailure(f"{path}: not enough memory") from error


def read_input(path: Path, max_megapixels: float, is_table: bool | None = None) -> "Document":
    from wpdenoise.io.files import read_file, read_stream
    from wpdenoise.io.ome_zarr import is_store

    with blaming(path):
        if path == STREAM:
            return read_stream(sys.stdin.buffer, max_megapixels, is_table)
        if is_store(path) and path.exists():
            raise FileFailure(f"{path}: an OME-Zarr store can only be denoised by itself")
        return read_file(path, max_megapixels, is_table)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
