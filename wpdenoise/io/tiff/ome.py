"""Describing a TIFF's pages in OME-XML."""

import uuid
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from PIL.ExifTags import Base

from wpdenoise.io import ome_xml
from wpdenoise.io.axes import Stack
from wpdenoise.io.document import Acquisition, Document, Page
from wpdenoise.io.exif import parse_block
from wpdenoise.io.ifd import ASCII, Field
from wpdenoise.io.planes import plane_count
from wpdenoise.version import __version__

_IMAGEJ_TAGS = {50838, 50839}


def description_of(document: Document) -> bytes:
    return document.pages[0].metadata.text.get("Description", "").encode()


def _axes(stack: Stack, planes: int, first: int = 0) -> dict[str, int]:
    """Return the axes that the planes lie on."""
    is_in_order = np.array_equal(stack.planes.ravel(), first + np.arange(planes))
    sizes = stack.sizes() if is_in_order else {"z": planes}
    return {name.upper(): size for name, size in sizes.items()}


def _acquired(told: Acquisition) -> dict[str, Any]:
    """OME writes a colour as the signed number of its bytes, with opacity last."""
    stated: dict[str, Any] = {"Name": told.name, "TimeIncrement": told.seconds, "Channel": []}
    for name, colour in told.channels:
        packed = colour and int.from_bytes(bytes([*colour, 255]), signed=True)
        stated["Channel"].append({key: v for key, v in (("Name", name), ("Color", packed)) if v})
    return {key: value for key, value in stated.items() if value}


def _add_image(xml: tifffile.OmeXml, page: Page, axes: dict[str, int]) -> None:
    (height, width, samples), metadata = page.pixels.shape[-3:], page.metadata
    planes, is_planar = int(np.prod([*axes.values()])), metadata.native and metadata.native.planar
    colours, plane = {"S": samples} if samples > 1 else {}, {"Y": height, "X": width}
    axes = axes | (colours | plane if is_planar else plane | colours)
    apart, joined = (samples, 1) if is_planar else (1, samples)
    stored = planes, apart, 1, height, width, joined
    told = _acquired(metadata.acquisition) if metadata.acquisition else {}
    for axis, step in zip("XYZ", metadata.voxel or ()):
        told |= {f"PhysicalSize{axis}": float(f"{step / 1000:.9g}")} if step else {}
    if caption := parse_block(metadata.exif).main.get(Base.ImageDescription):
        told["Description"] = caption.value.rstrip(b"\0").decode(errors="replace")
    shape = tuple(axes.values())
    xml.addimage(page.pixels.dtype, shape, stored, axes="".join(axes), **told)


def _described(page: Page, xml: str | None) -> Page:
    """Return a page with this description in place of its own, and as plain planes."""
    native = page.metadata.native
    if native:
        tags = [tag for tag in native.tags if tag[0] not in {Base.ImageDescription, *_IMAGEJ_TAGS}]
        tags += [(Base.ImageDescription, Field(ASCII, xml.encode() + b"\0"))] if xml else []
        options = native.options | {"subifds": None}
        native = replace(
            native, tags=tuple(tags), options=options, volumetric=False, mask_page=None
        )
    text = {"Description": xml} if xml else {}
    return replace(page, metadata=replace(page.metadata, native=native, text=text))


def as_ome(document: Document) -> Document:
    if ome_xml.is_ome(description_of(document)):
        return document
    pages, notices = document.main_pages, []
    if len(pages) < len(document.pages) or any(page.mask is not None for page in pages):
        notices.append("previews and masks are not kept in a new OME-TIFF")
    document = document.without_previews()
    native = pages[0].metadata.native
    if native and description_of(document).startswith(b"ImageJ="):
        notices.append(
            "of ImageJ's metadata, only the axes and the voxel size are kept in OME-TIFF"
        )
    name = uuid.uuid5(uuid.NAMESPACE_URL, "wpdenoise").urn  # dropped below, as runs must not differ
    xml = tifffile.OmeXml(Creator=f"wpdenoise {__version__}", UUID=name)
    stacks, counts = document.stacks(), [plane_count(page.pixels) for page in pages]
    is_by_page = [stack.planes.size for stack in document.stated_stacks] == counts
    if len({page.description for page in pages}) == 1 and not is_by_page:
        planes = sum(counts)
        _add_image(xml, pages[0], _axes(stacks[0], planes) if len(stacks) == 1 else {"Z": planes})
    else:
        for index, (page, count, first) in enumerate(zip(pages, counts, np.cumsum([0, *counts]))):
            _add_image(
                xml, page, _axes(stacks[index], count, first) if is_by_page else {"Z": count}
            )
    text = xml.tostring(declaration=True).replace(f' UUID="{name}"', "")
    pages = [_described(page, None if index else text) for index, page in enumerate(pages)]
    return replace(document, pages=pages, notices=(*document.notices, *notices))
