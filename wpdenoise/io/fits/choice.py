"""Which of a file's images are pictures. Errors, weights and flags must not be smoothed."""

import re
from typing import Any, NamedTuple

import numpy as np

_PICTURE_NAMES = {"", "SCI", "IMAGE"}
_MOST_FLAG_VALUES, _MOSTLY_EQUAL = 64, 0.7


class Candidate(NamedTuple):
    header: Any
    sample: np.ndarray
    """Some rows of it."""


def family(header: Any) -> str:
    return re.sub(r"[\d_ -]+$", "", str(header.get("EXTNAME", "")).upper())


def is_named_as_picture(header: Any, first: Any) -> bool:
    return family(header) in {family(first), *_PICTURE_NAMES}


def _distinct(sample: np.ndarray) -> int:
    """Labels count as few values, however many there are."""
    is_patchy = sample.shape[1] > 1 and np.mean(sample[:, 1:] == sample[:, :-1]) > _MOSTLY_EQUAL
    count = np.unique(sample).size
    return min(count, _MOST_FLAG_VALUES) if is_patchy else count


def hold_flags(candidates: list[Candidate]) -> list[bool]:
    """Tell unnamed flags by their few values. Dim frames have few too, but are all alike."""
    counts = [_distinct(each.sample) for each in candidates]
    richest = candidates[int(np.argmax(counts))]
    return [
        not family(each.header)
        and each is not richest
        and (
            (count <= _MOST_FLAG_VALUES and max(counts) > min(3 * count, 2 * _MOST_FLAG_VALUES))
            or (count <= _MOST_FLAG_VALUES and each.sample.dtype != richest.sample.dtype)
            or (each.sample.dtype.kind != "f" and richest.sample.dtype.kind == "f")
        )
        for each, count in zip(candidates, counts)
    ]
