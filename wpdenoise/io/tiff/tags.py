"""Carrying a TIFF page's tags from one file to the next."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

from PIL.ExifTags import IFD, Base
from tifffile import COMPRESSION, DATATYPE, RESUNIT

from wpdenoise.common.errors import ImageError
from wpdenoise.io import ome_xml
from wpdenoise.io.document import Metadata, Page
from wpdenoise.io.exif import (
    DESCRIPTIVE_TAGS,
    POINTER_TAGS,
    RESOLUTION_TAGS,
    Exif,
    as_block,
    history,
    parse_block,
    read_exif,
)
from wpdenoise.io.ifd import ASCII, BYTE, LONG, RATIONAL, SIGNED_RATIONAL, Dialect, Field
from wpdenoise.io.record import MARK
from wpdenoise.io.tiff.calibration import acquisition_of, voxel_of

Tags = tuple[tuple[int, Field], ...]

# Tags that describe how the old pixels were stored, or that the writer sets itself.
_STRUCTURAL = {262, 266, 273, 288, 289, 292, 293, 296, 317, 330, 338, 339, 347, 400, 50674}
_STRUCTURAL.update(range(254, 260), range(277, 285), range(322, 326), range(512, 522))
_STRUCTURAL.update(range(529, 533), range(32995, 32999), [IFD.Exif, IFD.GPSInfo, IFD.Interop])
_SAMPLE_RANGE = (340, 341)
# Vendors' tags that hold offsets into the old file.
_POINTERS = dict.fromkeys(range(33628, 33632), "MetaMorph") | {
    34412: "Zeiss LSM",
    33560: "Olympus SIS",
}
_PORTABLE = {*DESCRIPTIVE_TAGS, Base.XMLPacket, Base.InterColorProfile, Base.PageNumber}
_GEO_KEYS, _GDAL_METADATA, _GDAL_NO_DATA = 34735, 42112, 42113
_GDAL_STATISTICS = re.compile(rb'<Item name="STATISTICS_[^<]*</Item>')
# Descriptions that are no caption, but ImageJ's, tifffile's or OME's record of the axes.
_RECORDS = (b"ImageJ=", b'{"shape"', b"shape=", b"<?xml", b"<OME")


@dataclass(frozen=True)
class Storage:
    """A page's `Metadata.native`: how it was stored."""

    photometric: int
    planar: bool
    extra_samples: tuple[int, ...]
    white: int | None = None
    """The largest value, if the samples are unsigned."""
    dtype: str = ""
    dialect: Dialect = field(default_factory=Dialect)
    compressed: bool = True
    volumetric: bool = False
    tags: Tags = ()
    options: dict[str, Any] = field(default_factory=dict)
    """Further arguments for `TiffWriter.write`."""
    mask_page: Page | None = None


def placeholder(tag: int) -> int:
    """Return the unused code that holds a directory pointer's place in the sorted tags."""
    return tag - 1


def no_data_value(page: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(page.tags.valueof(_GDAL_NO_DATA))
    return None


def _dialect(page: Any) -> Dialect:
    return Dialect(page.parent.byteorder, page.parent.is_bigtiff)


def notices(page: Any, file: BinaryIO) -> list[str]:
    """Say which tags are not kept. Raise if the description, with a stack's axes, is lost."""
    end = page.parent.filehandle.size
    entries = _dialect(page).entries(file, page.offset)
    lost = [entry for entry in entries if entry.position + entry.size > end]
    text, description = page.description, page.tags.get(Base.ImageDescription)
    is_zeroed = description is not None and description.count > 256 and not text
    is_unfinished = re.search(r"<(\w+:)?OME\s", text[:2000]) and "OME>" not in text[-2000:]
    if is_zeroed or is_unfinished or any(entry.tag == Base.ImageDescription for entry in lost):
        raise ImageError("truncated or damaged TIFF file (its OME-XML or description is missing)")
    found = [f"{name} metadata is not kept" for tag, name in _POINTERS.items() if tag in page.tags]
    return found + [f"tag {entry.tag} is damaged, and is not kept" for entry in lost]


def _copied(page: Any, file: BinaryIO) -> Tags:
    tags = []
    for tag in page.tags:
        is_pointer = tag.code in _POINTERS or tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8)
        if tag.code not in _STRUCTURAL and not is_pointer:
            file.seek(tag.valueoffset)
            value = file.read(tag.valuebytecount)
            value = _GDAL_STATISTICS.sub(b"", value) if tag.code == _GDAL_METADATA else value
            value = ome_xml.nameless(value) if tag.code == Base.ImageDescription else value
            if not (tag.code == Base.ImageHistory and value.startswith(MARK)):
                tags.append((tag.code, Field(int(tag.dtype), value)))
    return tuple(tags)


def _resolution_options(exif: Exif) -> dict[str, Any]:
    resolution = exif.resolution()
    return dict(zip(("resolution", "resolutionunit"), resolution or ()))


def read_metadata(page: Any, file: BinaryIO, storage: Storage, without: set[int]) -> Metadata:
    tags = tuple(tag for tag in _copied(page, file) if tag[0] not in without)
    values = {code: field.value for code, field in tags}
    exif = read_exif(file, _dialect(page), page.offset, DESCRIPTIVE_TAGS | RESOLUTION_TAGS)
    description = exif.main.get(Base.ImageDescription)
    if description and description.value.startswith(_RECORDS):
        del exif.main[Base.ImageDescription]
    if exif.main.get(Base.Software, Field(ASCII, b"")).value.startswith(b"tifffile"):
        del exif.main[Base.Software]
    options = {"subfiletype": page.subfiletype, "subifds": len(page.subifds or ()) or None}
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = page.tile
    others = ["TIFF tags"] if values.keys() - _PORTABLE - {Base.ColorMap} else []
    has_text = page.description and page.shaped_description is None
    return Metadata(
        icc=values.get(Base.InterColorProfile),
        exif=as_block(exif) if exif.children or exif.main.keys() - RESOLUTION_TAGS else None,
        xmp=values.get(Base.XMLPacket),
        dpi=exif.dpi(),
        text={"Description": ome_xml.nameless(page.description.encode()).decode()}
        if has_text
        else {},
        voxel=voxel_of(page.description, exif),
        acquisition=acquisition_of(page.description),
        native=replace(
            storage,
            dtype=page.dtype.name,
            dialect=_dialect(page),
            compressed=page.compression != COMPRESSION.NONE,
            volumetric=page.imagedepth > 1,
            tags=tags,
            options=options | _resolution_options(exif),
        ),
        native_names=("GeoTIFF tags",) if _GEO_KEYS in values else tuple(others),
    )


def _as_float(tags: Tags) -> Tags:
    return tuple(
        (
            code,
            each._replace(value=ome_xml.as_float(each.value))
            if code == Base.ImageDescription
            else each,
        )
        for code, each in tags
        if code not in _SAMPLE_RANGE
    )


def _foreign_tags(metadata: Metadata, exif: Exif) -> Tags:
    """Return the tags for metadata that comes from another format."""
    fields = {tag: each for tag, each in exif.main.items() if tag in DESCRIPTIVE_TAGS}
    if "Description" in metadata.text:
        text = Field(ASCII, metadata.text["Description"].encode() + b"\0")
        if text.value.startswith(_RECORDS) or Base.ImageDescription not in fields:
            fields[Base.ImageDescription] = text
    if metadata.xmp:
        fields[Base.XMLPacket] = Field(BYTE, metadata.xmp)
    return tuple(fields.items())


def write_options(page: Page, dialect: Dialect, record: str) -> dict[str, Any]:
    """Return the arguments of `TiffWriter.write` that store the metadata."""
    metadata, native, exif = page.metadata, page.metadata.native, parse_block(page.metadata.exif)
    if native is None:
        tags, options = _foreign_tags(metadata, exif), _resolution_options(exif)
        if page.no_data is not None:
            tags += ((_GDAL_NO_DATA, Field(ASCII, f"{page.no_data:.17g}\0".encode())),)
        if metadata.dpi and metadata.dpi != exif.dpi():
            options = {"resolution": metadata.dpi, "resolutionunit": RESUNIT.INCH}
        if metadata.voxel and not metadata.dpi:
            per_nanometre = [1 / step for step in metadata.voxel[:2]]
            options = {"resolution": per_nanometre, "resolutionunit": RESUNIT.NONE}
        options["iccprofile"] = metadata.icc
    else:
        is_retyped = page.pixels.dtype.kind == "f" and page.pixels.dtype.name != native.dtype
        tags, options = _as_float(native.tags) if is_retyped else native.tags, dict(native.options)
    tags += tuple(
        (placeholder(tag), dialect.field(LONG, 0)) for tag in POINTER_TAGS & exif.children.keys()
    )
    if record:
        told = Base.ImageHistory, history(dict(tags).get(Base.ImageHistory), record)
        tags = (*(tag for tag in tags if tag[0] != Base.ImageHistory), told)
    extra = []
    for code, each in tags:
        is_fraction = each.kind in (RATIONAL, SIGNED_RATIONAL)  # as bytes, they are counted twice
        kind = ASCII if each.kind > DATATYPE.IFD8 else each.kind
        value = dialect.numbers(each) if is_fraction else each.value
        extra.append((code, kind, each.length, value, code != Base.ColorMap))
    return options | {"extratags": extra, "software": False}
