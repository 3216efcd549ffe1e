"""PBM, PGM and PPM. Pillow rescales to its own maximum, and reads 16-bit colour as 8."""

import re
from typing import BinaryIO

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.io.document import Document, Metadata, check_size, plain_page
from wpdenoise.io.formats import PNM
from wpdenoise.io.record import MARK

_COMMENT = rb"#([^\r\n]*+)"
_FIELD = rb"(?:\s|#[^\r\n]*+)++(\d{1,10}+)"
_LONGEST_HEADER = 2**20


def read(file: BinaryIO, max_megapixels: float) -> Document:
    start = file.read(_LONGEST_HEADER)
    plain, kind = start[1:2] <= b"3", (int(start[1:2]) - 1) % 3
    header = re.match(b"P." + _FIELD * (3 if kind else 2) + rb"(?:#[^\r\n]*+)?\s", start)
    if header is None:
        raise ImageError("damaged PNM header")
    width, height, maximum = (*map(int, header.groups()), 1)[:3]
    if not 0 < maximum < 2**16:
        raise ImageError(f"damaged PNM header (the maximum is {maximum})")
    check_size(width * height, 1, max_megapixels)
    file.seek(header.end())
    body, samples = file.read(), 3 if kind == 2 else 1
    count = height * width * samples
    if plain:
        body = re.sub(_COMMENT, b"", body)
        tokens = body.split() if kind else re.findall(rb"[01]", body)
        values = np.array(tokens[:count], np.bytes_).astype(np.int64)
    else:
        stored = np.dtype(">u2" if maximum > 255 else "u1")
        count = count if kind else height * -(-width // 8)
        values = np.frombuffer(body, stored, min(count, len(body) // stored.itemsize))
        if re.match(rb"\s*P[1-6]\s", body[count * stored.itemsize :]):
            raise ImageError("PNM files with several images are not supported; use a TIFF stack")
    if len(values) < count:
        raise ImageError("truncated PNM file")
    if kind == 0:
        bits = values.reshape(height, -1)
        pixels = (bits if plain else np.unpackbits(bits.astype(np.uint8), axis=1, count=width)) == 0
    elif values.min() < 0 or values.max() > maximum:
        raise ImageError("damaged PNM file (a value is above the stated maximum)")
    else:
        pixels = values.astype(np.uint16 if maximum > 255 else np.uint8).reshape(height, width, -1)
    remarks = (line.strip() for line in re.findall(_COMMENT, header.group()))
    comments = b"\n".join(line for line in remarks if not line.startswith(MARK))
    metadata = Metadata(text={"Comment": comments.decode(errors="replace")} if comments else {})
    return Document(
        PNM,
        [plain_page(pixels, metadata, None if maximum in (255, 65535) or not kind else maximum)],
    )


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    page = document.pages[0]
    height, width, samples = page.pixels.shape
    remarks = [*page.metadata.text.get("Comment", "").splitlines(), document.record]
    lines = [f"# {line}" for line in remarks]
    lines.append(f"{width} {height}")
    if page.pixels.dtype.kind == "b":
        lines, body = ["P4", *lines], np.packbits(~page.pixels[..., 0], axis=1)
    else:
        lines = ["P6" if samples == 3 else "P5", *lines, str(page.white)]
        body = page.pixels.astype(">u2" if page.white > 255 else "u1")
    file.write("\n".join([*lines, ""]).encode())
    file.write(body.tobytes())
