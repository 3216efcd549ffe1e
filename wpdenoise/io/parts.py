"""The metadata of a part of a picture: none that shows the rest, or says where the pixels lay."""

import re
from dataclasses import replace

from PIL.ExifTags import IFD, Base

from wpdenoise.io import ome_xml, xmp
from wpdenoise.io.document import Metadata
from wpdenoise.io.exif import DESCRIPTIVE_TAGS, RESOLUTION_TAGS, Exif, as_block, parse_block
from wpdenoise.io.ifd import LONG

_SUBJECT_AREA, _SUBJECT_LOCATION = 0x9214, 0xA214
# Makers keep previews in their notes.
_OF_THE_WHOLE = {Base.MakerNote, Base.ImageUniqueID, _SUBJECT_AREA, _SUBJECT_LOCATION}
# ImageMagick keeps whole blocks of EXIF and XMP as text.
_RAW_PROFILES = re.compile(r"Raw profile type|exif:|Thumb::|tiff:")
_IMAGEJ_ORIGIN = re.compile(r"^[xy]origin=.*\n?", re.MULTILINE)


def _exif(block: bytes | None, width: int, height: int) -> bytes | None:
    """The thumbnail lies in a second directory, which is never read."""
    exif = parse_block(block)
    main = {tag: v for tag, v in exif.main.items() if tag in DESCRIPTIVE_TAGS | RESOLUTION_TAGS}
    children = dict(exif.children)
    if IFD.Exif in children:
        sizes = {Base.ExifImageWidth: width, Base.ExifImageHeight: height}
        children[IFD.Exif] = {
            tag: exif.dialect.field(LONG, sizes[Base(tag)]) if tag in sizes else field
            for tag, field in children[IFD.Exif].items()
            if tag not in _OF_THE_WHOLE
        }
    return as_block(Exif(exif.dialect, main, children)) if main or children else None


def of_a_part(metadata: Metadata, width: int, height: int) -> Metadata:
    text = {
        key: _IMAGEJ_ORIGIN.sub("", value) if value.startswith("ImageJ=") else value
        for key, value in metadata.text.items()
        if not (_RAW_PROFILES.match(key) or ome_xml.is_ome(value.encode()))
    }
    return replace(
        metadata,
        exif=_exif(metadata.exif, width, height),
        xmp=metadata.xmp and xmp.without(metadata.xmp, xmp.OF_THE_WHOLE),
        text=text,
        placing=(),
        native=None,
        native_names=(),
    )
