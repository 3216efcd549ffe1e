"""The entry point: the group of commands, and how a run ends."""

import logging
import os
import re
import signal
import sys
import warnings

import click

from wpdenoise import __version__
from wpdenoise.cli.console import complain, say
from wpdenoise.cli.denoise import denoise
from wpdenoise.cli.noise import noise
from wpdenoise.cli.train_means import train_means
from wpdenoise.cli.tree import tree
from wpdenoise.errors import OptionError, WpdenoiseError

_FAILED, _USAGE = 1, 2


@click.group(
    commands=[denoise, noise, tree, train_means],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="wpdenoise")
def commands() -> None:
    """Denoise images by the exact Bayesian average over Walsh wavelet-packet bases.

    To start: wpdenoise denoise in.png out.png
    """


def run(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        return commands.main(arguments, "wpdenoise", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.UsageError as error:
        complain(error.format_message())
    except OptionError as error:
        complain(re.sub(r"`(\w+)`", lambda name: "--" + name[1].replace("_", "-"), str(error)))
    except WpdenoiseError as error:
        complain(error)
        return _FAILED
    except MemoryError:
        complain("not enough memory")
        return _FAILED
    except OSError as error:  # files are blamed by name, so this is a standard stream
        complain(f"cannot write to stdout: {error.strerror}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except (click.Abort, KeyboardInterrupt):
        say("wpdenoise: interrupted")
        return 128 + signal.SIGINT
    return _USAGE


def main() -> None:
    # wpdenoise runs its own threads, and BLAS's would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Decoders warn of oddities that they cope with; real failures are raised.
    logging.disable(logging.CRITICAL)
    warnings.filterwarnings("ignore", module=r"PIL|tifffile|imagecodecs")
    # Unwinding removes a half-written temporary file.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    sys.exit(run())
