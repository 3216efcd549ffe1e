"""The file formats: how each is recognised, and what it can hold. Imports nothing heavy."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, TypeVar

from wpdenoise.common.limits import DEFAULT_MAX_MEGAPIXELS

HEADER_BYTES = 352
DEFAULT_QUALITY = 95

PathType = TypeVar("PathType", bound=PurePath)


@dataclass(frozen=True)
class Format:
    name: str
    """Also the name of the module that reads and writes it."""
    label: str
    suffixes: tuple[str, ...]
    magic: bytes
    depths: tuple[int, ...]
    """The bits of its unsigned samples; empty for a format of arrays, with any type and planes."""
    holds: frozenset[str]
    longest_side: int = 2**31 - 1
    extra: tuple[str, str] | None = None
    """The extra that it needs, and the module which that installs."""


@dataclass(frozen=True)
class Reading:
    max_megapixels: float = DEFAULT_MAX_MEGAPIXELS
    lut: bool | None = None
    """Whether a palette is a look-up table; by default that is guessed."""
    may_be_rgb: bool = True
    """Whether three planes of FITS may be taken for colours."""
    extension: str | None = None
    """The FITS extension to read in place of the pictures: "ERR", "ERR,2" or a number."""
    markers: bool | None = None
    """False if a volume's values are never labels, and its zeros no mask."""


def _format(name: str, label: str, suffixes: str, magic: bytes, holds: str, **more: Any) -> Format:
    depths = more.pop("depths", ())
    return Format(
        name, label, tuple(suffixes.split()), magic, depths, frozenset(holds.split()), **more
    )


_PHOTO = "alpha icc exif xmp"
PNG = _format(
    "png",
    "PNG",
    ".png",
    rb"\x89PNG\r\n\x1a\n",
    f"{_PHOTO} bilevel table cicp dpi text",
    depths=(8, 16),
)
JPEG = _format(
    "jpeg",
    "JPEG",
    ".jpg .jpeg .jpe .jfif",
    rb"\xff\xd8\xff",
    "quality cmyk icc exif xmp dpi Comment",
    depths=(8,),
    longest_side=65500,
)
TIFF = _format(
    "tiff",
    "TIFF",
    ".tif .tiff .btf",
    rb"II[*+]\0|MM\0[*+]",
    f"{_PHOTO} bilevel table cmyk channels pages stacks no_data dpi voxel Description",
)
WEBP = _format(
    "webp",
    "WebP",
    ".webp",
    rb"RIFF....WEBP",
    f"{_PHOTO} quality",
    depths=(8,),
    longest_side=16383,
)
AVIF = _format(
    "avif",
    "AVIF",
    ".avif",
    rb"....ftyp(avi[fs]|mi[fa][1f](....){1,12}?avif)",
    f"{_PHOTO} quality cicp",
    depths=(8, 10, 12),
    longest_side=32768,
)
HEIC = _format(
    "heic",
    "HEIC",
    ".heic .heif .hif",
    rb"....ftyp(he[iv][cxms]|m[is]f1)",
    f"{_PHOTO} quality cicp",
    depths=(8, 10, 12),
    longest_side=16384,
    extra=("heif", "pillow_heif"),
)
JXL = _format(
    "jxl",
    "JPEG XL",
    ".jxl",
    rb"\xff\x0a|\0\0\0\x0cJXL ",
    f"{_PHOTO} quality cicp float",
    depths=tuple(range(8, 17)),
)
BMP = _format(
    "bmp",
    "BMP",
    ".bmp",
    rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0",
    "alpha bilevel table dpi",
    depths=(8,),
)
PNM = _format(
    "pnm", "PNM", ".pnm .pgm .ppm .pbm", rb"P[1-6][\s#]", "bilevel Comment", depths=(8, 16)
)
NPY = _format("npy", "NumPy", ".npy", rb"\x93NUMPY", "alpha bilevel cmyk channels stacks")
FITS = _format(
    "fits",
    "FITS",
    ".fits .fit .fts .fz",
    rb"SIMPLE  =",
    "channels pages stacks no_data",
    extra=("fits", "astropy"),
)
MRC = _format(
    "mrc",
    "MRC",
    ".mrc .mrcs .map .rec .st .ali",
    rb".{208}MAP[ \0]",
    "stacks voxel",
    extra=("mrc", "mrcfile"),
)
# Many more are TIFFs, which `raw_signs` tells apart.
RAW = _format(
    "raw",
    "camera raw",
    ".dng",
    rb"II\*\0....CR|....ftypcrx |FUJIFILMCCD|IIR[OS]|MMOR|IIU\0|FOVb|.{6}HEAPCCDR|\0MRM",
    "",
    depths=(16,),
    extra=("raw", "rawpy"),
)

NIFTI = _format(
    "nifti",
    "NIfTI",
    ".nii",
    rb".{344}n\+1\0|....n\+2\0\r\n",
    "stacks voxel",
    extra=("nifti", "nibabel"),
)
# Old files have no preamble, and begin with an element of group 2 or 8.
DICOM = _format(
    "dicom",
    "DICOM",
    ".dcm .dicom .ima",
    rb".{128}DICM|[\x02\x08]\0[\0\x01\x05\x08\x16]\0(UL|CS|OB|UI|[\x01-\x60]\0\0\0)",
    "stacks",
    extra=("dicom", "pydicom"),
)
CZI = _format(
    "microscopes.czi", "CZI", ".czi", rb"ZISRAWFILE", "stacks", extra=("czi", "pylibCZIrw")
)
ND2 = _format(
    "microscopes.nd2", "ND2", ".nd2", rb"\xda\xce\xbe\x0a", "stacks", extra=("nd2", "nd2")
)
LIF = _format(
    "microscopes.lif", "LIF", ".lif", rb"p\0\0\0....\*", "stacks", extra=("lif", "liffile")
)
# A new store. One that is read is no document, and has no `Format`.
ZARR = _format(
    "ome_zarr.new", "OME-Zarr", ".zarr", b"", "channels pages stacks voxel", extra=("zarr", "zarr")
)

# These have no place for the record of how a result was made.
WITHOUT_RECORD = (BMP, NPY)
# These are only read.
MICROSCOPES = (CZI, ND2, LIF)
INSTRUMENTS = (DICOM, NIFTI, *MICROSCOPES)
# DICOM comes first, as its preamble may be another format's header.
FORMATS = (
    DICOM,
    PNG,
    JPEG,
    TIFF,
    WEBP,
    AVIF,
    HEIC,
    JXL,
    BMP,
    PNM,
    NPY,
    FITS,
    MRC,
    RAW,
    *INSTRUMENTS[1:],
)
BY_SUFFIX = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}
WRITTEN = {
    suffix: kind for kind in (*FORMATS, ZARR) if kind not in MICROSCOPES for suffix in kind.suffixes
}


def without_packing(path: PathType) -> PathType:
    """Return a name of FITS, MRC or NIfTI without its .gz or .bz2."""
    inner = BY_SUFFIX.get(PurePath(path.stem).suffix.lower())
    is_packed = path.suffix.lower() in (".gz", ".bz2") and inner in (FITS, MRC, NIFTI)
    return path.with_suffix("") if is_packed else path


def format_of_name(path: PurePath) -> Format | None:
    return BY_SUFFIX.get(without_packing(path).suffix.lower())


def format_of_content(header: bytes) -> Format | None:
    return next((kind for kind in FORMATS if re.match(kind.magic, header, re.DOTALL)), None)


def format_of_file(path: PurePath) -> Format | None:
    """Go by the content, if there is one that can be read twice, and else by the name."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return format_of_content(file.read(HEADER_BYTES)) or format_of_name(path)
    return format_of_name(path)
