"""The FITS standard's checksums (its appendix J). astropy's need all the data in memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np

_ALL_ONES = 2**32 - 1
_PUNCTUATION = {*range(0x3A, 0x41), *range(0x5B, 0x61)}
# A time would make each run differ.
_COMMENT = "updated by wpdenoise"


def _sum(parts: Iterable[bytes], total: int = 0) -> int:
    """Return the ones' complement sum of a stream of 32-bit words."""
    rest = b""
    for part in parts:
        data = rest + part
        total += int(np.frombuffer(data, ">u4", len(data) // 4).sum(dtype=np.uint64))
        rest = data[len(data) // 4 * 4 :]
    total += int.from_bytes(rest.ljust(4, b"\0"))
    return total and (total - 1) % _ALL_ONES + 1


def _spelt(value: int) -> str:
    """Return 16 letters and digits that add `value` to a sum, in the place of 16 zeros."""
    columns = []
    for byte in value.to_bytes(4):
        codes = [ord("0") + byte // 4 + byte % 4, *[ord("0") + byte // 4] * 3]
        for i in (0, 2):
            while _PUNCTUATION & {codes[i], codes[i + 1]}:
                codes[i], codes[i + 1] = codes[i] + 1, codes[i + 1] - 1
        columns.append(codes)
    text = "".join(chr(code) for word in zip(*columns) for code in word)
    return text[-1] + text[:-1]  # the card's value starts one byte before a word does


def add_checksums(header: Any, data: Iterable[bytes]) -> None:
    total = _sum(data)
    header["DATASUM"], header["CHECKSUM"] = (str(total), _COMMENT), ("0" * 16, _COMMENT)
    header["CHECKSUM"] = _spelt(_ALL_ONES - _sum([header.tostring().encode()], total))
