"""Writing a result as a derived image, as PS3.3 C.7.6.1.1 and C.12.4 ask. It is not compressed."""

import copy
import hashlib
import uuid
from typing import BinaryIO

import numpy as np
from pydicom import Dataset, dcmwrite, uid

from wpdenoise.io.dicom.codecs import decoder_for
from wpdenoise.io.dicom.reader import PIXEL_DATA, Native
from wpdenoise.io.document import Document
from wpdenoise.io.planes import each_plane

_LOSSY = (
    uid.JPEGBaseline8Bit,
    uid.JPEGExtended12Bit,
    uid.JPEGLSNearLossless,
    uid.JPEG2000,
    uid.HTJ2K,
)
_OF_THE_OLD_CODING = ("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "DataSetTrailingPadding")
_OVERLAY_GROUPS, _OVERLAY_BIT = range(0x6000, 0x6020, 2), 0x0102
_LONGEST_DESCRIPTION, _LONGEST_NAME = 1024, 64
# Viewers list a series by its number and its description.
_SERIES_STEP, _SERIES_SUFFIX = 1000, "denoised"


def _new_uid(*parts: str) -> str:
    """It follows from its parts, so the files of a series agree without knowing of one another."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, '|'.join(parts)).int}"


def _item(**attributes: object) -> Dataset:
    item = Dataset()
    item.update(attributes)
    return item


def _code(value: str, meaning: str) -> Dataset:
    return _item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


def _append(dataset: Dataset, keyword: str, item: Dataset) -> None:
    setattr(dataset, keyword, [*dataset.get(keyword, ()), item])


def _reference(source: Dataset) -> Dataset:
    return _item(
        ReferencedSOPClassUID=source.get("SOPClassUID"),
        ReferencedSOPInstanceUID=source.get("SOPInstanceUID"),
    )


def _describe(place: Dataset, source: Dataset, description: str) -> None:
    before = place.get("DerivationDescription")
    told = f"{before}; {description}" if before else description
    place.DerivationDescription = told[-_LONGEST_DESCRIPTION:]
    _append(place, "DerivationCodeSequence", _code("113087", "Smoothing"))
    reference = _reference(source)
    purpose = _code("121322", "Source image for image processing operation")
    reference.PurposeOfReferenceCodeSequence = [purpose]
    _append(place, "SourceImageSequence", reference)


def _describe_enhanced(result: Dataset, source: Dataset, description: str) -> None:
    """A functional group stands either with every frame, or once for all."""
    own = result.get("PerFrameFunctionalGroupsSequence", ())
    result.SharedFunctionalGroupsSequence = result.SharedFunctionalGroupsSequence or [Dataset()]
    is_by_frame = any("DerivationImageSequence" in groups for groups in own)
    for groups in own if is_by_frame else result.SharedFunctionalGroupsSequence:
        _describe(derivation := Dataset(), source, description)
        _append(groups, "DerivationImageSequence", derivation)
    series = _item(
        SeriesInstanceUID=source.get("SeriesInstanceUID"),
        ReferencedSOPSequence=[_reference(source)],
    )
    study = _item(
        StudyInstanceUID=source.get("StudyInstanceUID"), ReferencedSeriesSequence=[series]
    )
    _append(result, "SourceImageEvidenceSequence", study)


def _mark_as_derived(result: Dataset, source: Dataset, document: Document, content: str) -> None:
    description, recipe = document.record, document.recipe
    if "SharedFunctionalGroupsSequence" in result:
        _describe_enhanced(result, source, description)
        for element in (each for each in result.iterall() if each.keyword == "FrameType"):
            element.value = ["DERIVED", *np.atleast_1d(element.value).tolist()[1:]]
    else:
        _describe(result, source, description)
    result.ImageType = [
        "DERIVED",
        *(np.atleast_1d(source.get("ImageType")).tolist()[1:] or ["SECONDARY"]),
    ]
    result.SeriesInstanceUID = _new_uid(source.get("SeriesInstanceUID", ""), recipe)
    result.SeriesNumber = (int(source.get("SeriesNumber") or 0) + _SERIES_STEP) % 2**31
    name = str(source.get("SeriesDescription") or "")[: _LONGEST_NAME - len(_SERIES_SUFFIX) - 1]
    result.SeriesDescription = f"{name} {_SERIES_SUFFIX}".strip()
    result.SOPInstanceUID = _new_uid(source.get("SOPInstanceUID", ""), recipe, content)
    result.file_meta.MediaStorageSOPInstanceUID = result.SOPInstanceUID


def _stored(document: Document, native: Native) -> np.ndarray:
    """Padding stays, and no result becomes padding."""
    stored, old = native.stored.copy(), native.stored
    bits = (
        native.dataset.get("BitsStored")
        if old.shape[-1] == native.dataset.SamplesPerPixel
        else None
    )
    for frame, values in enumerate(each_plane(document.pages[0].pixels)):
        is_known = np.isfinite(values)
        new = native.rescalings[frame].undone(np.where(is_known, values, 0), old.dtype, bits)
        np.copyto(stored[frame], new, where=is_known & ~native.is_padding(new))
    return stored


def _with_overlays(stored: np.ndarray, source: Dataset) -> np.ndarray:
    """Old files keep an overlay in the bits that their pixels do not use."""
    places = (source.get((group, _OVERLAY_BIT)) for group in _OVERLAY_GROUPS)
    syntax = source.file_meta.TransferSyntaxUID
    if syntax.is_compressed or not any(place and place.value for place in places):
        return stored
    unsigned = np.dtype(f"{'<' if syntax.is_little_endian else '>'}u{stored.itemsize}")
    old = np.frombuffer(source.PixelData, unsigned, stored.size).reshape(stored.shape)
    used = unsigned.type(2**source.BitsStored - 1)
    return stored.astype(unsigned) & used | old & ~used


def _describe_pixels(result: Dataset, stored: np.ndarray) -> None:
    if result.PhotometricInterpretation == "PALETTE COLOR" and stored.shape[-1] == 3:
        for element in [each for each in result if "PaletteColor" in each.keyword]:
            del result[element.tag]
        result.BitsAllocated = result.BitsStored = 8 * stored.itemsize
        result.HighBit = result.BitsStored - 1
    if stored.shape[-1] == 3:
        result.update({"PhotometricInterpretation": "RGB", "SamplesPerPixel": 3})
        result.PlanarConfiguration = 0
    for end, value in (("Smallest", stored.min()), ("Largest", stored.max())):
        if result.get(f"{end}ImagePixelValue") is not None:
            setattr(result, f"{end}ImagePixelValue", int(value))


def _uncompress_icon(icon: Dataset, syntax: uid.UID) -> None:
    if "PixelData" in icon and icon["PixelData"].is_undefined_length:
        values = decoder_for(syntax).as_array(icon)[0]
        data = values.astype(f"<u{icon.BitsAllocated // 8}").tobytes()
        icon.add_new("PixelData", "OW", data + bytes(len(data) % 2))
        if icon.SamplesPerPixel == 3:
            icon.update({"PhotometricInterpretation": "RGB", "PlanarConfiguration": 0})


def _uncompress(result: Dataset) -> None:
    syntax = result.file_meta.TransferSyntaxUID
    if syntax in _LOSSY[:2] or (syntax in _LOSSY and not result.get("LossyImageCompression")):
        result.LossyImageCompression = "01"
    if syntax.is_compressed or syntax.is_deflated:
        result.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    if syntax.is_compressed and any(each.VR is None for each in result.elements()):
        # It has no types, in spite of its syntax. Visiting an element looks its type up.
        list(result.iterall())
    if syntax.is_compressed:  # an icon may also lie in a private sequence, or with a frame
        for element in [each for each in result.iterall() if each.VR == "SQ"]:
            for item in element.value:
                _uncompress_icon(item, syntax)
    for keyword in _OF_THE_OLD_CODING:
        result.pop(keyword, None)


def write(document: Document, file: BinaryIO, quality: int | None) -> None:
    native = document.pages[0].metadata.native
    source, stored = native.dataset, _stored(document, native)
    result = copy.deepcopy(source)
    _describe_pixels(result, stored)
    _uncompress(result)
    order = "<" if result.file_meta.TransferSyntaxUID.is_little_endian else ">"
    data = _with_overlays(stored, source).astype(order + stored.dtype.char).tobytes()
    keyword = next(each for each in PIXEL_DATA if each in source)
    form = {"f": "OF", "d": "OD", "B": "OB", "b": "OB"}.get(stored.dtype.char, "OW")
    result.add_new(keyword, form, data + bytes(len(data) % 2))
    _mark_as_derived(result, source, document, hashlib.sha256(data).hexdigest())
    result.preamble = None  # it may be a TIFF header, which points into the old file
    dcmwrite(file, result, enforce_file_format=True)
