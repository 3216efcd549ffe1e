"""Where each maker's raw file keeps its EXIF, its XMP and its lens corrections."""

import re
import struct
from dataclasses import dataclass, field, replace
from io import BytesIO

from PIL.ExifTags import IFD, Base

from wpdenoise.io.boxes import Reader
from wpdenoise.io.exif import DESCRIPTIVE_TAGS, PREFIX, Exif, parse_block, read_exif
from wpdenoise.io.ifd import UNDEFINED, Dialect, Directory, Field, first_directory
from wpdenoise.io.raw.images import each_image, read_images
from wpdenoise.io.raw.tags import Tag

_TIFF_LIKE = rb"II[*+U]\0|MM\0[*+]|IIR[OS]|MMOR"
PANASONIC = b"IIU"
_CANON_BOXES = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48")
_XMP_BOX = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_SONY_LENS_TAGS = range(0x7031, 0x7038)
_PANASONIC_JPEG = 46
_FUJI_EXPOSURE_BIAS, _MOST_FUJI_RECORDS = 0x9650, 256
# Older files keep these in the main directory.
_EXPOSURE_TAGS = frozenset([33434, 33437, 34850, 34855, *range(36867, 36869), *range(37377, 37387)])
# These describe the camera's JPEG, and would be taken for the raw data's.
_OF_THE_JPEG = frozenset({Base.WhitePoint, Base.PrimaryChromaticities})


@dataclass(frozen=True)
class Records:
    exif: Exif
    xmp: bytes | None = None
    corrections: Directory = field(default_factory=dict)
    """Fields of the raw image's directory."""
    lost: str | None = None
    exposure: float = 0.0
    """In stops, how much the camera held back, which a developer should add."""

    @property
    def model(self) -> str:
        """The maker and the model, as one name."""
        make, model = (
            self.exif.main[tag].value.split(b"\0")[0].strip().decode("latin-1")
            if tag in self.exif.main
            else ""
            for tag in (Tag.MAKE, Tag.MODEL)
        )
        maker = make.split(" ")[0]
        return model if model.lower().startswith(maker.lower()) else f"{maker} {model}"


def _exif_in_jpeg(data: bytes) -> Exif:
    start = data.find(PREFIX, 0, 2**12) + len(PREFIX)
    return parse_block(data[start : start + 2**16] if start >= len(PREFIX) else None)


def _of_tiff(data: bytes) -> Records:
    dialect, offset = first_directory(data)
    exif = read_exif(BytesIO(data), dialect, offset, None)
    xmp = exif.main[Tag.XMP].value if Tag.XMP in exif.main else None
    if data.startswith(PANASONIC):
        jpeg = exif.main.get(_PANASONIC_JPEG)
        inner = _exif_in_jpeg(jpeg.value if jpeg else b"")
        return Records(inner if inner.children else exif, xmp, lost="Panasonic's lens corrections")
    exposure = {tag: each for tag, each in exif.main.items() if tag in _EXPOSURE_TAGS}
    if fields := exposure | exif.children.get(IFD.Exif, {}):
        exif = replace(exif, children=exif.children | {IFD.Exif: fields})
    corrections = {
        tag: each
        for image in each_image(read_images(data)[1])
        for tag, each in image.fields.items()
        if tag in _SONY_LENS_TAGS
    }
    return Records(exif, xmp, corrections)


def _of_cr3(data: bytes) -> Records:
    """Canon's four directories are TIFF files, each in a box."""
    reader, boxes, xmp = Reader(data), dict[bytes, bytes](), None
    while reader.left >= 8 and data[reader.position + 4 : reader.position + 8] != b"mdat":
        kind, body = reader.box()
        if kind == b"uuid" and body.startswith(_XMP_BOX):
            xmp = body[len(_XMP_BOX) :]
        for inner in Reader(body).boxes() if kind == b"moov" else ():
            if inner.body.startswith(_CANON_BOXES):
                boxes |= dict(Reader(inner.body[len(_CANON_BOXES) :]).boxes())
    main, exif, gps = (parse_block(boxes.get(name)) for name in (b"CMT1", b"CMT2", b"CMT4"))
    if note := boxes.get(b"CMT3"):
        start = first_directory(note)[1]
        exif.main[Base.MakerNote] = Field(UNDEFINED, note[start:], start)
    children = {IFD.Exif: exif.main, IFD.GPSInfo: gps.main}
    return Records(Exif(main.dialect, main.main, {k: v for k, v in children.items() if v}), xmp)


def _exposure_bias(raf: bytes) -> float:
    position = int.from_bytes(raf[92:96])
    count, position = int.from_bytes(raf[position : position + 4]), position + 4
    for _ in range(min(count, _MOST_FUJI_RECORDS)):
        tag, size, above, below = struct.unpack(">HHhH", raf[position : position + 8].ljust(8))
        if tag == _FUJI_EXPOSURE_BIAS and below:
            return above / below
        position += 4 + size
    return 0.0


def _of_raf(data: bytes) -> Records:
    start, size = (int.from_bytes(data[at : at + 4]) for at in (84, 88))
    jpeg = data[start : start + size]
    xmp = re.search(rb"<\?xpacket begin.*?<\?xpacket end[^>]*>", jpeg[: 2**18], re.DOTALL)
    records = Records(_exif_in_jpeg(jpeg), xmp[0] if xmp else None, exposure=-_exposure_bias(data))
    return replace(records, lost="Fujifilm's lens corrections")


def records_of(data: bytes) -> Records:
    """Return what describes the shot. The main directory holds nothing about the stored pixels."""
    if re.match(_TIFF_LIKE, data):
        records = _of_tiff(data)
    elif data[4:12] == b"ftypcrx ":
        records = _of_cr3(data)
    elif data.startswith(b"FUJIFILM"):
        records = _of_raf(data)
    elif data.startswith(b"\0MRM") and (start := data.find(b"\0TTW", 0, 2**12)) > 0:
        records = Records(parse_block(data[start + 8 : 8 + int.from_bytes(data[4:8])]))
    else:
        records = Records(Exif(Dialect(), {}, {}), lost="the camera's metadata")
    wanted = (DESCRIPTIVE_TAGS | {Tag.IPTC}) - _OF_THE_JPEG
    main = {tag: each for tag, each in records.exif.main.items() if tag in wanted}
    return replace(records, exif=replace(records.exif, main=main))
