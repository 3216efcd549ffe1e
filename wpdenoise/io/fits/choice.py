"""Which of a file's images are pictures. Errors, weights and flags must not be smoothed."""

import re
from typing import Any, NamedTuple

import numpy as np

from wpdenoise.common.errors import ImageError

_PICTURE_NAMES = {"", "SCI", "IMAGE"}
_ERROR_NAMES = {"ERR", "ERROR", "ERRORS", "SIGMA", "UNCERT", "STDDEV", "RMS", "NOISE"}
_VARIANCE_NAMES = {"VAR", "VARIANCE", "STAT", "IVAR", "INVVAR", "WHT", "WEIGHT"}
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


def _holds_variances(header: Any) -> bool:
    """astropy's CCDData says in UTYPE what its uncertainty is."""
    return family(header) in _VARIANCE_NAMES or "VAR" in str(header.get("UTYPE", "")).upper()


def name_of_errors(headers: list[Any]) -> str | None:
    found = (h for h in headers if family(h) in _ERROR_NAMES and not _holds_variances(h))
    return next((str(header["EXTNAME"]) for header in found), None)


def deviations_called(extension: str, headers: dict[int, Any]) -> list[int]:
    """Return the numbers of the images that "ERR", "ERR,2" or "3" stands for."""
    name, _, version = (part.strip().upper() for part in extension.partition(","))
    found = [
        number
        for number, header in headers.items()
        if name in (str(number), str(header.get("EXTNAME", "")).upper())
        and version in ("", str(header.get("EXTVER", 1)))
    ]
    if not found:
        raise ImageError(f"has no image extension [{extension}]")
    if _holds_variances(headers[found[0]]):
        raise ImageError(
            f"[{extension}] holds variances or weights; `sigma` takes standard deviations"
        )
    return found
