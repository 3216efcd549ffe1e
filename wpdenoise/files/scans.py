"""Finding the series among a batch's DICOM files, whose names say nothing of their order."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.files.frames import Group
from wpdenoise.files.job import Job
from wpdenoise.io.files import codec_of
from wpdenoise.io.formats import DICOM, format_of_file
from wpdenoise.io.planes import decoding

if TYPE_CHECKING:
    from wpdenoise.io.dicom.series import Slice


def _slice_of(job: Job, along: str | None) -> "Slice | None":
    with suppress(ImageError), decoding(DICOM.label):  # it fails again when it is denoised alone
        if format_of_file(job.source) is DICOM and codec_of(DICOM):
            from wpdenoise.io.dicom.series import slice_in

            return slice_in(job.source, may_be_volume=along != "z")
    return None


def series_among(jobs: list[Job], along: str | None) -> list[Group]:
    """Return the series, with their axes of time and depth. Other jobs are left out."""
    slices = {job: found for job in jobs if (found := _slice_of(job, along))}
    if not slices:
        return []
    from wpdenoise.io.dicom.series import grids_of

    every, groups = list(slices), []
    for grid in grids_of(list(slices.values())):
        own = grid[grid >= 0]
        indices = np.where(grid >= 0, np.cumsum(grid >= 0).reshape(grid.shape) - 1, -1)
        if along or len(own) > 1:
            groups.append(
                Group([every[at] for at in own], indices, "tz".index(along) if along else None)
            )
    return groups
