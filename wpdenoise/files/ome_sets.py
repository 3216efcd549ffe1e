"""OME-TIFF files that name one another. They stay consistent only under their own names."""

import os
from pathlib import Path

from wpdenoise.common.atomic import atomic_write
from wpdenoise.common.errors import ImageError, blaming
from wpdenoise.files.job import Job
from wpdenoise.io import ome_xml
from wpdenoise.io.document import Document
from wpdenoise.io.formats import TIFF


def _xml_of_set(job: Job, source: Document) -> bytes | None:
    xml = source.pages[0].metadata.text.get("Description", "").encode()
    stays_ome = source.format is TIFF and job.format in (None, TIFF) and ome_xml.is_ome(xml)
    return (
        xml if stays_ome and (ome_xml.file_count(xml) > 1 or ome_xml.metadata_file(xml)) else None
    )


def _companion(job: Job, xml: bytes) -> tuple[Path, Path] | None:
    """Return the file of bare XML that describes the set, and its place beside the output."""
    name = ome_xml.metadata_file(xml) or ""
    if not name.lower().endswith((".ome", ".xml")) or Path(name).name != name:
        return None
    old = job.source.with_name(name)
    return (old, job.output.with_name(name)) if old.is_file() else None


def check_set(job: Job, source: Document, dtype: str | None) -> None:
    if (xml := _xml_of_set(job, source)) is None:
        return
    if job.output.name != job.source.name:
        raise ImageError(
            "is one of a set of OME-TIFF files that name one another, so its result must keep its "
            "name; denoise them all into another folder"
        )
    if dtype and (pair := _companion(job, xml)) and pair[1].exists() and os.path.samefile(*pair):
        raise ImageError(f"`dtype` would make {pair[0].name} untrue; write into another folder")


def complete_set(job: Job, source: Document, dtype: str | None) -> list[str]:
    """Copy the set's companion file, if it has one. Return the notes."""
    if (xml := _xml_of_set(job, source)) is None:
        return []
    notes = ["it is one of a set of OME-TIFF files, which is whole once all are in the new folder"]
    if pair := _companion(job, xml):
        old, new = pair
        with blaming(old):
            record = ome_xml.as_float(old.read_bytes()) if dtype else old.read_bytes()
        with blaming(new):
            if not (new.is_file() and new.read_bytes() == record):
                with atomic_write(new) as file:
                    file.write(record)
                notes.append(f"{old.name} is copied with it")
    return notes
