"""NIfTI 1 and 2, through nibabel's headers. The header and its extensions are copied."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from nibabel import Nifti1Header, Nifti2Header

from wpdenoise.common.errors import ImageError
from wpdenoise.io.axes import CHANNELS, Stack
from wpdenoise.io.document import Acquisition, Document, Metadata, Page, as_one_array, check_size
from wpdenoise.io.formats import NIFTI, Reading
from wpdenoise.io.planes import (
    Pixels,
    Planes,
    SharedFile,
    each_plane,
    plane_at,
    plane_count,
    raw_planes,
)
from wpdenoise.io.rescaling import AS_STORED, Rescaling
from wpdenoise.io.scratch import Scratch
from wpdenoise.io.volumes import holds_labels, is_masked, sample_of

# By their bits in `xyzt_units`, whose other bits are spare. Space is in millimetres by default.
_SPACE_BITS, _NANOMETRES, _MILLIMETRE = 0x07, {1: 1e9, 3: 1e3}, 1e6
_TIME_BITS, _SECONDS = 0x38, {8: 1.0, 16: 1e-3, 24: 1e-6}
_LABEL_INTENTS, _SURFACE_INTENTS = (1002, 1003), range(3000, 3100)
# Matrices, vectors, meshes and colours by the standard; then FSL's warps and their coefficients.
_VECTOR_INTENTS = (*range(1004, 1011), 2002, 2003, 2004, *range(2006, 2019))
_IGNORED_EXTENSION, _COMMENT_EXTENSION = 0, 6
# Spacings this near count as equal.
_NEARLY = 0.99
_RGB = np.dtype([(name, "u1") for name in "RGB"])


@dataclass(frozen=True)
class _Native:
    header: Any
    rest: bytes
    """What lies between the header and the voxels: the extensions."""
    across: int = 0
    """The axis of a stored volume, ``(k, j, i)``, that runs across its slices."""


def header_in(start: bytes) -> Any:
    kind = Nifti2Header if start[4:7] == b"n+2" else Nifti1Header
    return kind(start[: kind.sizeof_hdr], check=False)


def stored_bytes(header: Any) -> int:
    size = math.prod(map(int, header.get_data_shape())) * header.get_data_dtype().itemsize
    return _offset(header) + size


def _offset(header: Any) -> int:
    return max(header.get_data_offset(), header.single_vox_offset)


def _rescaling(header: Any) -> Rescaling:
    slope, intercept = header.get_slope_inter()
    is_rgb = header.get_data_dtype().names
    return AS_STORED if slope is None or is_rgb else Rescaling(slope, intercept or 0)


def _across(sizes: tuple[int, ...], steps: list[float]) -> int:
    """Return the axis of the widest spacing; of equal ones, that on which the file is cut."""
    if 1 in sizes:
        return sizes.index(1)
    return next(axis for axis, step in enumerate(steps) if step >= _NEARLY * max(steps))


def _resliced(stored: Planes, across: int) -> Planes:
    """Hold one volume at a time, and keep its slices on disk."""
    *volumes, depth, height, width, samples = stored.shape
    sizes = [depth, height, width]
    shape = (*volumes, sizes.pop(across), *sizes, samples)
    scratch, planes = Scratch([(shape, stored.dtype)], None), each_plane(stored)
    for number in range(math.prod(volumes)):
        volume = np.fromiter(planes, (stored.dtype, stored.shape[-3:]), depth)
        for index, plane in enumerate(np.moveaxis(volume, across, 0), number * shape[-4]):
            scratch.put(0, index, plane)
    return scratch.planes(0)


def _label_planes(pixels: Pixels, depth: int) -> list[int]:
    """Each volume is judged by itself, from its middle outwards."""
    order = sorted(range(depth), key=lambda plane: abs(plane - depth // 2))
    return [
        start + plane
        for start in range(0, plane_count(pixels), depth)
        if holds_labels(plane_at(pixels, start + plane)[..., 0] for plane in order)
        for plane in range(depth)
    ]


def _guessed(page: Page, header: Any, depth: int) -> Page:
    if header["intent_code"] in (*_LABEL_INTENTS, *_VECTOR_INTENTS):
        is_labels = header["intent_code"] in _LABEL_INTENTS
        return replace(page, guesses=("labels" if is_labels else "vectors",))
    if page.colour != "grey" or page.pixels.dtype.kind == "c":
        return page
    labels = dict.fromkeys(_label_planes(page.pixels, depth), "labels")
    others = [
        number for number in range(0, plane_count(page.pixels), depth) if number not in labels
    ]
    page = replace(page, plane_guesses=labels)
    if not others:
        return page
    sample, rescaling = sample_of(page.pixels, others, depth), _rescaling(header)
    nearest = rescaling.undone(np.zeros(1), header.get_data_dtype())
    zero = float(rescaling.applied(nearest).astype(sample.dtype)[0])
    if abs(zero) <= abs(rescaling.slope) and is_masked(sample, zero):
        return replace(page, no_data=zero, guesses=("zeros",))
    return page


def _metadata(native: _Native, steps: list[float]) -> Metadata:
    units, zooms = int(native.header["xyzt_units"]), native.header.get_zooms()
    space, time = (
        _NANOMETRES.get(units & _SPACE_BITS, _MILLIMETRE),
        _SECONDS.get(units & _TIME_BITS),
    )
    down, along = (step for axis, step in enumerate(steps) if axis != native.across)
    return Metadata(
        voxel=(space * along, space * down, space * steps[native.across]),
        acquisition=Acquisition(seconds=float(zooms[3]) * time if time and zooms[3:] else None),
        native=native,
        native_names=("the NIfTI header, with the volume's orientation",),
    )


def of_map(metadata: Metadata) -> Metadata:
    """A map has neither its volume's range for display nor the meaning of its values."""
    header = metadata.native.header.copy()
    header["cal_min"] = header["cal_max"] = 0
    header.set_intent("none")
    return replace(metadata, native=replace(metadata.native, header=header))


def read(source: SharedFile, reading: Reading) -> Document:
    header = header_in(source.file.read(Nifti2Header.sizeof_hdr))
    width, height, depth, length, *rest = map(int, (*header.get_data_shape(), 1, 1, 1, 1))
    dtype, samples = header.get_data_dtype(), len(header.get_data_dtype().names or "1")
    if header["intent_code"] in _SURFACE_INTENTS:
        raise ImageError("CIFTI holds values on a surface, and no pictures")
    if min(width, height, depth, length, *rest) < 1 or stored_bytes(header) > source.file.seek(
        0, 2
    ):
        raise ImageError("truncated or damaged NIfTI file")
    dtype = np.dtype("u1") if dtype.names else dtype
    if dtype.kind not in "iufc" or dtype.char in "gG":
        raise ImageError(f"cannot denoise values of type {header.get_value_label('datatype')}")
    steps = [
        abs(float(step)) if 0 < abs(step) < math.inf else 1 for step in header["pixdim"][3:0:-1]
    ]
    across = _across((depth, height, width), steps)
    check_size(width * height * (depth if across else 1), samples, reading.max_megapixels)
    source.file.seek(header.sizeof_hdr)
    native = _Native(header, source.file.read(_offset(header) - header.sizeof_hdr), across)
    shape = (math.prod(rest), length, depth, height, width, samples)
    pixels = raw_planes(source, _offset(header), shape, dtype)
    pixels = _resliced(pixels, across) if across else pixels
    numbers = np.arange(plane_count(pixels)).reshape(pixels.shape[:3])
    page = Page(pixels, "rgb" if samples > 1 else "grey", 3 if samples == 4 else None).squeezed()
    if (rescaling := _rescaling(header)) != AS_STORED:
        exact = rescaling.type_for(dtype)
        page = page.mapped(
            lambda each: replace(each, pixels=rescaling.applied(each.pixels).astype(exact))
        )
    page = replace(page, metadata=_metadata(native, steps))
    page = page if reading.markers is False else _guessed(page, header, numbers.shape[2])
    stacks = (Stack(numbers, (CHANNELS, "t", "z")),)
    return Document(NIFTI, [page], stated_stacks=stacks)


def _new_header(document: Document, pixels: Pixels) -> _Native:
    """Its form codes are 0: another format does not say how the volume lies."""
    sizes, (height, width, samples) = document.stacks()[0].sizes(), pixels.shape[-3:]
    shape = [width, height, *(sizes.get(name, 1) for name in ("z", "t", CHANNELS))]
    while len(shape) > 3 and shape[-1] == 1:
        shape.pop()
    header = (Nifti2Header if max(shape) >= 2**15 else Nifti1Header)()
    header.set_data_shape(shape)
    header.set_data_dtype(_RGB if samples == 3 else np.result_type(pixels.dtype, "u1"))
    header.set_data_offset(header.single_vox_offset)
    metadata = document.pages[0].metadata
    if metadata.voxel:
        header["pixdim"][1:4] = np.divide(metadata.voxel, _MILLIMETRE)
    if seconds := metadata.acquisition and metadata.acquisition.seconds:
        header["pixdim"][4] = seconds
    header.set_xyzt_units("mm" if metadata.voxel else None, "sec" if seconds else None)
    return _Native(header, bytes(4))


def _stored_planes(pixels: Pixels, native: _Native) -> Iterator[np.ndarray]:
    """Undo `_resliced`."""
    planes = each_plane(pixels)
    if not native.across:
        yield from planes
        return
    count = int(native.header["dim"][3 - native.across])
    for _ in range(plane_count(pixels) // count):
        volume = np.fromiter(planes, (pixels.dtype, pixels.shape[-3:]), count)
        yield from np.moveaxis(volume, 0, native.across)


def _with_comment(rest: bytes, comment: str, order: str) -> bytes:
    """Add an extension. Whatever else lay before the voxels is kept in one that readers ignore."""

    def extension(code: int, body: bytes) -> bytes:
        body += bytes(-(len(body) + 8) % 16)
        return struct.pack(f"{order}ii", len(body) + 8, code) + body

    end = 4
    while rest[0] and end + 8 <= len(rest):
        (size,) = struct.unpack_from(f"{order}i", rest, end)
        if not 8 <= size <= len(rest) - end:
            break
        end += size
    loose = extension(_IGNORED_EXTENSION, rest[end:]) if any(rest[end:]) else b""
    return b"\1" + rest[1:end] + loose + extension(_COMMENT_EXTENSION, comment.encode())


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    pixels, native = as_one_array(document.pages), document.pages[0].metadata.native
    header = (native or (native := _new_header(document, pixels))).header.copy()
    if document.is_unrounded:
        if pixels.shape[-1] > 1:
            raise ImageError("NIfTI holds colours only as bytes; use TIFF")
        header.set_data_dtype(pixels.dtype)
        header.set_slope_inter(1, 0)
    dtype, rescaling = header.get_data_dtype(), _rescaling(header)
    rest = _with_comment(native.rest, document.record, header.endianness)
    header.set_data_offset(header.sizeof_hdr + len(rest))
    file.write(header.binaryblock + rest)
    for plane in _stored_planes(pixels, native):
        plane = plane if rescaling == AS_STORED else rescaling.undone(plane, dtype)
        file.write(plane.astype("u1" if dtype.names else dtype).tobytes())
