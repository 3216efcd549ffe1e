"""Denoising the pages of a file: their colour samples, and never their alpha."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import Lock

import numpy as np

from wpdenoise.io.document import Page
from wpdenoise.noise.model import NoiseModel
from wpdenoise.options import Options
from wpdenoise.pipeline.restore import SMALL_PLANE, Restoration, restore, survey_noise
from wpdenoise.pipeline.threads import in_threads


@dataclass(frozen=True)
class RestoredPage:
    page: Page
    uncertainty: np.ndarray | None
    noises: list[NoiseModel]


def without_alpha(page: Page) -> np.ndarray:
    return page.pixels if page.alpha is None else np.delete(page.pixels, page.alpha, axis=-1)


def _joined(groups: list[np.ndarray]) -> np.ndarray:
    return groups[0] if len(groups) == 1 else np.concatenate(groups, axis=-1)


def _reassembled(page: Page, results: list[Restoration]) -> RestoredPage:
    pixels = _joined([result.image for result in results])
    if page.alpha is not None:
        alpha = page.pixels[..., page.alpha]
        if page.premultiplied and pixels.dtype.kind == "u":
            np.minimum(pixels, np.maximum(alpha[..., None], without_alpha(page)), out=pixels)
        pixels = np.insert(pixels, page.alpha, alpha, axis=-1)
    if page.maximum:
        np.minimum(pixels, page.maximum, out=pixels)
    spreads = [result.uncertainty for result in results if result.uncertainty is not None]
    noises = [noise for result in results for noise in result.noises]
    return RestoredPage(replace(page, pixels=pixels), _joined(spreads) if spreads else None, noises)


def restore_pages(
    pages: list[Page],
    options: Options,
    jobs: int,
    progress: Callable[[float], object],
    *,
    uncertainty: bool,
) -> list[RestoredPage]:
    """Denoise each page. `progress` is told the share of the work that is done."""
    total = sum(page.pixels[..., group].size for page in pages for group in page.sample_groups())
    by_page = len(pages) >= 2 * jobs and pages[0].pixels[..., 0].size <= SMALL_PLANE
    done, lock = 0, Lock()

    def advance(values: int) -> None:
        nonlocal done
        with lock:
            done += values
            progress(done / total)

    def restore_page(page: Page) -> RestoredPage:
        mask = page.visible()
        results = [
            restore(
                page.pixels[..., group],
                mask,
                options,
                colour=page.is_rgb(group),
                jobs=1 if by_page else jobs,
                uncertainty=uncertainty,
                progress=advance,
            )
            for group in page.sample_groups()
        ]
        return _reassembled(page, results)

    return list(in_threads(restore_page, pages, jobs if by_page else 1))


def survey_pages(pages: list[Page], options: Options) -> list[NoiseModel]:
    return [
        noise
        for page in pages
        for group in page.sample_groups()
        for noise in survey_noise(
            page.pixels[..., group], page.visible(), options, colour=page.is_rgb(group)
        )
    ]
