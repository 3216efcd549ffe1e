"""Checking that a file's results can be written, and writing them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL.Image import Image

from wpdenoise.common.atomic import atomic_write, buffered, real, write_stdout
from wpdenoise.common.errors import ImageError, blaming
from wpdenoise.files.compare import comparison
from wpdenoise.files.crops import check_can_crop, cropped
from wpdenoise.files.job import STREAM, FileReport, Job, Settings
from wpdenoise.files.ome_sets import check_set, complete_set
from wpdenoise.files.results import Results, done
from wpdenoise.files.safety import (
    check_folder_writable,
    check_originals_survive,
    check_writable,
    identity,
)
from wpdenoise.io.conversion import as_shown, check_fits, convert, is_developed, is_turned
from wpdenoise.io.document import Document, Metadata, Page, plain_page
from wpdenoise.io.files import codec_of, write_stream
from wpdenoise.io.formats import DICOM, MICROSCOPES, PNG, RAW, TIFF, ZARR, format_of_name
from wpdenoise.io.maps import map_document, residual
from wpdenoise.io.naming import as_named, asks_for_ome, check_ome_types
from wpdenoise.io.ome_xml import is_ome
from wpdenoise.io.packed import packing
from wpdenoise.io.record import record_of
from wpdenoise.io.tiff.ome import as_ome, description_of
from wpdenoise.pipeline.wording import noise_line
from wpdenoise.version import __version__

_A_CROP = "a crop has no thumbnails, maker's note, or other metadata that is of the whole picture"


def _save(path: Path, write: Callable[[BinaryIO], object]) -> None:
    with blaming(path), buffered(write_stdout) if path == STREAM else atomic_write(path) as file:
        write(file)


def _write(document: Document, path: Path, file: BinaryIO, quality: int | None = None) -> None:
    with packing(file, path.name if format_of_name(path) is document.format else "") as stream:
        write_stream(document, stream, quality)


def check_outputs(job: Job, settings: Settings) -> None:
    for path in job.outputs:
        if job.format is ZARR and path == job.output:
            with blaming(path):
                codec_of(ZARR).check_is_ours(real(path), settings.overwrite)
                check_folder_writable(real(path).parent)
            continue
        check_writable(path)
        if kind := job.format if path == job.output else format_of_name(path):
            with blaming(path):
                codec_of(kind)  # a missing extra is told before any work
    if not settings.overwrite:
        check_originals_survive(job)


def check_job(job: Job, source: Document, settings: Settings) -> None:
    """Raise if the results would not fit their formats."""
    target, dtype = job.target_for(source.format), settings.options.dtype
    check_fits(source, target)
    if source.format in MICROSCOPES and identity(job.source) in set(map(identity, job.outputs)) - {
        None
    }:
        raise ImageError(f"{source.format.label} is never overwritten; give another name")
    if settings.crop:
        check_can_crop(job, source.format, target)
    else:
        check_set(job, source, dtype)
    if asks_for_ome(job.output, target, source.format) and not dtype:
        check_ome_types(source)
    stays_float = "float" in target.holds and source.pages[0].pixels.dtype.kind == "f"
    if dtype and (target is RAW or is_developed(source.format, target)):
        raise ImageError(f"raw values as {dtype} need FITS or NumPy")
    if dtype and (target.depths or target is DICOM) and not stays_float:
        raise ImageError(f"{target.label} cannot hold these values as {dtype}; use TIFF")
    for path in filter(None, (job.uncertainty, job.residual)):
        opaque = [page.opaque() for page in source.pages]
        check_fits(replace(source, pages=opaque), format_of_name(path) or TIFF)


def _converted(job: Job, results: Results, settings: Settings, pages: list[Page]) -> Document:
    source, target = results.source, job.target_for(results.source.format)
    notices = (*source.notices, _A_CROP) if settings.crop else source.notices
    is_unrounded = bool(settings.options.dtype)
    result = replace(source, pages=pages, notices=notices, is_unrounded=is_unrounded)
    document = convert(result, target)
    if settings.crop and target is TIFF and is_ome(description_of(source)):
        return as_ome(document)
    is_renamed = job.format or target is not source.format
    return as_named(document, job.output, source.format) if is_renamed else document


def _save_further(job: Job, results: Results, pages: list[Page], record: str) -> list[str]:
    """Write the maps, and return their notes."""
    source, notices = results.source, list[str]()
    turned = is_turned(source.format, job.target_for(source.format))

    def save_map(path: Path, maps: list[Any], *, signed: bool) -> None:
        kind = format_of_name(path) or TIFF
        drawn = map_document(source, maps, kind, signed=signed, turned=turned)
        drawn = replace(as_named(drawn, path, source.format), record=record)
        _save(path, lambda file: _write(drawn, path, file))
        notices.extend(f"in {path}, {notice}" for notice in drawn.notices)

    if job.uncertainty:
        save_map(job.uncertainty, results.spreads, signed=False)
    if job.residual:
        save_map(job.residual, list(map(residual, source.pages, pages)), signed=True)
    return notices


def save_drawing(path: Path, drawing: Image, record: str) -> None:
    page = plain_page(np.asarray(drawing), Metadata())
    _save(path, lambda file: write_stream(Document(PNG, [page], record=record), file))


def save_results(
    job: Job, results: Results, settings: Settings, check_source: Callable[[], None]
) -> FileReport:
    """`check_source` raises if the source has changed since it was read."""
    check_source()
    source, pages, crop = results.source, results.pages, settings.crop
    target = job.target_for(source.format)
    record = record_of(settings.flags, noise_line(results.report.noises))
    with blaming(job.source):
        pages = [cropped(as_shown(page, target), crop) for page in pages] if crop else pages
        document = _converted(job, results, settings, pages)
        recipe = f"{__version__} {settings.flags} {settings.digest}"
        document = replace(document, record=record, recipe=recipe)
        notices = [*document.notices]
        notices += [] if crop else complete_set(job, source, settings.options.dtype)
        notices += _save_further(job, results, pages, record)
        if job.compare:
            before = [as_shown(page) for page in source.pages]
            before = [cropped(page, crop) for page in before] if crop else before
            save_drawing(job.compare, comparison(before, list(map(as_shown, pages))), record)

    def write_image(file: BinaryIO) -> None:
        if not crop and (original := _reusable_source(source, document, settings.quality)):
            file.write(codec_of(target).with_record(original, record))
        else:
            _write(document, job.output, file, settings.quality)
        check_source()
        if source.source:  # on Windows, a file that is open cannot be replaced
            source.source.close()

    # The image comes last, so that make and --skip-existing can take it to mean "all done".
    if target is ZARR:
        with blaming(job.source, job.output):
            write_store = codec_of(ZARR).write_store
            write_store(document, real(job.output), check_source, settings.overwrite)
    else:
        _save(job.output, write_image)
    return done(job, results.report, notices)


def _reusable_source(source: Document, result: Document, quality: int | None) -> bytes | None:
    """Return the lossy file itself if nothing changed: compressing it again would only harm it."""
    is_alike = result.format is source.format and quality is None and source.lossy_source
    is_same = is_alike and np.array_equal(source.pages[0].pixels, result.pages[0].pixels)
    return source.lossy_source if is_same else None
