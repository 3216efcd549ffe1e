"""Image denoising by the exact Bayesian average over Walsh wavelet-packet bases.

The names in ``__all__`` are the public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from wpdenoise.common.errors import ImageError, OptionError, PriorError, WpdenoiseError
from wpdenoise.version import __version__ as __version__

if TYPE_CHECKING:
    from wpdenoise.api.arrays import denoise, estimate_noise, train_means, tree_posterior
    from wpdenoise.api.files import denoise_file
    from wpdenoise.engine.trees import TreePosterior
    from wpdenoise.files.job import FileReport
    from wpdenoise.noise.model import NoiseModel
    from wpdenoise.priors.stored import Prior

__all__ = [
    "FileReport",
    "ImageError",
    "NoiseModel",
    "OptionError",
    "Prior",
    "PriorError",
    "TreePosterior",
    "WpdenoiseError",
    "denoise",
    "denoise_file",
    "estimate_noise",
    "train_means",
    "tree_posterior",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # NumPy loads on first use, which keeps `wpdenoise --help` quick.
        if name in __all__:
            module = "files" if name in ("denoise_file", "FileReport") else "arrays"
            return getattr(import_module(f"wpdenoise.api.{module}"), name)
        raise AttributeError(f"module 'wpdenoise' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
