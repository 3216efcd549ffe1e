"""Pictures that a program drew: screens, charts, sprites, codes, halftones and maps of classes.

Each function returns float32 ``(3, size, size)`` in 0-1.
"""

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from training.simulator import drawings, pictures, textures
from training.simulator.drawings import (
    GLYPHS,
    any_colour,
    ink_and_paper,
    log_uniform,
    pick,
    single,
    smooth_field,
    to_planes,
)
from training.simulator.pictures import Photos
from training.simulator.scenes import RESAMPLINGS


def _as_image(planes: np.ndarray) -> Image.Image:
    return Image.fromarray(np.rint(planes.clip(0, 1) * 255).astype(np.uint8).transpose(1, 2, 0))


def _lettering(rng: Generator, size: int) -> np.ndarray:
    """Return how much ink small print puts on each channel. Screens shift the colours apart."""
    height, page = int(log_uniform(rng, 9, 20)), Image.new("L", (3 * size, 3 * size))
    font, pen = ImageFont.load_default(3 * height), ImageDraw.Draw(page)
    for top in range(0, 3 * size, 3 * int(height * rng.uniform(1.1, 2.6))):
        line = "".join(rng.choice(GLYPHS, int(rng.uniform(0.3, 2.2) * size / height)))
        pen.text((3 * int(rng.integers(size // 4)), top), line, 255, font)
    ink = ndimage.uniform_filter1d(single(np.asarray(page.reduce((1, 3)))) / 255, 3, axis=1)
    ink = np.array([ink[:, at::3] for at in ((0, 1, 2) if rng.random() < 0.5 else (1, 1, 1))])
    return (0.5 + rng.choice([1, 1, 1.6, 50]) * (ink - 0.45) - 0.05).clip(0, 1)


def screen(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    ink, paper = ink_and_paper(rng)
    page = Image.new("RGB", (size, size), paper)
    for _ in range(rng.integers(7)):
        left, top = rng.integers(-size // 2, size, 2).tolist()
        width, height = int(log_uniform(rng, 20, 2 * size)), int(log_uniform(rng, 12, size))
        colour = np.add(paper, rng.choice([0.1, 0.6]) * np.subtract(any_colour(rng), paper))
        fade = np.linspace(1, rng.choice([1, rng.uniform(0.7, 1)]), height)[:, None]
        page.paste(_as_image(colour[:, None, None] / 255 * fade * np.ones(width)), (left, top))
        ImageDraw.Draw(page).rectangle([left, top, left + width, top + height], None, ink)
    planes = to_planes(page)
    page = _as_image(planes + _lettering(rng, size) * (single(ink)[:, None, None] / 255 - planes))
    side = int(log_uniform(rng, 10, 48))
    for left, top in rng.integers(size, size=(rng.integers(8), 2)).tolist():
        icon = pictures.photograph(rng, photos, side, side / 150)
        page.paste(_as_image(icon), (left, top))
    return to_planes(page)


def chart(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return a scatter plot or traces, perhaps on a grid and with labels."""
    (ink, paper), zoom = ink_and_paper(rng), int(rng.choice([1, 1, 2, 3]))
    ink, paper = ((255, 255, 255), (0, 0, 0)) if rng.random() < 0.25 else (ink, paper)
    side = size * zoom
    page = Image.new("RGB", (side, side), paper)
    pen, faint = ImageDraw.Draw(page), tuple((np.add(ink, np.multiply(paper, 3)) // 4).tolist())
    for at in range(int(rng.integers(side // 4)), side, int(log_uniform(rng, 6, 250)) * zoom):
        pen.line([at, 0, at, side], faint, zoom)
        pen.line([0, at, side, at], faint, zoom)
    for _ in range(rng.integers(1, 5)):
        colour, count = ink if rng.random() < 0.5 else any_colour(rng), log_uniform(rng, 30, 1500)
        colour = tuple((255 * rng.integers(2, size=3)).tolist()) if rng.random() < 0.3 else colour
        spread = rng.normal(0, rng.choice([0.08, 0.2]), (2, 2))
        points = side * (rng.random(2) + rng.standard_normal((int(count), 2)) @ spread)
        if rng.random() < 0.3:
            walk = points[0, 1] + np.cumsum(rng.normal(0, zoom * 3, len(points)))
            trace = np.column_stack([np.linspace(0, side, len(walk)), walk])
            pen.line(trace.ravel().tolist(), colour, zoom)
            continue
        width = int(rng.choice([1, 2, 3, 4, 6])) * zoom - 1
        for x, y in points.astype(int).tolist():
            (pen.ellipse if width > 1 else pen.rectangle)([x, y, x + width, y + width], colour)
    planes = to_planes(page.reduce(zoom))
    labels = _lettering(rng, size) * (np.arange(size) < rng.uniform(0, 0.4) * size)
    return planes + labels * (single(ink)[:, None, None] / 255 - planes)


def _colour_table(rng: Generator, values: np.ndarray) -> np.ndarray:
    """Return values from 0 to 1 through a random table of colours, on a new first axis."""
    stops = rng.random((3, int(rng.integers(3, 9))))
    stops *= np.linspace(rng.choice([0, 1]), 1, stops.shape[1])
    return np.array([np.interp(values, np.linspace(0, 1, len(row)), row) for row in stops])


def crowded_chart(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return so many dots, arrows or traces, each in a colour of its own, that they pile up."""
    zoom, style = int(rng.choice([1, 2, 2, 3])), rng.random()
    side, paper = size * zoom, pick(rng, {(255, 255, 255): 3, (0, 0, 0): 2, any_colour(rng): 1})
    page = Image.new("RGB", (side, side), paper)
    pen, opacity = ImageDraw.Draw(page, "RGBA"), int(rng.choice([255, rng.uniform(60, 255)]))
    count = int(log_uniform(rng, 3, 30) if style < 0.25 else log_uniform(rng, 800, 9000))
    colours = _colour_table(rng, rng.random(count) * rng.choice([0, 1, 1, 1])).T
    inks = [(*colour, opacity) for colour in np.rint(255 * colours).astype(int).tolist()]
    spread = rng.uniform(0.1, 0.4) * rng.normal(np.eye(2), 0.4)
    places = side * (rng.uniform(0.2, 0.8, 2) + rng.standard_normal((count, 2)) @ spread)
    width = log_uniform(rng, 1, 4) * zoom - 1
    for (x, y), colour in zip(places.tolist(), inks):
        if style < 0.25:
            walk = places[0, 1] + np.cumsum(rng.normal(0, width + 1, side))
            pen.line(np.column_stack([np.arange(side), walk]).ravel().tolist(), colour)
        elif style < 0.4:
            pen.line([x, y, *rng.normal((x, y), 1 + 2 * width).tolist()], colour)
        else:
            (pen.ellipse if width > 2 else pen.rectangle)([x, y, x + width, y + width], colour)
    return to_planes(page.reduce(zoom))


def _in_few_colours(rng: Generator, planes: np.ndarray) -> np.ndarray:
    return to_planes(_as_image(planes).quantize(int(log_uniform(rng, 3, 48))).convert("RGB"))


def sprites(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return pixel art: tiles or figures in a few colours each."""
    side = int(rng.choice([16, 32, 32, 64, size]))
    count, ground = -(-size // side), single(any_colour(rng))[:, None, None] / 255
    ground, has_outline = ground * rng.choice([0, 1]), rng.random() < 0.6
    detail = pick(rng, {textures.material: 1, textures.far_away: 1.5, textures.relief: 0.5})
    sheet, tiles = detail(rng, photos, max(size, 64)), []
    for _ in range(min(count**2, 10)):
        top, left = rng.integers(sheet.shape[-1] - side + 1, size=2)
        tile = sheet[:, top : top + side, left : left + side]
        tile = (tile - tile.mean()) * min(rng.uniform(0.05, 0.25) / (tile.std() + 1e-3), 5)
        tile = _in_few_colours(
            rng, (0.5 + tile) * (0.3 + single(any_colour(rng)) / 255)[:, None, None]
        )
        inside = smooth_field(rng, side, int(rng.integers(3, 9))) > (0 if has_outline else -9)
        tiles.append(np.where(inside, tile * ndimage.binary_erosion(inside), ground))
    rows = [[tiles[at] for at in rng.integers(len(tiles), size=count)] for _ in range(count)]
    return np.block(rows)[:, :size, :size]


def _printed(rng: Generator, is_inked: np.ndarray) -> np.ndarray:
    colours = ink_and_paper(rng) if rng.random() < 0.4 else ((0, 0, 0), (255, 255, 255))
    return single(np.where(is_inked, *np.reshape(colours, (2, 3, 1, 1))) / 255)


def code(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return a matrix code or bars, with modules from one pixel wide."""
    width = rng.choice([1, 1, 2, 3, 4, log_uniform(rng, 1.3, 8)])
    height = width * rng.choice([1, 1, 1, 3, 200])
    modules = rng.random((int(size / height) + 1, int(size / width) + 1)) < rng.uniform(0.35, 0.65)
    places = np.arange(size)
    is_inked = modules[np.ix_((places / height).astype(int), (places / width).astype(int))]
    is_inside = np.abs(places - size / 2) < size * rng.uniform(0.2, 0.8)
    planes = _printed(rng, is_inked & is_inside & is_inside[:, None])
    return ndimage.gaussian_filter(planes, (0, *[rng.choice([0, 0, 0.25 * width])] * 2))


def halftone(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return a picture in ink and paper alone: through a screen, dithered, or thresholded."""
    grey, style = pictures.photograph(rng, photos, size, log_uniform(rng, 0.5, 3))[1], rng.random()
    if style < 0.25:
        return _printed(rng, ~np.asarray(Image.fromarray(np.uint8(255 * grey)).convert("1")))
    if style < 0.45:
        grey = textures.any_texture(rng, photos, size)[1]
        return _printed(rng, grey < np.quantile(grey, rng.uniform(0.15, 0.85)))
    angle, period = rng.choice([0, np.pi / 4, rng.uniform(0, np.pi)]), log_uniform(rng, 2.2, 9)
    rows, columns = np.indices((size, size)) * 2 * np.pi / period
    dots = sum(np.cos(rows * np.cos(a) + columns * np.sin(a)) for a in (angle, angle + np.pi / 2))
    ragged = rng.choice([0, rng.uniform(0, 0.15)]) * rng.standard_normal(grey.shape)
    return _printed(rng, grey + ragged < 0.5 + dots / 4)


def class_map(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return land cover, labelled objects or levels: a few values, with ragged borders."""
    count, style = int(log_uniform(rng, 2, 24)), rng.random()
    if style < 0.45:
        fineness, cells = log_uniform(rng, 0.05, 1.5), int(log_uniform(rng, 3, 40))
        scores = [
            smooth_field(rng, size, cells)
            + fineness * smooth_field(rng, size, int(size / rng.uniform(1, 3)))
            + rng.normal(0, 0.7)
            for _ in range(min(count, 9))
        ]
        classes = np.argmax(scores, axis=0)
    elif style < 0.8:
        grey = pick(rng, {textures.far_away: 2, textures.material: 1})(rng, photos, size)[1]
        grey = ndimage.gaussian_filter(grey, rng.choice([0, 0.7, 2]))
        classes = np.digitize(grey, np.quantile(grey, np.sort(rng.random(count))))
    else:
        blobs = smooth_field(rng, size, int(log_uniform(rng, 8, 60))) > rng.uniform(0, 1.2)
        classes = ndimage.label(blobs)[0]
    colours = single([any_colour(rng) for _ in range(classes.max() + 1)]) / 255
    if rng.random() < 0.35:  # the classes' own numbers
        colours = single(rng.permutation(len(colours))[:, None] % 256 * np.ones(3) / 255)
    planes = colours[classes].transpose(2, 0, 1)
    if rng.random() < 0.15:
        planes = planes * (ndimage.morphological_gradient(classes, 2) == 0)
    return planes


def raster_plot(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return data through a table of colours, in cells of any size, perhaps with a gap around."""
    cells = [max(4, round(size / log_uniform(rng, 1, 8)))] * 2
    cells[1] = cells[1] if rng.random() < 0.7 else max(4, round(size / log_uniform(rng, 2, 9)))
    values = pick(rng, {textures.relief: 1, textures.far_away: 1})(rng, photos, 96)[1]
    values = np.pad(values, (0, size), "symmetric")[: cells[0], : cells[1]]
    values = ((values - values.min()) / (np.ptp(values) + 1e-6)) ** log_uniform(rng, 0.7, 4)
    planes = _colour_table(rng, values)
    if max(cells) < size / 2.5 and rng.random() < 0.3:
        planes = rng.random(planes.shape)
    planes = pictures.resized(planes, size, Image.Resampling.NEAREST)
    is_shown = smooth_field(rng, size, 4) > rng.choice([-9, rng.uniform(-1, 0.5)])
    return np.where(is_shown, planes, single(rng.random()))


def shaded(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return an icon or a diagram: smooth ramps of colour, with outlines."""
    rows, columns = np.indices((size, size)) / size - 0.5
    planes = np.zeros((3, size, size))
    for layer in range(rng.integers(2, 7)):
        terms = rng.normal(0, rng.uniform(0.1, 1.2), (3, 3))
        ramp = rng.random((3, 1, 1)) + np.tensordot(terms, [rows, columns, rows * columns], 1)
        field = smooth_field(rng, size, int(rng.integers(2, 6))) - rng.uniform(0, 1)
        inside = field / (np.hypot(*np.gradient(field)) + 1e-6) if layer else np.inf
        outline = rng.choice([0, rng.random()]) * np.clip(1.2 - np.abs(inside), 0, 1)
        planes += np.clip(inside + 0.5, 0, 1) * (ramp.clip(0, 1) - planes)
        planes *= 1 - outline
    return single(planes)


def ink(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    draw = pick(rng, {drawings.text: 1, drawings.bitmap_text: 0.6, drawings.line_art: 1.2})
    planes = draw(rng, size)
    if rng.random() < 0.3:  # in crayon or chalk
        paper = np.median(planes, axis=(1, 2), keepdims=True)
        return np.where(rng.random((size, size)) < rng.uniform(0.1, 0.5), paper, planes)
    return planes


_GRAPHICS = {
    screen: 0.22,
    chart: 0.19,
    crowded_chart: 0.12,
    sprites: 0.16,
    code: 0.13,
    halftone: 0.08,
    class_map: 0.16,
    ink: 0.14,
    shaded: 0.1,
    raster_plot: 0.14,
}


def any_graphic(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Some were scaled afterwards, as for a manual."""
    drawn = max(64, round(size * rng.choice([1, log_uniform(rng, 0.6, 1.7)], p=[0.7, 0.3])))
    picture = pick(rng, _GRAPHICS)(rng, photos, drawn)
    return pictures.resized(picture, size, pick(rng, RESAMPLINGS)).clip(0, 1)
