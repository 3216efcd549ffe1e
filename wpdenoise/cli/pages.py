"""From a file's planes to rasters and back: their colour samples, and never their alpha."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from threading import Lock

import numpy as np

from wpdenoise.api.report import Report, unused_axes_note
from wpdenoise.api.series import DEPTH, Plane, Series
from wpdenoise.api.stages import Progress, Raster, Result, denoise_raster, has_large_planes
from wpdenoise.api.survey import Frame, Survey, survey_frames
from wpdenoise.errors import ImageError
from wpdenoise.io.axes import axes_along, choices
from wpdenoise.io.document import Document, Page, check_size
from wpdenoise.io.planes import Pixels
from wpdenoise.io.scratch import Scratch
from wpdenoise.options import Options
from wpdenoise.scheduler import Scheduler


@dataclass(frozen=True)
class Settings:
    options: Options
    along: str | None
    quality: int | None
    max_megapixels: float
    is_table: bool | None
    is_batch: bool


def rasters_of(page: Page) -> Frame:
    """Return the parts of a plane in memory that are denoised apart."""
    return [
        Raster(page.pixels[..., part], page.visible(part), page.is_rgb(part), page.is_mosaic)
        for part in page.sample_groups()
    ]


def each_raster(source: Document) -> Iterator[Raster]:
    for page, number in source.planes():
        yield from rasters_of(source.pages[page].plane(number))


def check_neighbours_fit(pixels: int, samples: int, length: int, settings: Settings) -> None:
    check_size(pixels * min(length, 2 * DEPTH + 1), samples, settings.max_megapixels)


def _joined(groups: list[np.ndarray]) -> np.ndarray:
    return groups[0] if len(groups) == 1 else np.concatenate(groups, axis=-1)


class Denoised:
    """Collects a document's results, plane by plane. Those of a stack wait on disk, in `folder`."""

    def __init__(
        self, source: Document, dtype: str | None, *, uncertainty: bool, folder: Path | None
    ) -> None:
        self.source, self.places = source, source.planes()
        self.report, self.notes = Report(), list[str]()
        layout = [
            (page.pixels.shape, np.dtype(dtype or page.pixels.dtype)) for page in source.pages
        ]
        for page in source.pages if uncertainty else ():
            *others, samples = page.pixels.shape
            layout.append(((*others, samples - (page.alpha is not None)), np.dtype(np.float32)))
        self._scratch = Scratch(layout, folder) if len(self.places) > 1 else None
        self._arrays: list[Pixels] = [
            self._scratch and self._scratch.planes(index) for index in range(len(layout))
        ]

    def put(self, number: int, plane: Page, parts: list[Result]) -> Report:
        """Keep the results for a plane's `rasters_of`."""
        page, index = self.places[number]
        colours, *spread = map(_joined, map(list, zip(*(part.layers for part in parts))))
        for layer, values in enumerate([plane.with_colours(colours), *spread]):
            array = page + layer * len(self.source.pages)
            if self._scratch:
                self._scratch.put(array, index, values)
            else:
                self._arrays[array] = values.reshape(*self.source.pages[0].pixels.shape[:-1], -1)
        return Report.total(part.report for part in parts)

    @property
    def pages(self) -> list[Page]:
        return [
            replace(page, pixels=new, maximum=page.maximum if new.dtype.kind != "f" else None)
            for page, new in zip(self.source.pages, self._arrays)
        ]

    @property
    def spreads(self) -> list[Pixels]:
        return self._arrays[len(self.source.pages) :]


class _Work:
    """The denoising of one document."""

    def __init__(
        self, result: Denoised, settings: Settings, progress: Progress, uncertainty: bool
    ) -> None:
        self._result, self._settings, self._uncertainty = result, settings, uncertainty
        self._progress, self._done, self._lock = progress, 0.0, Lock()
        self._total = sum(
            page.pixels.size * (1 - (page.alpha is not None) / page.pixels.shape[-1])
            for page in result.source.pages
        )

    def _advance(self, samples: float) -> None:
        with self._lock:
            self._done += samples
            self._progress(self._done / self._total)

    def page_of(self, number: int) -> Page:
        return self._result.source.pages[self._result.places[number][0]]

    def _plane(self, number: int) -> Page:
        return self.page_of(number).plane(self._result.places[number][1])

    def alone(self, number: int, scheduler: Scheduler) -> Report:
        plane, options = self._plane(number), self._settings.options
        parts = [
            denoise_raster(
                raster, options, scheduler, uncertainty=self._uncertainty, progress=self._advance
            )
            for raster in rasters_of(plane)
        ]
        return self._result.put(number, plane, parts)

    def check(self, channel: list[list[int]]) -> None:
        for numbers in channel:
            kinds = [
                (page.pixels.shape[-3:], page.pixels.dtype.name)
                for page in map(self.page_of, numbers)
            ]
            if len(set(kinds)) > 1:
                first, other, *_ = (described(*kind) for kind, _ in groupby(kinds))
                raise ImageError(f"--along needs pages that are alike, but has {first} and {other}")
            height, width, samples = kinds[0][0]
            check_neighbours_fit(height * width, samples, len(numbers), self._settings)

    def together(self, channel: list[list[int]], scheduler: Scheduler) -> Report:
        """Denoise each series of one channel, all under one noise model."""
        options, everything = self._settings.options, [n for series in channel for n in series]
        shape = len(everything), *self.page_of(everything[0]).pixels.shape[-3:-1]
        found = survey_frames(lambda at: rasters_of(self._plane(everything[at])), shape, options)
        return Report.total(
            [found.report, *(self._series(each, found, scheduler) for each in channel)]
        )

    def _series(self, numbers: list[int], found: Survey, scheduler: Scheduler) -> Report:
        held, report = dict[int, Page](), Report()

        def load(at: int) -> list[Plane]:
            held[at] = self._plane(numbers[at])
            return list(map(Plane, rasters_of(held[at])))

        series = Series(len(numbers), load, found, self._settings.options)
        results = series.denoise(range(len(numbers)), scheduler, self._uncertainty, self._advance)
        for at, parts in enumerate(results):
            report += self._result.put(numbers[at], held.pop(at), parts)
        return report


def described(shape: tuple[int, ...], dtype: str) -> str:
    height, width, samples = shape[-3:]
    return f"{width}x{height}{f'x{samples}' * (samples > 1)} {dtype}"


def denoise_document(
    source: Document,
    settings: Settings,
    scheduler: Scheduler,
    progress: Progress,
    *,
    uncertainty: bool,
    folder: Path | None,
) -> Denoised:
    """`progress` is told the share that is done."""
    stacks, channels = source.stacks(), []
    for stack, axis in axes_along(stacks, settings.along) if settings.along else ():
        for channel in stack.series_by_channel(axis):
            channels.append([row[row >= 0].tolist() for row in channel if row.max() >= 0])
    result = Denoised(source, settings.options.dtype, uncertainty=uncertainty, folder=folder)
    work = _Work(result, settings, progress, uncertainty)
    for channel in channels:
        work.check(channel)
    for channel in filter(None, channels):
        result.report += work.together(channel, scheduler)
    done = {number for channel in channels for series in channel for number in series}
    rest = [number for number in range(len(result.places)) if number not in done]
    result.report += Report.total(
        scheduler.map(work.alone, rest, lambda n: has_large_planes(work.page_of(n).pixels))
    )
    if not settings.along and any(noise.sigma for noise in result.report.noises):
        flags = [f"--along {name}" for name in choices(stacks)]
        result.notes += unused_axes_note(flags, settings.options)
    return result
