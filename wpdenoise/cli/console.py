"""Everything the commands say to the user."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from wpdenoise.common.atomic import silence


def as_flags(message: str) -> str:
    """Turn the keywords that a message names into flags."""

    def flag(keyword: re.Match[str]) -> str:
        name, value = keyword[1].replace("_", "-"), keyword[2]
        if value in (None, "True"):
            return f"--{name}"
        return f"--no-{name}" if value == "False" else f"--{name} {value}"

    return re.sub(r"(?<![^ (])`([a-z_]+)(?:='?([^`']+)'?)?`", flag, message)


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


def complain(message: object) -> None:
    say(f"wpdenoise: error: {as_flags(str(message))}")


@contextmanager
def progress_bar(*, quiet: bool, **style: Any) -> Iterator[Callable[[float], object]]:
    """Yield what moves a bar on to a position. The bar shows only on a terminal."""
    if quiet or not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(leave=False, **style) as bar:
        yield lambda position: bar.update(max(0, position - bar.n))
