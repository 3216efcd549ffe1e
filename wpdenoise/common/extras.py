"""The libraries that are installed only on request."""

from importlib.util import find_spec

from wpdenoise.common.errors import ImageError


def check_extra(purpose: str, extra: str, module: str, error: type[Exception] = ImageError) -> None:
    if find_spec(module) is None:
        raise error(f'{purpose} needs an extra: pip install "wpdenoise[{extra}]"')
