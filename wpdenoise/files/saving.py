"""Checking that a file's results can be written, and writing them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from wpdenoise.common.atomic import atomic_write, buffered, real, write_stdout
from wpdenoise.common.errors import ImageError, blaming
from wpdenoise.files.compare import comparison
from wpdenoise.files.crops import check_can_crop, cropped
from wpdenoise.files.job import STREAM, FileReport, Job, Settings, done
from wpdenoise.files.ome_sets import check_set, complete_set
from wpdenoise.files.results import Results
from wpdenoise.files.safety import check_folder_writable, check_writable, identity
from wpdenoise.io.conversion import as_shown, check_fits, convert, is_developed, is_turned
from wpdenoise.io.document import Document
from wpdenoise.io.files import codec_of, write_stream
from wpdenoise.io.formats import DICOM, MICROSCOPES, RAW, TIFF, ZARR, format_of_name
from wpdenoise.io.maps import map_document, residual
from wpdenoise.io.naming import as_named, asks_for_ome, check_ome_types
from wpdenoise.io.packed import packing

_A_CROP = "a crop keeps the colour profile, EXIF and XMP, but not the other metadata"


def _save(path: Path, write: Callable[[BinaryIO], object]) -> None:
    with blaming(path), buffered(write_stdout) if path == STREAM else atomic_write(path) as file:
        write(file)


def _write(document: Document, path: Path, file: BinaryIO, quality: int | None = None) -> None:
    with packing(file, path.name if format_of_name(path) is document.format else "") as stream:
        write_stream(document, stream, quality)


def check_outputs(job: Job) -> None:
    for path in job.outputs:
        if job.format is ZARR and path == job.output:
            with blaming(path):
                codec_of(ZARR).check_is_ours(real(path))
                check_folder_writable(real(path).parent)
            continue
        check_writable(path)
        if kind := job.format if path == job.output else format_of_name(path):
            with blaming(path):
                codec_of(kind)  # a missing extra is told before any work


def check_job(job: Job, source: Document, settings: Settings) -> None:
    """Raise if the results would not fit their formats."""
    target, dtype = job.target_for(source.format), settings.options.dtype
    check_fits(source, target)
    if source.format in MICROSCOPES and identity(job.source) in set(map(identity, job.outputs)) - {
        None
    }:
        raise ImageError(f"{source.format.label} is never overwritten; give another name")
    check_set(job, source, dtype)
    if settings.crop:
        check_can_crop(job, source.format, target)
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


def save_results(
    job: Job, results: Results, settings: Settings, check_source: Callable[[], None]
) -> FileReport:
    """`check_source` raises if the source has changed since it was read."""
    check_source()
    source, pages = results.source, results.pages
    target = job.target_for(source.format)
    with blaming(job.source):
        if crop := settings.crop:
            pages = [cropped(as_shown(page, target), crop) for page in pages]
            before = (
                [cropped(as_shown(page), crop) for page in source.pages] if job.compare else pages
            )
            source = replace(source, pages=before, notices=(*source.notices, _A_CROP))
        is_unrounded = bool(settings.options.dtype)
        result = replace(source, pages=pages, is_unrounded=is_unrounded, recipe=settings.recipe)
        document = convert(result, target)
        if job.format or target is not source.format:
            document = as_named(document, job.output, source.format)
        notices = [*document.notices, *complete_set(job, source, settings.options.dtype)]

        def save_map(path: Path, maps: list[Any], *, signed: bool) -> None:
            kind = format_of_name(path) or TIFF
            turned = is_turned(source.format, target)
            drawn = map_document(source, maps, kind, signed=signed, turned=turned)
            drawn = as_named(drawn, path, source.format)
            _save(path, lambda file: _write(drawn, path, file))
            notices.extend(f"in {path}, {notice}" for notice in drawn.notices)

        if job.uncertainty:
            save_map(job.uncertainty, results.spreads, signed=False)
        if job.residual:
            save_map(job.residual, list(map(residual, source.pages, pages)), signed=True)
        if job.compare:
            sheet = comparison(list(map(as_shown, source.pages)), list(map(as_shown, pages)))
            _save(job.compare, lambda file: sheet.save(file, "PNG", compress_level=3))

    def write_image(file: BinaryIO) -> None:
        if not settings.crop and (original := _reusable_source(source, document, settings.quality)):
            file.write(original)
        else:
            _write(document, job.output, file, settings.quality)
        check_source()
        if source.source:  # on Windows, a file that is open cannot be replaced
            source.source.close()

    # The image comes last, so that make and --skip-existing can take it to mean "all done".
    if target is ZARR:
        with blaming(job.source, job.output):
            codec_of(ZARR).write_store(document, real(job.output), check_source)
    else:
        _save(job.output, write_image)
    return done(job, results.report, notices)


def _reusable_source(source: Document, result: Document, quality: int | None) -> bytes | None:
    """Return the lossy file itself if nothing changed: compressing it again would only harm it."""
    if source.lossy_source is None or result.format is not source.format or quality is not None:
        return None
    return (
        source.lossy_source
        if np.array_equal(source.pages[0].pixels, result.pages[0].pixels)
        else None
    )
