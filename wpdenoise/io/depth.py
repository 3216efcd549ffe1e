"""Storing a page's values in the bits that a format has."""

from dataclasses import replace

import numpy as np

from wpdenoise.io.document import Page

_STRIP_SAMPLES = 2**18
_MOST_RANKED = 2**20


def shown_range(page: Page) -> tuple[float, float]:
    """Return the values to show as black and white. Missing pixels have no say."""
    if page.pixels.dtype.kind == "u" and (page.pixels.itemsize <= 2 or page.maximum):
        return 0, page.white
    group = page.sample_groups()[0]
    values, visible = page.pixels[..., group], page.visible(group)
    counts = np.isfinite(values) if visible is None else np.isfinite(values) & visible[..., None]
    values = values[counts]
    if values.size == 0:
        return 0, 1
    low, high = float(values.min()), float(values.max())
    if page.pixels.dtype.kind == "f":  # a usual range, if the bulk lies in it; noise may overshoot
        sample = values[:: values.size // _MOST_RANKED | 1].astype(np.float64)
        dark, bright = np.quantile(sample, [0.1, 0.9])
        for white in (1, 255, 65535):
            if dark >= -white / 4 and bright <= 1.25 * white and white / 16 <= high <= 3 * white:
                return 0, white
    elif low >= 0 and high <= 65535:
        return 0, 255 if high <= 255 else 65535
    return low, max(high, float(np.nextafter(low, np.inf)))


def _scaled(page: Page, low: float, high: float, white: int) -> np.ndarray:
    """Work in strips, since floats take many times the image's memory."""
    result = np.empty(page.pixels.shape, np.uint8 if white <= 255 else np.uint16)
    rows = max(1, _STRIP_SAMPLES // result[0].size)
    for top in range(0, len(result), rows):
        pixels = page.pixels[top : top + rows]
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = (pixels.astype(np.float64) - low) / (high - low) * white
        if page.no_data is not None and pixels.dtype.kind != "u":
            scaled[np.isin(pixels, page.reserved())] = 0
        if page.alpha is not None:
            scaled[..., page.alpha] = pixels[..., page.alpha] / page.white * white
        result[top : top + rows] = np.rint(np.clip(np.nan_to_num(scaled), 0, white))
    return result


def with_depth(page: Page, depths: tuple[int, ...], notices: list[str]) -> Page:
    """Return the page in the fewest of these bits that lose nothing, or else in the most."""
    kind = page.pixels.dtype.kind
    if kind == "u" and page.white in [2**bits - 1 for bits in depths]:
        return page
    low, high = shown_range(page)
    enough = [bits for bits in depths if kind != "f" and high - low < 2**bits]
    bits = min(enough, default=max(depths))
    white = 2**bits - 1
    source = f"{page.maximum.bit_length()}-bit" if page.maximum else page.pixels.dtype.name
    advice = "" if enough and low == 0 else "; TIFF keeps full precision"
    notices.append(
        f"{source} values are stored in {bits} bits, {low:g} to {high:g} as 0 to {white}{advice}"
    )
    pixels = _scaled(page, low, high, white)
    return replace(page, pixels=pixels, maximum=white if bits % 8 else None, no_data=None)
