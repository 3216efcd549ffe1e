"""Test pictures of what photographs lack, in 0-255. They share no code with training's."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_SIDE = 256


def text() -> np.ndarray:
    page = Image.new("L", (_SIDE, _SIDE), 240)
    font = ImageFont.load_default_imagefont()  # not the typeface that training draws
    for row in range(0, _SIDE, 14):
        line = ("Pack my box with five dozen liquor jugs. " * 3)[row // 7 :]
        ImageDraw.Draw(page).text((2, row), line, 20, font)
    return np.asarray(page, np.float32)


def line_art() -> np.ndarray:
    page = Image.new("L", (_SIDE, _SIDE), 235)
    angle = np.linspace(0, 10 * np.pi, 2000)
    curve = 128 + 70 * np.exp(1j * angle) + 50 * np.exp(-2.4j * angle) + 128j
    ImageDraw.Draw(page).line([(point.real, point.imag) for point in curve], 25)
    return np.asarray(page, np.float32)


def stars() -> np.ndarray:
    rng, (rows, columns) = np.random.default_rng(7), np.mgrid[:_SIDE, :_SIDE]
    sky = np.full((_SIDE, _SIDE), 20, np.float32)
    for row, column, peak in zip(*rng.uniform(0, _SIDE, (2, 150)), rng.exponential(90, 150)):
        sky += peak * (1 + ((rows - row) ** 2 + (columns - column) ** 2) / 4) ** -2.5  # Moffat
    return np.minimum(sky, 255)


def star_field(peak: float, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return stars of one height and 3.5 pixels' width on a sky of 0, and their centres."""
    grid = np.mgrid[16:side:32, 16:side:32].reshape(2, -1).T
    centres = grid + np.random.default_rng(7).uniform(-4, 4, grid.shape)
    down, across = np.exp(-((np.arange(side) - centres.T[..., None]) ** 2) / (2 * 1.5**2))
    return peak * down.T @ across, centres


def aperture_sums(image: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the light within 5 pixels of each centre."""
    rows, columns = np.ogrid[: image.shape[0], : image.shape[1]]
    return np.array([image[np.hypot(rows - y, columns - x) <= 5].sum() for y, x in centres])


def rings() -> np.ndarray:
    rows, columns = np.mgrid[:_SIDE, :_SIDE] - _SIDE / 2
    return (128 + 60 * np.cos((rows**2 + columns**2) / 220)).astype(np.float32)


PATTERNS = {"text": text, "line art": line_art, "stars": stars, "rings": rings}
