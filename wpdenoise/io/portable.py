"""Which of a page's metadata another format can take."""

from dataclasses import replace

from wpdenoise.io import xmp
from wpdenoise.io.document import Metadata, Page
from wpdenoise.io.exif import DESCRIPTION, parse_block
from wpdenoise.io.formats import JPEG, JXL, TIFF, WEBP, Format
from wpdenoise.io.jpeg import LONGEST_SEGMENT

_LABELS = {"icc": "ICC profile", "exif": "EXIF", "xmp": "XMP", "dpi": "DPI", "voxel": "voxel size"}
JXL_PRIMARIES, JXL_TRANSFERS = (1, 2, 9, 11, 12), (1, 2, 6, 8, 13, 14, 15, 16, 17, 18)


def _fits(name: str, page: Page, target: Format) -> bool:
    metadata = page.metadata
    if name not in target.holds:
        return False
    if name == "icc" and target is WEBP:  # WebP is always RGB
        return page.colour != "grey"
    if name == "icc" and target is JXL:
        return ((metadata.icc or b"")[16:20] == b"GRAY") == (page.colour == "grey")
    if name == "cicp" and target is JXL and metadata.cicp:
        return metadata.cicp[0] in JXL_PRIMARIES and metadata.cicp[1] in JXL_TRANSFERS
    if name == "exif" and target is TIFF:
        exif = parse_block(metadata.exif)
        return bool(exif.main or exif.children)
    return not (name == "xmp" and target is JPEG and len(metadata.xmp or b"") > LONGEST_SEGMENT)


def portable_metadata(page: Page, target: Format) -> tuple[Metadata, list[str]]:
    """Return the metadata that `target` holds, and the names of the rest."""
    metadata, lost = page.metadata, [*page.metadata.native_names]
    if metadata.xmp:  # what it may point to stays behind
        metadata = replace(metadata, xmp=xmp.without(metadata.xmp, xmp.ATTACHMENTS))
        page = replace(page, metadata=metadata)
    kept = {
        name: getattr(metadata, name) for name in (*_LABELS, "cicp") if _fits(name, page, target)
    }
    exif = parse_block(kept.get("exif"))
    implied = {"dpi"} if exif.dpi() == metadata.dpi else set()
    if metadata.voxel and "voxel" in kept:  # which is what a microscope's DPI says
        implied.add("dpi")
    lost += [
        label
        for name, label in _LABELS.items()
        if getattr(metadata, name) and name not in kept.keys() | implied
    ]
    if metadata.cicp and "cicp" not in kept and not kept.get("icc"):
        lost.append("the colour space (CICP), so colours will look different")
    text = {
        key: value
        for key, value in metadata.text.items()
        if {"text", key} & target.holds
        and (target is not JPEG or len(value.encode()) <= LONGEST_SEGMENT)
    }
    if (
        metadata.text.keys()
        - text.keys()
        - ({"Description"} if DESCRIPTION in exif.main else set())
    ):
        lost.append("text")
    return Metadata(**kept, text=text, acquisition=metadata.acquisition), lost
