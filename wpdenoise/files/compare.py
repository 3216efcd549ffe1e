"""One picture of an image before and after, and of what was removed."""

from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from wpdenoise.io.document import Page
from wpdenoise.io.orientation import upright

_PANEL, _GAP, _TITLE = 512, 10, 24
_CROP = 256
_RESIDUAL_SIGMAS = 3


def _colours(page: Page) -> np.ndarray:
    """Return the middle plane, the right way up: as RGB, or else its first channel's size."""
    middle = tuple(count // 2 for count in page.pixels.shape[:-3])
    plane = upright(replace(page, pixels=page.pixels[middle], mask=None)).without_alpha()
    plane = np.abs(plane) if plane.dtype.kind == "c" else plane
    return plane[..., : 3 if page.colour == "rgb" else 1]


class _Stretch:
    """From values to the screen: linear, with a gamma if the bulk would otherwise be black."""

    def __init__(self, values: np.ndarray, eight_bit: bool) -> None:
        low, middle, high = np.quantile(values, [0.001, 0.5, 0.999]) if values.size else (0, 0.5, 1)
        if eight_bit and high - low > 128:
            low, middle, high = 0, 128, 255
        self.low, self.high = low, high if high > low else low + 1
        share = np.clip((middle - low) / (self.high - low), 1e-6, 0.2)
        self.gamma = min(np.log(share) / np.log(0.2), 4)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.clip((values - self.low) / (self.high - self.low), 0, 1) ** (1 / self.gamma)


def _crops(shown: np.ndarray, step: int, shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Return the crop with the most detail and the darkest one, judged on a thinned picture."""
    side = min(_CROP, -(-max(shape) // 2))
    starts = (np.linspace(0, max(size - side, 0), min(8, 2 * size // side) or 1) for size in shape)
    corners = np.stack(np.meshgrid(*starts), axis=-1).reshape(-1, 2).astype(int)
    parts = [
        shown[top // step :, left // step :][: side // step + 1, : side // step + 1]
        for top, left in corners
    ]
    busiest = int(np.argmax([part.std() for part in parts]))
    darkest = np.argsort([part.mean() + (part.std() == 0) for part in parts])
    chosen = [busiest, *[index for index in darkest if index != busiest][:1]]
    return [tuple(slice(start, start + side) for start in corners[index]) for index in chosen]


def comparison(noisy: list[Page], denoised: list[Page]) -> Image.Image:
    """Return the whole frame and two crops of the middle page, each as three panels."""
    full = [index for index, page in enumerate(noisy) if not page.is_preview] or [0]
    index = full[len(full) // 2]
    before, after = _colours(noisy[index]), _colours(denoised[index])
    height, width = before.shape[:2]
    step = max(1, max(height, width) // (2 * _PANEL)) | 1

    def cut(part: tuple[slice, ...]) -> list[np.ndarray]:
        return [image[part].astype(np.float64) for image in (before, after)]

    thinned = cut(np.s_[::step, ::step])
    counts = np.isfinite(thinned[0]) & (thinned[0] != noisy[index].no_data)
    stretch = _Stretch(thinned[0][counts], before.dtype == np.uint8)
    with np.errstate(invalid="ignore"):
        removed = (stretch(thinned[0]) - stretch(thinned[1]))[counts]
    limit = _RESIDUAL_SIGMAS * float(removed.std() if removed.size else 0) or 1.0

    def panels(pair: list[np.ndarray]) -> list[Image.Image]:
        first, second = (np.nan_to_num(stretch(values)) for values in pair)
        shown = (first, second, np.clip(0.5 + (first - second) / (2 * limit), 0, 1))
        return [
            Image.fromarray(np.rint(255 * np.broadcast_to(v, (*v.shape[:2], 3))).astype(np.uint8))
            for v in shown
        ]

    scale = f"{stretch.low:.4g} to {stretch.high:.4g}"
    if stretch.gamma > 1.05:
        scale += f", gamma {stretch.gamma:.2g}"
    titles = [
        f"input, {scale}",
        "result, the same stretch",
        f"removed, {0.5 / limit:.2g} times the contrast",
    ]
    rows = [(titles, panels(thinned), _PANEL / max(thinned[0].shape[:2]))]
    for crop in _crops(np.nan_to_num(stretch(thinned[1])), step, (height, width)):
        images = panels(cut(crop))
        zoom = _PANEL // max(images[0].size)
        rows.append(([f"at x {crop[1].start}, y {crop[0].start}, {100 * zoom}%"], images, zoom))
    return _sheet(rows)


def _sheet(rows: list[tuple[list[str], list[Image.Image], float]]) -> Image.Image:
    sheet = Image.new("RGB", (3 * _PANEL + 4 * _GAP, len(rows) * (_PANEL + _TITLE) + _GAP), "white")
    pen, font, top = ImageDraw.Draw(sheet), ImageFont.load_default(15), 0
    for titles, images, zoom in rows:
        width, height = (max(1, round(side * zoom)) for side in images[0].size)
        resampling = Image.Resampling.BOX if zoom < 1 else Image.Resampling.NEAREST
        for column, image in enumerate(images):
            left = _GAP + column * (_PANEL + _GAP)
            pen.text((left, top + 4), "".join(titles[column : column + 1]), "black", font)
            sheet.paste(image.resize((width, height), resampling), (left, top + _TITLE))
        top += _TITLE + height
    return sheet.crop((0, 0, sheet.width, top + _GAP))
