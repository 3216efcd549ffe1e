"""MRC, through mrcfile. The header, with its voxel size, and the extended header are copied."""

import textwrap
from dataclasses import dataclass
from typing import Any, BinaryIO, Literal

import numpy as np
from mrcfile import dtypes, utils

from wpdenoise.common.errors import ImageError
from wpdenoise.io.axes import Stack
from wpdenoise.io.document import Document, Metadata, Page, Voxel, as_one_array, check_size
from wpdenoise.io.formats import MRC
from wpdenoise.io.planes import Pixels, SharedFile, each_plane, plane_count, raw_planes

# IMOD's stamp and flags, which say whether bytes are signed.
_IMOD_AT, _IMOD_STAMP, _SIGNED_BYTES = 152, 1146047817, 1
_MODES = (0, 1, 2, 3, 4, 6, 12, 16, 101)
_REAL_MODES = (0, 1, 2, 6, 12)
_LABELS, _LABEL_WIDTH = 10, 80
_PER_NANOMETRE = 10  # ångströms
_VOLUME_STACKS = range(401, 631)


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


def _stack(header: Any) -> Stack:
    """The space group tells a volume from a stack of images, and from a stack of volumes."""
    planes, depth = np.arange(header["nz"]), header["mz"]
    if header["ispg"] in _VOLUME_STACKS and depth > 0 and len(planes) % depth == 0:
        return Stack(planes.reshape(-1, depth), ("t", "z"))
    return Stack(planes, ("zt" if header["ispg"] == 0 else "z",))


def _voxel(header: Any) -> Voxel | None:
    """The cell is on the axes of space, and `mapc`, `mapr` and `maps` say which those are."""
    cells, counts = header["cella"].item(), [int(header[name]) for name in ("mx", "my", "mz")]
    steps = [
        cell / count / _PER_NANOMETRE if count > 0 else 0 for cell, count in zip(cells, counts)
    ]
    axes = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    x, y, z = (steps[axis] for axis in (axes if sorted(axes) == [0, 1, 2] else range(3)))
    return (x, y, z if z > 0 else x) if min(x, y) > 0 and np.isfinite(steps).all() else None


def read(source: SharedFile, max_megapixels: float) -> Document:
    file = source.file
    raw = file.read(dtypes.HEADER_DTYPE.itemsize)
    if len(raw) < dtypes.HEADER_DTYPE.itemsize:
        raise ImageError("truncated MRC file")
    header, order = _header(raw)
    if header["mode"] not in _REAL_MODES:
        raise ImageError(f"MRC mode {header['mode']} is not supported; convert it with newstack")
    depth, height, width = (int(header[name]) for name in ("nz", "ny", "nx"))
    check_size(height * width, 1, max_megapixels)
    dtype = utils.dtype_from_mode(header["mode"]).newbyteorder(order)
    stamp, flags = np.frombuffer(raw, order + "i4", 2, _IMOD_AT)
    notices = []
    if dtype.itemsize == 1 and stamp == _IMOD_STAMP and not flags & _SIGNED_BYTES:
        dtype = np.dtype(np.uint8)
    elif dtype.itemsize == 1 and header["dmin"] >= 0 and 127 < header["dmax"] <= 255:
        dtype = np.dtype(np.uint8)
        notices.append("its bytes are read as unsigned, as the range in its header says")
    size, extended_size = depth * height * width * dtype.itemsize, int(header["nsymbt"])
    if not 0 <= extended_size <= file.seek(0, 2) - len(raw) - size:
        raise ImageError("truncated MRC file")
    file.seek(len(raw))
    native = _Native(header, order, file.read(extended_size))
    metadata = Metadata(voxel=_voxel(header), native=native, native_names=("the MRC header",))
    shape = (depth, height, width, 1) if depth > 1 else (height, width, 1)
    pixels = raw_planes(source, file.tell(), shape, dtype)
    page = Page(pixels, "grey", metadata=metadata)
    return Document(MRC, [page], tuple(notices), stated_stacks=(_stack(header),))


def _new_header(pixels: Pixels, voxel: Voxel | None, stack: Stack) -> _Native:
    header = np.zeros((), dtypes.HEADER_DTYPE.newbyteorder("<"))
    depth, (height, width) = plane_count(pixels), pixels.shape[-3:-1]
    sections = stack.sizes().get("z", 1)
    # A stack of images, a volume, or a stack of volumes.
    group = 0 if sections == 1 else 1 if sections == depth else _VOLUME_STACKS[0]
    fields = {"nx": width, "ny": height, "nz": depth, "mx": width, "my": height, "mz": sections}
    fields |= {"ispg": group, "mapc": 1, "mapr": 2, "maps": 3, "nversion": 20141}
    for name, value in fields.items():
        header[name] = value
    if voxel:
        header["cella"] = tuple(np.multiply(voxel, (width, height, sections)) * _PER_NANOMETRE)
    header["cellb"], header["map"] = (90, 90, 90), b"MAP "
    header["machst"] = utils.machine_stamp_from_byte_order("<")
    return _Native(header, "<", b"")


def _add_labels(header: Any, record: str) -> None:
    """Where all the labels are taken, the shortest gets as much of the record as fits."""
    labels, used = header["label"], int(np.clip(header["nlabl"], 0, _LABELS))
    lines = textwrap.wrap(record, _LABEL_WIDTH, break_on_hyphens=False)[: _LABELS - used]
    labels[used : used + len(lines)] = [line.ljust(_LABEL_WIDTH) for line in lines]
    header["nlabl"] = used + len(lines)
    if used == _LABELS:
        shortest = np.argmin([len(label.rstrip()) for label in labels])
        labels[shortest] = (labels[shortest].rstrip() + b" " + record.encode())[:_LABEL_WIDTH]


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    pixels, native = as_one_array(document.pages), document.pages[0].metadata.native
    dtype = pixels.dtype
    if native is None and dtype.name in ("bool", "uint8"):  # MRC's bytes are signed
        dtype = np.dtype(np.uint16)
    native = native or _new_header(pixels, document.pages[0].metadata.voxel, document.stacks()[0])
    header = native.header.copy()
    if dtype.itemsize > 1 or dtype.kind == "i":
        header["mode"] = utils.mode_from_dtype(dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        lows, highs, means, variances = np.transpose(
            [(p.min(), p.max(), p.mean(dtype="f8"), p.var(dtype="f8")) for p in each_plane(pixels)]
        )
        header["rms"] = np.sqrt(variances.mean() + means.var())
        header["dmin"], header["dmax"], header["dmean"] = lows.min(), highs.max(), means.mean()
    _add_labels(header, document.record)
    file.write(header.tobytes() + native.extended)
    for plane in each_plane(pixels):
        file.write(plane.astype(dtype.newbyteorder(native.order)).tobytes())
