"""What an output's name asks for beyond its format: OME-XML, or tile compression."""

from dataclasses import replace
from pathlib import PurePath

from wpdenoise.common.errors import ImageError
from wpdenoise.io.document import Document
from wpdenoise.io.formats import FITS, MICROSCOPES, TIFF, Format, without_packing

_NOT_IN_OME = {"float16", "int64", "uint64"}


def asks_for_ome(name: PurePath, kind: Format, source: Format) -> bool:
    return kind is TIFF and (name.stem.lower().endswith(".ome") or source in MICROSCOPES)


def check_ome_types(document: Document) -> None:
    for name in {page.pixels.dtype.name for page in document.pages} & _NOT_IN_OME:
        raise ImageError(f"OME-TIFF cannot hold {name}; use plain TIFF, or `dtype='float32'`")


def as_named(document: Document, name: PurePath, source: Format) -> Document:
    if asks_for_ome(name, document.format, source):
        from wpdenoise.io.tiff.ome import as_ome

        return as_ome(document)
    if document.format is FITS and (suffix := without_packing(name).suffix.lower()):
        return replace(document, tiled=suffix == ".fz")
    return document
