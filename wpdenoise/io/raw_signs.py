"""Recognising camera raw files, many of which are TIFFs. Imports nothing heavy."""

import re
from contextlib import suppress
from pathlib import Path, PurePath
from typing import BinaryIO

from wpdenoise.io.formats import HEADER_BYTES, RAW, TIFF, format_of_content
from wpdenoise.io.ifd import Dialect, first_directory

_SUFFIXES = """.dng .cr2 .cr3 .crw .nef .nrw .arw .srf .sr2 .raf .orf .rw2 .rwl .pef .srw .x3f .3fr
    .fff .iiq .mrw .kdc .dcr .erf .mos .mef"""
_PHOTOMETRIC, _SUB_IMAGES, _DNG_VERSION = 262, 330, 50706
CFA, LINEAR_RAW = 32803, 34892
_MOST_SUB_IMAGES = 16


def has_raw_name(path: PurePath) -> bool:
    return path.suffix.lower() in _SUFFIXES.split()


def _has_raw_tags(file: BinaryIO, dialect: Dialect, offset: int) -> bool:
    tags = frozenset({_PHOTOMETRIC, _SUB_IMAGES, _DNG_VERSION})
    first = dialect.read(file, offset, tags)
    offsets = dialect.integers(first, _SUB_IMAGES)[:_MOST_SUB_IMAGES]
    images = [first, *(dialect.read(file, each, tags) for each in offsets)]
    return _DNG_VERSION in first or any(
        dialect.integers(image, _PHOTOMETRIC) in ((CFA,), (LINEAR_RAW,)) for image in images
    )


def is_raw(file: BinaryIO, name: PurePath) -> bool:
    """Go by the content. The name decides only where that is a plain TIFF, or unknown."""
    header = file.read(HEADER_BYTES)
    kind = format_of_content(header)
    found = bool(re.match(RAW.magic, header, re.DOTALL))
    found |= kind in (TIFF, None) and has_raw_name(name)
    if kind is TIFF and not found:
        found = _has_raw_tags(file, *first_directory(header))
    file.seek(0)
    return found


def is_raw_file(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return is_raw(file, path)
    return has_raw_name(path)
