"""A picture of a tile's posterior over trees, and of the depths over the whole image."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from wpdenoise import TreePosterior
from wpdenoise.cli.tree_text import map_leaves, split_maps

_WIDTH = 1120
_MARGIN = 24
_TITLE = 28
_LEGEND = 44
_PANEL = 256
_RAMP = np.array([[40, 20, 90], [50, 100, 150], [40, 165, 140], [140, 210, 80], [250, 230, 50]])


def _coloured(shares: np.ndarray) -> Image.Image:
    stops = np.linspace(0, 1, len(_RAMP))
    return Image.fromarray(
        np.dstack([np.interp(shares, stops, ramp) for ramp in _RAMP.T]).astype(np.uint8)
    )


def _photograph(pixels: np.ndarray) -> Image.Image:
    """Return the pixels, stretched from black to white."""
    values = pixels.astype(np.float64)
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.002, 0.998]) if finite.size else (0, 1)
    shown = np.clip(np.nan_to_num((values - low) / (high - low or 1)), 0, 1) * 255
    return Image.fromarray(np.broadcast_to(shown, (*shown.shape[:2], 3)).astype(np.uint8))


class _Sheet:
    """Lays titled panels out in rows."""

    def __init__(self) -> None:
        self.image = Image.new("RGB", (_WIDTH, 2400), "white")
        self.pen, self._font = ImageDraw.Draw(self.image), ImageFont.load_default(15)
        self._left = self._top = _MARGIN
        self.bottom = 0

    def label(
        self, x: float, y: float, text: str, anchor: str = "la", colour: str = "black"
    ) -> None:
        self.pen.text((x, y), text, colour, self._font, anchor)

    def panel(
        self,
        title: str,
        picture: Image.Image,
        size: tuple[int, int],
        legend: tuple[str, str, str] | None = None,
    ) -> tuple[int, int]:
        """Add a panel, with a colour bar labelled (low, meaning, high), and return its corner."""
        if self._left + max(size[0], _PANEL) > _WIDTH:
            self.new_row()
        left, top = self._left, self._top + _TITLE
        self.label(left, self._top, title)
        self.image.paste(picture.resize(size, Image.Resampling.NEAREST), (left, top))
        if legend is not None:
            y = top + size[1] + 8
            self.image.paste(_coloured(np.tile(np.linspace(0, 1, _PANEL), (12, 1))), (left, y))
            for share, text, anchor in zip((0, 0.5, 1), legend, ("la", "ma", "ra")):
                self.label(left + share * _PANEL, y + 14, text, anchor)
        self._left += max(size[0], _PANEL) + _MARGIN * 2 // 3
        self.bottom = max(self.bottom, top + size[1] + _LEGEND + _MARGIN)
        return left, top

    def new_row(self) -> None:
        self._left, self._top = _MARGIN, self.bottom


def _draw_partition(sheet: _Sheet, trees: TreePosterior, tile: tuple[int, int]) -> None:
    title = f"MAP partition, p = {trees.map_probability[tile]:.3g}"
    left, top = sheet.panel(
        title, Image.new("RGB", (1, 1)), (_PANEL, _PANEL), ("0", "leaf depth", str(trees.d_max))
    )
    for depth, j0, j1 in map_leaves(trees, tile):
        side = _PANEL >> depth
        x, y = left + j1 * side, top + j0 * side
        fill = _coloured(np.array([[depth / max(trees.d_max, 1)]])).getpixel((0, 0))
        sheet.pen.rectangle((x, y, x + side - 1, y + side - 1), fill, "black" if side > 4 else None)


def draw_trees(pixels: np.ndarray, trees: TreePosterior, tile: tuple[int, int]) -> Image.Image:
    sheet, side = _Sheet(), 2**trees.d_max
    top, left = (index * trees.stride for index in tile)
    height, width = pixels.shape[:2]
    zoom = min((_WIDTH - 3 * _MARGIN) / 2 / width, 520 / height)
    size, step = (max(1, round(width * zoom)), max(1, round(height * zoom))), max(1, int(1 / zoom))
    depths = _coloured(trees.map_depth / max(trees.d_max, 1))
    for x, y in (
        sheet.panel("Image, with the tile marked", _photograph(pixels[::step, ::step]), size),
        sheet.panel(
            "MAP depth of every tile", depths, size, ("0", "mean leaf depth", str(trees.d_max))
        ),
    ):
        x0, y0 = x + left * zoom, y + top * zoom
        sheet.pen.rectangle(
            (x0 - 2, y0 - 2, x0 + side * zoom + 2, y0 + side * zoom + 2), None, "red", 2
        )
    sheet.new_row()
    title = f"Tile {tile[0]},{tile[1]}, contrast stretched"
    sheet.panel(title, _photograph(pixels[top : top + side, left : left + side]), (_PANEL, _PANEL))
    _draw_partition(sheet, trees, tile)
    sheet.new_row()
    for depth, grid in enumerate(split_maps(trees, tile)):
        x, y = sheet.panel(
            f"g~ at depth {depth} (j0 down, j1 across)",
            _coloured(grid),
            (_PANEL, _PANEL),
            ("0", "probability of a split", "1"),
        )
        cell = _PANEL >> depth
        for (j0, j1), value in np.ndenumerate(grid) if depth <= 2 else ():
            colour = "black" if value > 0.5 else "white"
            sheet.label(x + (j1 + 0.5) * cell, y + (j0 + 0.5) * cell, f"{value:.2f}", "mm", colour)
    return sheet.image.crop((0, 0, _WIDTH, sheet.bottom))
