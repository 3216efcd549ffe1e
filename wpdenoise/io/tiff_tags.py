"""Carrying a TIFF page's tags from one file to the next."""

import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, Literal

from PIL.ExifTags import IFD, Base
from tifffile import DATATYPE, PHOTOMETRIC, RESUNIT

from wpdenoise.io.document import Metadata
from wpdenoise.io.exif import DESCRIPTIVE_TAGS, exif_of_tiff, parse_exif

Tag = tuple[int, int, int | None, Any, bool]

# Tags that describe how the old pixels were stored, or that the writer sets itself.
_STRUCTURAL = {
    *(
        254,
        255,
        256,
        257,
        258,
        259,
        262,
        266,
        273,
        277,
        278,
        279,
        280,
        281,
        282,
        283,
        284,
        288,
        289,
    ),
    *(
        292,
        293,
        296,
        317,
        320,
        322,
        323,
        324,
        325,
        330,
        338,
        339,
        347,
        400,
        32995,
        32996,
        32997,
        32998,
        50674,
    ),
    *range(512, 522),
    *(529, 530, 531, 532),
    *(IFD.Exif, IFD.GPSInfo, IFD.Interop),
}
# Vendors' tags that hold offsets into the old file.
_POINTERS = dict.fromkeys(range(33628, 33632), "MetaMorph") | {
    34412: "Zeiss LSM",
    33560: "Olympus SIS",
}
_PORTABLE = {
    *DESCRIPTIVE_TAGS,
    Base.ImageDescription,
    Base.Software,
    Base.XMLPacket,
    Base.InterColorProfile,
    Base.PageNumber,
}
_GEO_KEYS = 34735
_GDAL_NO_DATA = 42113
_DPI_FACTORS = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}


@dataclass(frozen=True)
class Layout:
    """A page's `Metadata.native`."""

    photometric: int
    planar: bool
    extra_samples: tuple[int, ...]
    byte_order: Literal["<", ">"] = "<"
    big: bool = False
    tags: tuple[Tag, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    """Further arguments for `TiffWriter.write`."""


def placeholder(tag: int) -> int:
    """Return the unused code that holds a directory pointer's place in the sorted tags."""
    return tag - 1


def no_data_value(page: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(page.tags.valueof(_GDAL_NO_DATA))
    return None


def notices(page: Any) -> list[str]:
    found = [
        f"{name} metadata is not kept" for code, name in _POINTERS.items() if code in page.tags
    ]
    return found + ["the palette is expanded to RGB"] * (page.photometric == PHOTOMETRIC.PALETTE)


def _raw_value(tag: Any) -> Any:
    tag.parent.filehandle.seek(tag.valueoffset)
    raw = tag.parent.filehandle.read(tag.valuebytecount)
    if tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):  # as bytes, they are counted twice
        return struct.unpack(f"{tag.parent.byteorder}{2 * tag.count}{tag.dataformat[-1]}", raw)
    return raw


def _options(page: Any) -> dict[str, Any]:
    options = {"subfiletype": page.subfiletype, "subifds": len(page.subifds or ()) or None}
    resolution = [page.tags.valueof(code) for code in (Base.XResolution, Base.YResolution)]
    if all(isinstance(value, tuple) and len(value) == 2 and value[1] for value in resolution):
        options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = page.tile
    return options


def read_metadata(page: Any, file: BinaryIO, layout: Layout) -> Metadata:
    # tifffile's record of the array's shape is wrong once a palette is expanded.
    is_shape_record = page.shaped_description is not None
    outdated = (
        {Base.ImageDescription}
        if is_shape_record and page.photometric == PHOTOMETRIC.PALETTE
        else set()
    )
    skipped = _STRUCTURAL | _POINTERS.keys() | outdated
    copied = [
        tag
        for tag in page.tags
        if tag.code not in skipped and tag.dtype not in (DATATYPE.IFD, DATATYPE.IFD8)
    ]
    tags = tuple((tag.code, tag.dtype, tag.count, _raw_value(tag), False) for tag in copied)
    values = {tag[0]: tag[3] for tag in tags}
    tiff, options, exif, dpi = page.parent, _options(page), None, None
    if any(code in page.tags for code in (*DESCRIPTIVE_TAGS, IFD.Exif, IFD.GPSInfo)):
        exif = exif_of_tiff(file, page.offset, tiff.byteorder, big=tiff.is_bigtiff)
    if "resolution" in options and page.resolutionunit in _DPI_FACTORS:
        across, down = (_DPI_FACTORS[page.resolutionunit] * a / b for a, b in options["resolution"])
        dpi = (across, down) if across and down else None
    others = (
        ("GeoTIFF tags",)
        if _GEO_KEYS in values
        else ("TIFF tags",) * bool(values.keys() - _PORTABLE)
    )
    return Metadata(
        icc=values.get(Base.InterColorProfile),
        exif=exif,
        xmp=values.get(Base.XMLPacket),
        dpi=dpi,
        text={"Description": page.description} if page.description and not is_shape_record else {},
        native=replace(
            layout, byte_order=tiff.byteorder, big=tiff.is_bigtiff, tags=tags, options=options
        ),
        native_names=others,
    )


def layout_only(metadata: Metadata) -> Metadata:
    return Metadata(native=replace(metadata.native, tags=()))


def write_options(metadata: Metadata) -> dict[str, Any]:
    """Return the arguments of `TiffWriter.write` that store the metadata."""
    descriptive, directories = parse_exif(metadata.exif)
    tags: list[Tag] = [(placeholder(tag), DATATYPE.LONG, 1, 0, False) for tag in directories]
    if metadata.native is not None:
        return {
            "extratags": [*metadata.native.tags, *tags],
            "software": False,
            **metadata.native.options,
        }
    if "Description" in metadata.text:
        descriptive[Base.ImageDescription] = metadata.text["Description"]
    for code, value in descriptive.items():
        if isinstance(value, str):
            tags.append((code, DATATYPE.ASCII, None, value.encode(), True))
        elif code == Base.Orientation:
            tags.append((code, DATATYPE.SHORT, 1, value, True))
    if metadata.xmp:
        tags.append((Base.XMLPacket, DATATYPE.BYTE, len(metadata.xmp), metadata.xmp, True))
    options = {"extratags": tags, "software": False, "iccprofile": metadata.icc}
    return options | (
        {"resolution": metadata.dpi, "resolutionunit": RESUNIT.INCH} if metadata.dpi else {}
    )
