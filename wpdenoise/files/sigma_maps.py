"""A map of the noise for a file or a store. It is a file, an extension, a store or an array."""

import math
import os
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from wpdenoise.common.errors import ImageError, OptionError, blaming
from wpdenoise.common.extras import check_extra
from wpdenoise.common.grids import blocks_from
from wpdenoise.common.wording import counted
from wpdenoise.files.job import Settings, split_extension
from wpdenoise.io.document import Document, Page
from wpdenoise.io.files import read_file
from wpdenoise.io.formats import FITS, Reading
from wpdenoise.io.ome_zarr import is_store
from wpdenoise.io.planes import plane_count
from wpdenoise.pictures.raster import check_levels

_READ_AT_ONCE = 2048
_ALL = slice(None)

# For each run of like planes: their height, width and samples, and their number.
Runs = list[tuple[tuple[int, ...], int]]


@lru_cache(maxsize=1)
def _pages(path: Path, stamp: int, reading: Reading) -> list[Page]:
    """A batch, and the blocks of a store, read their map once."""
    document = read_file(path, reading)
    if reading.extension and document.format is not FITS:
        raise ImageError(f"only FITS has extensions such as [{reading.extension}]")
    return document.main_pages


def _runs(pages: list[Page]) -> Runs:
    return [((*p.pixels.shape[-3:-1], p.channels), plane_count(p.pixels)) for p in pages]


def _described(runs: Runs) -> str:
    (height, width, samples), count = runs[0][0], sum(count for _, count in runs)
    size = f"{width}x{height}x{samples}" if samples > 1 else f"{width}x{height}"
    return f"{counted(count, 'plane')} of {size}"


@dataclass(frozen=True)
class SigmaMap:
    """Planes of standard deviations: one for each plane of the image, or one for all."""

    origin: Path | np.ndarray
    reading: Reading
    """For a file."""
    array: str | None = None
    """For a store: its image."""
    shape: tuple[int, ...] = ()

    @classmethod
    def of(cls, sigma: Any, source: Path, reading: Reading) -> "SigmaMap":
        if not isinstance(sigma, str | os.PathLike):
            values = np.asarray(sigma)
            if values.dtype.kind not in "iuf" or values.ndim < 2:
                raise OptionError("`sigma` must be a number, an image of numbers, or its file")
            has_samples = values.ndim > 2 and values.shape[-1] <= 4
            values = values if has_samples else values[..., None]
            return cls(values.reshape(-1, *values.shape[-3:]), reading)
        path, extension = split_extension(sigma)
        path = Path(os.path.abspath(path or source))
        if not is_store(path):
            return cls(path, replace(reading, lut=True, extension=extension))
        with blaming(path):
            check_extra("OME-Zarr", "zarr", "zarr")
            from wpdenoise.io.ome_zarr.reader import images_of

            image, *others = images_of(path)
            if others:
                raise ImageError("a map of the noise must be one image, and this has several")
        return cls(path, reading, image.levels[0].name, image.levels[0].shape)

    def _file_pages(self) -> list[Page]:
        assert isinstance(self.origin, Path)
        with blaming(self.origin):
            return _pages(self.origin, self.origin.stat().st_mtime_ns, self.reading)

    def runs(self) -> Runs:
        if isinstance(self.origin, np.ndarray):
            return [(self.origin.shape[1:], len(self.origin))]
        if self.array:
            return [((*self.shape[-2:], 1), math.prod(self.shape[:-2]))]
        return _runs(self._file_pages())

    def plane(self, number: int, rows: slice = _ALL, columns: slice = _ALL) -> np.ndarray:
        """Return ``(H, W, samples)``, with NaN for what the file marks as missing."""
        number %= sum(count for _, count in self.runs())
        if isinstance(self.origin, np.ndarray):
            return self.origin[number, rows, columns]
        with blaming(self.origin):
            if self.array:
                from wpdenoise.io.ome_zarr.reader import read_block

                index = map(
                    int, np.unravel_index(number, self.shape[:-2]) if self.shape[:-2] else ()
                )
                return read_block(self.origin / self.array, (*index, rows, columns))[..., None]
            for page, (_, count) in zip(self._file_pages(), self.runs()):
                if number < count:
                    plane = page.plane(number)
                    break
                number -= count
        values, visible = plane.without_alpha()[rows, columns], plane.visible()
        return values if visible is None else np.where(visible[rows, columns, None], values, np.nan)

    def check(self, wanted: Runs) -> None:
        """Raise unless the map suits these runs of planes, and has no negative value."""
        own = self.runs()
        counts = [sum(count for _, count in runs) for runs in (own, wanted)]
        if len(own) == 1 and counts[0] in (1, counts[1]):
            pairs = [(own[0][0], shape) for shape, _ in wanted]
        else:
            flat = (
                [shape for shape, count in runs for _ in range(count)] for runs in (own, wanted)
            )
            pairs = list(zip(*flat)) if counts[0] == counts[1] else []
        name = self.origin.name if isinstance(self.origin, Path) else "`sigma`"
        if not pairs or any(a[:2] != b[:2] or a[2] not in (1, b[2]) for a, b in pairs):
            raise ImageError(f"has {_described(wanted)}, but {name} has {_described(own)}")
        height, width, _ = own[0][0]
        starts = [range(0, size, _READ_AT_ONCE) for size in (height, width)]
        for number in range(counts[0]):
            for block in blocks_from(starts, (height, width)) if self.array else [()]:
                check_levels(self.plane(number, *block), name)


def _plane_after(sigma: SigmaMap, start: int, number: int) -> np.ndarray:
    return sigma.plane(start + number)


def with_sigma_map(source: Document, name: Path, settings: Settings) -> Document:
    """Return the document with each page's part of the map, if there is one. Previews have none."""
    if settings.sigma_map is None:
        if source.error_unit is None or settings.options.sigma is not None:
            return source
        hint = f"its own errors can serve as the noise: `sigma='{name}[{source.error_unit}]'`"
        return replace(source, notices=(*source.notices, hint))
    sigma = SigmaMap.of(settings.sigma_map, name, settings.reading)
    main = source.main_pages
    sigma.check(_runs(main))
    pages, start = [], 0
    for page in source.pages:
        if any(page is each for each in main):
            pages.append(replace(page, levels=partial(_plane_after, sigma, start)))
            start += plane_count(page.pixels)
        else:
            pages.append(page)
    return replace(source, pages=pages)
