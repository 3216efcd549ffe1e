"""From a file's pages to rasters and back: their colour samples, and never their alpha."""

from collections.abc import Callable
from threading import Lock

import numpy as np

from wpdenoise.api.report import Report
from wpdenoise.api.stages import Raster, Result, denoise_raster, has_large_planes
from wpdenoise.io.document import Page
from wpdenoise.options import Options
from wpdenoise.scheduler import Scheduler


def rasters_of(page: Page) -> list[Raster]:
    return [
        Raster(page.pixels[..., part], page.visible(part), page.is_rgb(part), page.is_mosaic)
        for part in page.sample_groups()
    ]


def _joined(groups: list[np.ndarray]) -> np.ndarray:
    return groups[0] if len(groups) == 1 else np.concatenate(groups, axis=-1)


def denoise_pages(
    pages: list[Page],
    options: Options,
    scheduler: Scheduler,
    progress: Callable[[float], object],
    *,
    uncertainty: bool,
) -> list[Result]:
    """Return each page's samples without alpha. `progress` is told the share that is done."""
    total = sum(page.pixels[..., group].size for page in pages for group in page.sample_groups())
    done, lock = 0.0, Lock()

    def advance(samples: float) -> None:
        nonlocal done
        with lock:
            done += samples
            progress(done / total)

    def denoise_page(page: Page, scheduler: Scheduler) -> Result:
        parts = [
            denoise_raster(raster, options, scheduler, uncertainty=uncertainty, progress=advance)
            for raster in rasters_of(page)
        ]
        spreads = [part.uncertainty for part in parts if part.uncertainty is not None]
        return Result(
            _joined([part.samples for part in parts]),
            _joined(spreads) if spreads else None,
            Report.total(part.report for part in parts),
        )

    return list(scheduler.map(denoise_page, pages, lambda page: has_large_planes(page.pixels)))
