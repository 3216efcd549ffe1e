"""Reading DICOM as measured values, such as Hounsfield units. Padding becomes NaN."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.pixels import apply_color_lut

from wpdenoise.common.errors import ImageError, NoImageError
from wpdenoise.io.axes import Stack
from wpdenoise.io.dicom.codecs import decoder_for
from wpdenoise.io.dicom.series import grids_of, is_phase, slice_of, stated
from wpdenoise.io.document import Acquisition, Document, Metadata, Page, Voxel, check_size
from wpdenoise.io.formats import DICOM, Reading
from wpdenoise.io.palette import EXPANDED, KEPT, find_table
from wpdenoise.io.planes import Planes, SharedFile
from wpdenoise.io.rescaling import AS_STORED, Rescaling

PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_NOT_MEASURED = ("SEG", "RTDOSE")
_NANOMETRES = 1e6


@dataclass(frozen=True)
class Native:
    dataset: Dataset
    stored: np.ndarray
    """``(frames, H, W, samples)``, with any colours as RGB."""
    rescalings: list[Rescaling]

    def is_padding(self, stored: np.ndarray) -> np.ndarray:
        prefix = {"f": "Float", "d": "DoubleFloat"}.get(stored.dtype.char, "")
        ends = [self.dataset.get(f"{prefix}PixelPadding{end}") for end in ("Value", "RangeLimit")]
        if ends[0] is None or stored.shape[-1] > 1:
            return np.zeros(stored.shape, bool)
        # Writers confuse the signed and the unsigned form.
        numbers = np.array([end for end in ends if end is not None]).astype(stored.dtype)
        return (stored >= numbers.min()) & (stored <= numbers.max())


def _dataset(source: SharedFile) -> Dataset:
    dataset = pydicom.dcmread(source.file, force=True)
    kind = uid.UID(
        dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID", "")
    )
    has_pixels = any(keyword in dataset for keyword in PIXEL_DATA)
    if not has_pixels and (not kind or "Image Storage" in kind.name):
        raise ImageError("truncated or damaged DICOM file (it has no pixel data)")
    if not has_pixels or dataset.get("Modality") in _NOT_MEASURED or dataset.BitsAllocated == 1:
        raise NoImageError(f"holds no image to denoise, but {kind.name.removesuffix(' Storage')}")
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    return dataset


def _decoded(dataset: Dataset, max_megapixels: float) -> np.ndarray:
    frames = int(dataset.get("NumberOfFrames") or 1)
    check_size(frames * dataset.Rows * dataset.Columns, dataset.SamplesPerPixel, max_megapixels)
    values = decoder_for(dataset.file_meta.TransferSyntaxUID).as_array(dataset)[0]
    kind = "f" if values.dtype.kind == "f" else "ui"[dataset.PixelRepresentation]
    values = values.astype(f"{kind}{dataset.BitsAllocated // 8}", copy=False)
    return values.reshape(frames, dataset.Rows, dataset.Columns, -1)


def _rescaling(dataset: Dataset, frame: int) -> Rescaling:
    slope, intercept = (
        stated(dataset, frame, "PixelValueTransformationSequence", f"Rescale{name}")
        for name in ("Slope", "Intercept")
    )
    is_grey = dataset.PhotometricInterpretation.startswith("MONOCHROME")
    return Rescaling(float(slope or 1), float(intercept or 0)) if is_grey else AS_STORED


def _stacks(dataset: Dataset, frames: int) -> tuple[Stack, ...]:
    slices = [slice_of(dataset, frame) for frame in range(frames)]
    if "PerFrameFunctionalGroupsSequence" in dataset and slices[0].depth is not None:
        return tuple(Stack(grid, ("t", "z")) for grid in grids_of(slices))
    is_timed = "FrameTime" in dataset or "FrameTimeVector" in dataset
    return (Stack(np.arange(frames), ("t" if is_timed else "zt",)),)


def _voxel(dataset: Dataset) -> Voxel | None:
    spacing, between, thickness = (
        stated(dataset, 0, "PixelMeasuresSequence", keyword)
        for keyword in ("PixelSpacing", "SpacingBetweenSlices", "SliceThickness")
    )
    if np.size(spacing) != 2:
        return None
    y, x, z = (abs(float(step)) * _NANOMETRES for step in (*spacing, between or thickness or 0))
    return (x, y, z or x) if x and y else None


def _measured(native: Native) -> Page:
    stored, dataset = native.stored, native.dataset
    colour = "rgb" if stored.shape[-1] == 3 else "grey"
    if set(native.rescalings) == {AS_STORED} and not native.is_padding(stored).any():
        is_narrow = dataset.SamplesPerPixel == 3 and dataset.BitsStored < 8 * stored.itemsize
        maximum = 2**dataset.BitsStored - 1 if is_narrow else None
        return Page(Planes(stored.shape, stored.dtype, stored.__getitem__), colour, maximum=maximum)
    exact = np.result_type(*{each.type_for(stored.dtype) for each in native.rescalings})

    def load(frame: int) -> np.ndarray:
        values = native.rescalings[frame].applied(stored[frame]).astype(exact)
        return np.where(native.is_padding(stored[frame]), np.nan, values)

    return Page(Planes(stored.shape, exact, load), colour)


def _with_palette(native: Native, is_table: bool | None) -> tuple[Native, Any]:
    """Return the table too, if the indices are intensities; or else expand them."""
    entries = np.arange(int(native.stored.max()) + 1, dtype=native.stored.dtype)
    colours = apply_color_lut(entries, native.dataset)[:, :3]
    if table := find_table(native.stored, colours, is_table):
        return native, table
    # The classes that have palettes allow RGB only in 8 bits.
    colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    return replace(native, stored=colours[native.stored[..., 0]]), None


def read(source: SharedFile, reading: Reading) -> Document:
    dataset = _dataset(source)
    stored, table, notices = _decoded(dataset, reading.max_megapixels), None, []
    native = Native(dataset, stored, [_rescaling(dataset, frame) for frame in range(len(stored))])
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        native, table = _with_palette(native, reading.lut)
        notices += [KEPT if table else EXPANDED] if reading.lut is None else []
    lost = ["the DICOM header"]
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        lost.append("that low values are shown as white")
    seconds = float(dataset.get("FrameTime") or 0) / 1000 or None
    metadata = Metadata(
        icc=dataset.get("ICCProfile"),
        voxel=_voxel(dataset),
        acquisition=Acquisition(seconds=seconds),
        native=native,
        native_names=tuple(lost),
    )
    page = replace(
        _measured(native),
        table=table,
        metadata=metadata,
        plane_guesses={frame: "phase" for frame in range(len(stored)) if is_phase(dataset, frame)},
        stored_type=native.stored.dtype.name,
    ).squeezed()
    return Document(DICOM, [page], tuple(notices), stated_stacks=_stacks(dataset, len(stored)))
