"""The file formats: how each is recognised, and what it can hold. Imports nothing heavy."""

import re
from dataclasses import dataclass
from pathlib import PurePath

HEADER_BYTES = 16


@dataclass(frozen=True)
class Format:
    name: str
    """Also the name of the module that reads and writes it."""
    label: str
    suffixes: tuple[str, ...]
    magic: bytes
    bits: int | None
    """The deepest unsigned samples it holds; None for any type, pages and channels."""
    holds: frozenset[str]
    longest_side: int = 2**31 - 1


def _holds(features: str) -> frozenset[str]:
    return frozenset(features.split())


PNG = Format(
    "png",
    "PNG",
    (".png",),
    rb"\x89PNG\r\n\x1a\n",
    16,
    _holds("alpha bilevel icc exif xmp dpi text"),
)
JPEG = Format(
    "jpeg",
    "JPEG",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    rb"\xff\xd8\xff",
    8,
    _holds("cmyk icc exif xmp dpi Comment"),
    65500,
)
TIFF = Format(
    "tiff",
    "TIFF",
    (".tif", ".tiff", ".btf"),
    rb"II[*+]\0|MM\0[*+]",
    None,
    _holds("alpha bilevel cmyk icc exif xmp dpi Description"),
)
WEBP = Format("webp", "WebP", (".webp",), rb"RIFF....WEBP", 8, _holds("alpha icc exif xmp"), 16383)
BMP = Format(
    "bmp",
    "BMP",
    (".bmp",),
    rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0",
    8,
    _holds("alpha bilevel dpi"),
)
PNM = Format(
    "pnm", "PNM", (".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6][\s#]", 16, _holds("bilevel Comment")
)
NPY = Format("npy", "NumPy", (".npy",), rb"\x93NUMPY", None, _holds("alpha bilevel cmyk"))

FORMATS = (PNG, JPEG, TIFF, WEBP, BMP, PNM, NPY)
BY_SUFFIX = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}


def format_of_name(path: PurePath) -> Format | None:
    return BY_SUFFIX.get(path.suffix.lower())


def format_of_content(header: bytes) -> Format | None:
    return next((kind for kind in FORMATS if re.match(kind.magic, header, re.DOTALL)), None)
