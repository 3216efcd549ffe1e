"""Parts of files, put together without the product's code."""

import struct
from io import BytesIO

import numpy as np
from PIL import Image, ImageCms
from PIL.ExifTags import GPS, IFD, Base

from tests.images import small_noisy

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = '<x:xmpmeta xmlns:x="adobe:ns:meta/">café</x:xmpmeta>'.encode()
XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
CREDIT = "© 2024 José".encode()
LENS = b"Acme 50 mm f/1.8\0\0"
VIDEO = b"\0\0\0\x10ftypmp42\0\0\0\0" + bytes(range(256)) * 3


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({Base.Make: "Acme", Base.Orientation: orientation})
    exif[IFD.Exif] = {Base.ISOSpeedRatings: 6400, Base.LensModel: "50 mm"}
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N"}
    return exif.tobytes()


def directory(order, start, entries):
    """Return a TIFF directory of (tag, type, count, bytes) for the offset `start`."""
    table, values = b"", b""
    for tag, kind, count, value in entries:
        if len(value) > 4:
            position = start + 6 + 12 * len(entries) + len(values)
            values, value = (
                values + value + bytes(len(value) % 2),
                struct.pack(order + "I", position),
            )
        table += struct.pack(order + "HHI4s", tag, kind, count, value)
    return struct.pack(order + "H", len(entries)) + table + bytes(4) + values


def text(tag, value):
    return tag, 2, len(value) + 1, value + b"\0"


def exif_block(order="<", gap=0):
    """Return EXIF with UTF-8, an XP tag, and a Canon note whose offsets count from the start."""
    title = "Zoë\0".encode("utf-16-le")
    main = [text(270, b"A caption"), text(271, b"Canon"), text(305, b"Darkroom 2")]
    main.append(text(33432, CREDIT))

    def first(child):
        pointer = (34665, 4, 1, struct.pack(order + "I", child))
        return directory(order, 8, [*main, pointer, (40091, 1, len(title), title)])

    child = 8 + len(first(0)) + gap
    note = directory(order, child + 6 + 12 * 2 + 8, [(0x95, 2, len(LENS), LENS)])
    bias = (37380, 10, 1, struct.pack(order + "ii", -1, 3))
    header = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", 8)
    tail = directory(order, child, [bias, (37500, 7, len(note), note)])
    return header + first(child) + bytes(gap) + tail


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def jpeg(*segments, pixels=None, **options):
    buffer = BytesIO()
    image = Image.fromarray(small_noisy() if pixels is None else pixels)
    image.save(buffer, "JPEG", quality=95, **options)
    return buffer.getvalue()[:20] + b"".join(segments) + buffer.getvalue()[20:]


def with_second_picture(second, kind, *segments):
    """Return a JPEG whose list of pictures (MPF) names `second`, which follows it."""

    def first(size):
        entries = struct.pack("<IIII", 0x030000, size, 0, 0)
        entries += struct.pack("<IIII", kind, len(second), max(size - 28, 0), 0)
        fields = [(0xB000, 7, 4, b"0100"), (0xB001, 4, 1, b"\2"), (0xB002, 7, 32, entries)]
        return jpeg(segment(0xE2, b"MPF\0II*\0\x08\0\0\0" + directory("<", 8, fields)), *segments)

    return first(len(first(0))) + second


def pointing_xmp():
    return (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF '
        b'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description '
        b'xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="4" '
        b'xmlns:GCamera="http://ns.google.com/photos/1.0/camera/" GCamera:MotionPhoto="1" '
        b'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0" '
        b'xmlns:Container="http://ns.google.com/photos/1.0/container/">'
        b"<Container:Directory><rdf:Seq><rdf:li>GainMap</rdf:li></rdf:Seq></Container:Directory>"
        b"</rdf:Description></rdf:RDF></x:xmpmeta>"
    )


def ultra_hdr():
    mark = segment(0xE1, XMP_PREFIX + b'<x hdrgm:Version="1.0"/>')
    gain_map = jpeg(mark, pixels=small_noisy(1))
    return with_second_picture(gain_map, 0, segment(0xE1, XMP_PREFIX + pointing_xmp())), gain_map


def green_table():
    return np.outer(np.arange(256), [0, 1, 0]).astype(np.uint8)
