"""Finding the series among a batch's DICOM files, whose names say nothing of their order."""

from contextlib import suppress
from typing import TYPE_CHECKING

from wpdenoise.common.errors import ImageError
from wpdenoise.files.job import Job
from wpdenoise.io.files import codec_of
from wpdenoise.io.formats import DICOM, format_of_file
from wpdenoise.io.planes import decoding

if TYPE_CHECKING:
    from wpdenoise.io.dicom.series import Slice


def _slice_of(job: Job, along: str) -> "Slice | None":
    with suppress(ImageError), decoding(DICOM.label):  # it fails again when it is denoised alone
        if format_of_file(job.source) is DICOM and codec_of(DICOM):
            from wpdenoise.io.dicom.series import slice_in

            return slice_in(job.source, may_be_volume=along == "t")
    return None


def series_among(jobs: list[Job], along: str) -> list[list[Job]]:
    """Return the runs of single frames in depth, or in time. Other jobs are left out."""
    slices = {
        job: found for job in jobs if along in ("z", "t") and (found := _slice_of(job, along))
    }
    if not slices:
        return []
    from wpdenoise.io.dicom.series import grids_of

    frames, grids = list(slices), grids_of(list(slices.values()))
    rows = (row for grid in grids for row in (grid if along == "z" else grid.T))
    return [[frames[index] for index in row if index >= 0] for row in rows]
