"""A document's results, collected plane by plane."""

from dataclasses import replace

import numpy as np

from wpdenoise.files.job import FileReport, Job
from wpdenoise.files.masks import blended
from wpdenoise.io.document import Document, Page
from wpdenoise.io.planes import Pixels
from wpdenoise.io.scratch import Scratch
from wpdenoise.pipeline.notes import notes_of
from wpdenoise.pipeline.report import Fact, Report
from wpdenoise.pipeline.work import Result, result_type


def _joined(groups: list[np.ndarray]) -> np.ndarray:
    return groups[0] if len(groups) == 1 else np.concatenate(groups, axis=-1)


def done(job: Job, report: Report, notices: list[str]) -> FileReport:
    hot_pixels = report.values(Fact.HOT_PIXELS_FOUND)
    return FileReport(
        input=str(job.source),
        output=str(job.output),
        status="ok",
        noise=report.noises,
        taken_for=report.taken_for,
        hot_pixels=sum(hot_pixels) if hot_pixels else None,
        notices=[*notes_of(report), *notices],
        stripes=max(report.values(Fact.STRIPES_REMOVED), default=None),
    )


class Results:
    """Those of a stack wait on disk, beside the job's output."""

    def __init__(self, job: Job, source: Document, dtype: str | None) -> None:
        self.source, self.report, self.dtype = source, Report(), dtype
        layout = [
            (page.pixels.shape, result_type(page.pixels.dtype, dtype)) for page in source.pages
        ]
        for page in source.pages if job.uncertainty else ():
            layout.append(((*page.pixels.shape[:-1], page.channels), np.dtype(np.float32)))
        self._scratch = Scratch(layout, job.folder) if len(source.places) > 1 else None
        self._arrays: list[Pixels] = [
            self._scratch and self._scratch.planes(index) for index in range(len(layout))
        ]

    def put(self, number: int, parts: list[Result]) -> Report:
        """Keep the results for a plane's `rasters_of`."""
        (page, index), plane = self.source.places[number], self.source.plane(number)
        colours, *spread = map(_joined, map(list, zip(*(part.layers for part in parts))))
        for layer, values in enumerate([plane.with_colours(blended(plane, colours)), *spread]):
            array = page + layer * len(self.source.pages)
            if self._scratch:
                self._scratch.put(array, index, values)
            else:
                self._arrays[array] = values.reshape(*self.source.pages[0].pixels.shape[:-1], -1)
        return Report.total(part.report for part in parts)

    @property
    def pages(self) -> list[Page]:
        return [
            replace(page, pixels=new, maximum=page.maximum if new.dtype.kind in "biu" else None)
            for page, new in zip(self.source.pages, self._arrays)
        ]

    @property
    def spreads(self) -> list[Pixels]:
        return self._arrays[len(self.source.pages) :]
