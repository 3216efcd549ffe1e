"""The group of commands, and the exit status that each kind of failure gets."""

import sys

import click

from wpdenoise.cli.console import complain
from wpdenoise.cli.denoise import denoise
from wpdenoise.cli.noise import noise
from wpdenoise.cli.train_means import train_means
from wpdenoise.cli.tree import tree
from wpdenoise.common.atomic import silence
from wpdenoise.common.errors import OptionError, WpdenoiseError
from wpdenoise.version import __version__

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


def exit_status(arguments: list[str] | None) -> int:
    try:
        return commands.main(arguments, "wpdenoise", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.UsageError as error:
        complain(error.format_message())
    except OptionError as error:
        complain(error)
    except WpdenoiseError as error:
        complain(error)
        return _FAILED
    except MemoryError:
        complain("not enough memory")
        return _FAILED
    except OSError as error:  # files are blamed by name, so this is a standard stream
        complain(f"cannot write to stdout: {error.strerror}")
        silence(sys.stdout)
        return _FAILED
    return _USAGE
