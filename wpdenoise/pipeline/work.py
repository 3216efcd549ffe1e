"""What is asked of the pipeline, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wpdenoise.options import Options
from wpdenoise.pipeline.report import Report

# Smaller planes are shared out whole, which spares their halos.
_LARGE_PLANE = 1_000_000

Progress = Callable[[float], object]


@dataclass(frozen=True)
class Work:
    """What is asked for, by whatever route."""

    options: Options
    uncertainty: bool = False
    progress: Progress | None = None
    """Is told of each number of samples done."""
    folder: Path | None = None
    """Where the drafts of large frames may wait."""


@dataclass(frozen=True)
class Result:
    samples: np.ndarray
    uncertainty: np.ndarray | None
    report: Report

    @classmethod
    def untouched(cls, samples: np.ndarray, work: Work) -> "Result":
        deviation = np.zeros(samples.shape, np.float32) if work.uncertainty else None
        return cls(
            samples.astype(result_type(samples.dtype, work.options.dtype)), deviation, Report()
        )

    @property
    def layers(self) -> list[np.ndarray]:
        return [self.samples] if self.uncertainty is None else [self.samples, self.uncertainty]


def result_type(source: np.dtype, asked: str | None) -> np.dtype:
    """Complex values that are asked for as float32 have two parts of it."""
    return np.result_type(asked, "c8" if source.kind == "c" else asked) if asked else source


def is_large(height: int, width: int) -> bool:
    return height * width > _LARGE_PLANE
