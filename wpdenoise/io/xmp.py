"""Removing from XMP what points to parts of a file that are not kept."""

import re
from collections.abc import Iterable

# A namespace, and a pattern for the names of its properties.
Pointer = tuple[bytes, bytes]

_ANY = rb"[\w.-]+"
CREDENTIALS: list[Pointer] = [(b"http://purl.org/dc/terms/", b"provenance")]
ATTACHMENTS: list[Pointer] = [
    *CREDENTIALS,
    (b"http://ns.google.com/photos/1.0/container/", b"Directory"),
    (b"http://ns.google.com/photos/dd/1.0/device/", _ANY),
    (b"http://ns.google.com/photos/1.0/camera/", rb"(?:MotionPhoto|MicroVideo)\w*"),
    (b"http://ns.adobe.com/hdr-gain-map/1.0/", _ANY),
    (b"http://ns.apple.com/HDRGainMap/1.0/", _ANY),
    (b"http://ns.adobe.com/xmp/note/", b"HasExtendedXMP"),
]
# Thumbnails, embedded pictures, sizes, and whatever is placed on the picture.
OF_THE_WHOLE: list[Pointer] = [
    *ATTACHMENTS,
    (b"http://ns.adobe.com/xap/1.0/", b"(?:Thumbnails|PageInfo)"),
    (b"http://ns.adobe.com/xap/1.0/g/img/", _ANY),
    (b"http://ns.adobe.com/tiff/1.0/", b"Image(?:Width|Length)"),
    (
        b"http://ns.adobe.com/exif/1.0/",
        b"(?:Pixel[XY]Dimension|Subject(?:Area|Location)|MakerNote)",
    ),
    (b"http://ns.adobe.com/camera-raw-settings/1.0/", _ANY),
    (b"http://ns.google.com/photos/1.0/camera/", _ANY),
    (b"http://ns.google.com/photos/1.0/image/", _ANY),
    (b"http://ns.google.com/photos/1.0/depthmap/", _ANY),
    (b"http://ns.google.com/photos/1.0/panorama/", _ANY),
    (b"http://www.metadataworkinggroup.com/schemas/regions/", _ANY),
    (b"http://ns.microsoft.com/photo/1.2/", b"RegionInfo"),
    (b"http://iptc.org/std/Iptc4xmpExt/2008-02-29/", b"ImageRegion"),
]


def _without_elements(xmp: bytes, name: bytes) -> bytes:
    parts, kept_from, depth = [], 0, 0
    for tag in re.finditer(rb"<(/?)" + name + rb"(?![\w.-])[^<>]*+>", xmp):
        if depth == 0:
            parts.append(xmp[kept_from : tag.start()])
            kept_from = tag.start()
        depth = max(0, depth + (-1 if tag[1] else not tag[0].endswith(b"/>")))
        if depth == 0:
            kept_from = tag.end()
    return b"".join([*parts, xmp[kept_from:]])


def without(xmp: bytes, pointers: Iterable[Pointer]) -> bytes:
    """Remove properties, in either of their two spellings, and leave every other byte alone."""
    for namespace, names in pointers:
        binding = rb"xmlns:([\w.-]{1,64})\s*=\s*[\"']" + re.escape(namespace) + rb"[\"']"
        for prefix in set(re.findall(binding, xmp)):
            name = re.escape(prefix) + b":" + names
            xmp = _without_elements(xmp, name)
            xmp = re.sub(rb"\s" + name + rb"""\s*=\s*("[^"<]*"|'[^'<]*')""", b"", xmp)
            if not re.search(rb"[<\s]" + re.escape(prefix) + b":", xmp):
                xmp = re.sub(rb"\s" + binding, b"", xmp)
    return xmp
