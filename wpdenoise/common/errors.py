"""The errors that wpdenoise raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike


class WpdenoiseError(Exception):
    """The base of every error below."""


class ImageError(WpdenoiseError, ValueError):
    """An image or array cannot be read, denoised or written."""


class PriorError(WpdenoiseError, ValueError):
    """A prior file is wrong, damaged or too new, or a prior cannot be trained."""


class OptionError(WpdenoiseError, ValueError):
    """An option is out of range, or does not go with the others."""


class NoImageError(ImageError):
    """A sound file holds something else, such as a report. A batch skips it."""


class FileError(ImageError):
    """A failure whose message starts with the name of the file."""


@contextmanager
def blaming(path: PathLike[str], written: PathLike[str] | None = None) -> Iterator[None]:
    """Turn what can go wrong with a file into a `FileError` that names it.

    If another is being `written` meanwhile, the system's errors are that one's.
    """
    try:
        yield
    except (FileError, BrokenPipeError):
        raise
    except WpdenoiseError as error:
        raise FileError(f"{path}: {error}") from error
    except OSError as error:
        # NumPy reports a short write without its cause.
        cause = "No space left on device" if " requested and " in str(error) else error
        raise FileError(f"{written or path}: {error.strerror or cause}") from error
    except MemoryError as error:
        raise FileError(f"{path}: not enough memory") from error
