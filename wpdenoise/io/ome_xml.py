"""OME-XML. It is edited as text, so that all the rest keeps its bytes."""

import re
import uuid
from html import unescape

_ROOT = re.compile(rb"<(\w+:)?OME\s[^<>]*>")
_PIXELS = re.compile(rb"<(\w+:)?Pixels\s[^<>]*>")
_FILE = re.compile(rb"<(?:\w+:)?UUID\b([^<>]*?)(?:/>|>([^<>]*)</(?:\w+:)?UUID>)")
_CHANNEL = re.compile(rb"<(?:\w+:)?Channel\s[^<>]*>")
_BINARY_ONLY = re.compile(rb"<(\w+:)?BinaryOnly\s[^<>]*>")


def _attribute(tag: bytes, name: str) -> str | None:
    found = re.search(rb"""\s%b\s*=\s*(["'])(.*?)\1""" % name.encode(), tag)
    return unescape(found[2].decode(errors="replace")) if found else None


def is_ome(text: bytes) -> bool:
    return bool(_ROOT.search(text[:4096]))


def metadata_file(xml: bytes) -> str | None:
    """Return the name of the file that describes this one, if another does."""
    tag = _BINARY_ONLY.search(xml)
    return _attribute(tag[0], "MetadataFile") if tag else None


def file_count(xml: bytes) -> int:
    """Return how many files the planes lie in."""
    files = {_attribute(each[1], "FileName") or each[2] for each in _FILE.finditer(xml)}
    return max(1, len(files))


def nameless(xml: bytes) -> bytes:
    """Return a single file's XML without its name, which Bio-Formats would follow to the input."""
    if not is_ome(xml) or file_count(xml) > 1 or not _FILE.search(xml):
        return xml

    def renewed(tag: re.Match[bytes]) -> bytes:
        old = _attribute(tag[0], "UUID")
        new = uuid.uuid5(uuid.NAMESPACE_URL, f"{old}/wpdenoise").urn
        return tag[0].replace(old.encode(), new.encode()) if old else tag[0]

    return _ROOT.sub(renewed, _FILE.sub(b"", xml), count=1)


def as_float(xml: bytes) -> bytes:
    """Return the XML for samples that have become float32."""

    def pixels(tag: re.Match[bytes]) -> bytes:
        typed = re.sub(rb"""(\s(?:Pixel)?Type=["'])\w+""", rb"\1float", tag[0])
        return re.sub(rb"""(\sSignificantBits=["'])\d+""", rb"\g<1>32", typed)

    return _PIXELS.sub(pixels, xml)


def physical_sizes(xml: bytes) -> list[tuple[str | None, str]]:
    """Return the first image's step and its unit, on x, y and z."""
    tag = found[0] if (found := _PIXELS.search(xml)) else b""
    names = (f"PhysicalSize{axis}" for axis in "XYZ")
    return [(_attribute(tag, name), _attribute(tag, f"{name}Unit") or "µm") for name in names]


def time_step(xml: bytes) -> tuple[str | None, str]:
    tag = found[0] if (found := _PIXELS.search(xml)) else b""
    return _attribute(tag, "TimeIncrement"), _attribute(tag, "TimeIncrementUnit") or "s"


def channels(xml: bytes) -> list[tuple[str, tuple[int, ...] | None]]:
    """Return the names and colours of the first image's channels."""

    def colour(number: str) -> tuple[int, ...] | None:
        is_number = re.fullmatch(r"-?[0-9]{1,10}", number)
        return tuple((int(number) % 2**32).to_bytes(4)[:3]) if is_number else None

    tags = _CHANNEL.findall(xml.partition(b"Pixels>")[0])
    return [(_attribute(tag, "Name") or "", colour(_attribute(tag, "Color") or "")) for tag in tags]
