"""MRC, through mrcfile. The header, with its voxel size, and the extended header are copied."""

from dataclasses import dataclass
from typing import Any, BinaryIO, Literal

import numpy as np
from mrcfile import dtypes, utils

from wpdenoise.errors import ImageError
from wpdenoise.io.document import Document, Metadata, Page, as_one_array, check_size
from wpdenoise.io.formats import MRC
from wpdenoise.version import __version__

# IMOD's stamp and flags, which say whether bytes are signed.
_IMOD_AT, _IMOD_STAMP, _SIGNED_BYTES = 152, 1146047817, 1
_MODES = (0, 1, 2, 3, 4, 6, 12, 16, 101)
_REAL_MODES = (0, 1, 2, 6, 12)
_LABELS = 10


@dataclass(frozen=True)
class _Native:
    header: Any
    order: Literal["<", ">"]
    extended: bytes


def _header(raw: bytes) -> tuple[Any, Any]:
    """Return the header in the byte order that makes sense: machine stamps are often wrong."""
    headers = [
        (np.frombuffer(raw, dtypes.HEADER_DTYPE.newbyteorder(order)).reshape(()).copy(), order)
        for order in "<>"
    ]
    sensible = [
        (header, order)
        for header, order in headers
        if header["mode"] in _MODES and min(header[name] for name in ("nx", "ny", "nz")) > 0
    ]
    if not sensible:
        raise ImageError("damaged MRC file (its header makes no sense)")
    return min(sensible, key=lambda each: int(each[0]["nx"]) * int(each[0]["ny"]))


def read(file: BinaryIO, max_megapixels: float) -> Document:
    raw = file.read(dtypes.HEADER_DTYPE.itemsize)
    if len(raw) < dtypes.HEADER_DTYPE.itemsize:
        raise ImageError("truncated MRC file")
    header, order = _header(raw)
    if header["mode"] not in _REAL_MODES:
        raise ImageError(f"MRC mode {header['mode']} is not supported; convert it with newstack")
    depth, height, width = (int(header[name]) for name in ("nz", "ny", "nx"))
    check_size(depth * height * width, 1, max_megapixels)
    dtype = utils.dtype_from_mode(header["mode"]).newbyteorder(order)
    stamp, flags = np.frombuffer(raw, order + "i4", 2, _IMOD_AT)
    if dtype.itemsize == 1 and stamp == _IMOD_STAMP and not flags & _SIGNED_BYTES:
        dtype = np.dtype(np.uint8)
    size, extended_size = depth * height * width * dtype.itemsize, int(header["nsymbt"])
    if not 0 <= extended_size <= file.seek(0, 2) - len(raw) - size:
        raise ImageError("truncated MRC file")
    file.seek(len(raw))
    native = _Native(header, order, file.read(extended_size))
    values = np.frombuffer(file.read(size), dtype).astype(dtype.newbyteorder("="), copy=False)
    metadata = Metadata(native=native, native_names=("the MRC header, with the voxel size",))
    pixels = values.reshape(*[depth] * (depth > 1), height, width, 1)
    return Document(MRC, [Page(pixels, "grey", metadata=metadata)])


def _new_header(values: np.ndarray) -> _Native:
    header = np.zeros((), dtypes.HEADER_DTYPE.newbyteorder("<"))
    depth, height, width = values.shape
    fields = {"nx": width, "ny": height, "nz": depth, "mx": width, "my": height, "mz": depth}
    fields |= {"ispg": depth > 1, "mapc": 1, "mapr": 2, "maps": 3, "nversion": 20141}
    for name, value in fields.items():
        header[name] = value
    header["cellb"], header["map"] = (90, 90, 90), b"MAP "
    header["machst"] = utils.machine_stamp_from_byte_order("<")
    return _Native(header, "<", b"")


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    pixels, native = as_one_array(document.pages), document.pages[0].metadata.native
    values = pixels.reshape(-1, *pixels.shape[-3:-1])
    if native is None and values.dtype.name in ("bool", "uint8"):  # MRC's bytes are signed
        values = values.astype(np.uint16)
    verb, native = "Denoised" if native else "Written", native or _new_header(values)
    header = native.header.copy()
    if values.itemsize > 1 or values.dtype.kind == "i":
        header["mode"] = utils.mode_from_dtype(values.dtype)
    with np.errstate(invalid="ignore", over="ignore"):  # plane by plane, to spare memory
        mean = values.mean(dtype=np.float64)
        header["rms"] = np.sqrt(np.mean([np.mean((plane - mean) ** 2) for plane in values]))
        header["dmin"], header["dmax"], header["dmean"] = values.min(), values.max(), mean
    if 0 <= header["nlabl"] < _LABELS:
        header["label"][header["nlabl"]] = f"{verb} by wpdenoise {__version__}".ljust(80)
        header["nlabl"] += 1
    file.write(header.tobytes() + native.extended)
    for plane in values:
        file.write(plane.astype(values.dtype.newbyteorder(native.order)).tobytes())
