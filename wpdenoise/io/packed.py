"""FITS, MRC and NIfTI in gzip or bzip2, as archives hand them out."""

import bz2
import gzip
import math
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, cast

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.extras import check_extra
from wpdenoise.common.spill import check_room
from wpdenoise.io.document import check_size
from wpdenoise.io.formats import FITS, MRC, NIFTI, Format, format_of_content

_OPENERS: dict[bytes, Callable[[BinaryIO], Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
_BLOCK, _MRC_HEADER, _AT_ONCE = 2880, 1024, 2**22
_MOST_HEADER_BLOCKS = 4096
_MRC_BYTES = {0: 1, 1: 2, 2: 4, 6: 2, 12: 2}


def is_packed(header: bytes) -> bool:
    return header[:3] in _OPENERS


def _copy(stream: BinaryIO, copy: BinaryIO, size: int) -> None:
    while size > 0 and (part := stream.read(min(size, _AT_ONCE))):
        size -= copy.write(part)


def _fits_units(stream: BinaryIO, copy: BinaryIO, max_megapixels: float) -> None:
    """Copy unit after unit, each once its header has been held against the limit."""
    samples = 0
    while (block := stream.read(_BLOCK)).startswith((b"SIMPLE", b"XTENSION")):
        numbers: dict[bytes, int] = {}
        for _ in range(_MOST_HEADER_BLOCKS):
            samples += copy.write(block)
            cards = [block[start : start + 80] for start in range(0, len(block), 80)]
            found = (re.match(rb"(\w+) *= *([-+]?\d+) *(/|$)", card) for card in cards)
            numbers = {each[1]: int(each[2]) for each in found if each} | numbers
            if not block or any(card.rstrip() == b"END" for card in cards):
                break
            block = stream.read(_BLOCK)
        axes = [numbers[b"NAXIS%d" % (axis + 1)] for axis in range(numbers[b"NAXIS"])]
        count = abs(math.prod(axes) + numbers.get(b"PCOUNT", 0)) if axes else 0
        samples += count
        check_size(samples, 1, max_megapixels)
        _copy(stream, copy, math.ceil(count * abs(numbers[b"BITPIX"]) / 8 / _BLOCK) * _BLOCK)


def _mrc_volume(stream: BinaryIO, copy: BinaryIO, max_megapixels: float) -> None:
    header = stream.read(_MRC_HEADER)
    readings = (np.frombuffer(header, order + "u4").tolist() for order in "<>")
    words = min(readings, key=lambda each: math.prod(each[:3]))  # the order that makes sense
    samples, extended = math.prod(words[:3]), words[23]
    check_size(samples + extended, 1, max_megapixels)
    copy.write(header)
    _copy(stream, copy, extended + samples * _MRC_BYTES.get(words[3], 0))


def _nifti_volume(stream: BinaryIO, copy: BinaryIO, max_megapixels: float) -> None:
    """A long series is usual, so only its slices count against the limit, and it needs room."""
    assert NIFTI.extra
    check_extra(NIFTI.label, *NIFTI.extra)
    from wpdenoise.io.nifti import header_in, stored_bytes

    header = header_in(start := stream.read(_MRC_HEADER))
    check_size(math.prod(map(int, header.get_data_shape()[:2])), 1, max_megapixels)
    check_room(stored_bytes(header), None)
    _copy(stream, copy, stored_bytes(header) - copy.write(start))


_COPIERS = {FITS: _fits_units, MRC: _mrc_volume, NIFTI: _nifti_volume}


def unpacked(file: BinaryIO, named: Format | None, max_megapixels: float) -> BinaryIO:
    """Return a temporary copy. No more is unpacked than its header declares."""
    opener = _OPENERS[file.read(3)]
    file.seek(0)
    with opener(file) as opened, tempfile.TemporaryFile(prefix=".wpdenoise-") as copy:
        stream = cast(BinaryIO, opened)
        kind = format_of_content(stream.read(_MRC_HEADER)) or (MRC if named is MRC else None)
        if kind not in _COPIERS:
            raise ImageError(
                "only FITS, MRC and NIfTI are read from gzip and bzip2; unpack it first"
            )
        stream.seek(0)
        _COPIERS[kind](stream, copy, max_megapixels)
        if len(stream.read(_AT_ONCE)) == _AT_ONCE:  # reading to the end also tests the checksum
            raise ImageError("it unpacks to more than its header declares")
        copy.seek(0)
        return os.fdopen(os.dup(copy.fileno()), "rb")  # astropy refuses one open for update


@contextmanager
def packing(file: BinaryIO, name: str) -> Iterator[BinaryIO]:
    """Yield the file, or what packs into it if its name asks for that."""
    suffix = os.path.splitext(name)[1].lower()
    if suffix == ".gz":  # without a time, so that runs do not differ
        with gzip.GzipFile("", "wb", 6, file, mtime=0) as gzipped:
            yield cast(BinaryIO, gzipped)
    elif suffix == ".bz2":
        with bz2.open(file, "wb") as bzipped:
            yield cast(BinaryIO, bzipped)
    else:
        yield file
