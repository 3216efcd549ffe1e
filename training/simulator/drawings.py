"""Synthetic pictures of what photographs lack: text, line art, stars, cells and regular texture.

Each function returns float32 ``(3, size, size)`` in 0-1.
"""

import string
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

Choice = TypeVar("Choice")

GLYPHS = list(
    string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + " " * 18 + ".,-("
)


def single(values: ArrayLike) -> np.ndarray:
    return np.asarray(values, np.float32)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng: Generator, shares: dict[Choice, float]) -> Choice:
    weights = np.array(list(shares.values()))
    return list(shares)[rng.choice(len(shares), p=weights / weights.sum())]


def to_planes(picture: Image.Image) -> np.ndarray:
    return np.asarray(picture, np.float32).transpose(2, 0, 1) / 255


def smooth_field(rng: Generator, size: int, cells: int) -> np.ndarray:
    """Return a random surface of about unit variance, with `cells` bumps along a side."""
    coarse = Image.fromarray(rng.standard_normal((cells, cells), np.float32))
    return np.asarray(coarse.resize((size, size), Image.Resampling.BICUBIC))


def any_colour(rng: Generator) -> tuple[int, ...]:
    saturation = rng.choice([0, 0.3, 1])
    mixed = saturation * rng.random(3) + (1 - saturation) * rng.random()
    return tuple(int(255 * value) for value in mixed)


def ink_and_paper(rng: Generator) -> tuple[tuple[int, ...], tuple[int, ...]]:
    if rng.random() < 0.5:
        return any_colour(rng), any_colour(rng)
    dark, light = (int(rng.choice([0, 30])),) * 3, (int(rng.choice([255, 225])),) * 3
    return (dark, light) if rng.random() < 0.7 else (light, dark)


def text(rng: Generator, size: int) -> np.ndarray:
    ink, paper = ink_and_paper(rng)
    page = Image.new("RGB", (size, size), paper)
    pen = ImageDraw.Draw(page)
    pen.fontmode = "1" if rng.random() < 0.3 else "L"
    height = int(log_uniform(rng, 9, 44))
    font, stroke = ImageFont.load_default(height), int(height > 18 and rng.random() < 0.4)
    for top in range(-4, size, int(height * rng.uniform(1.05, 1.8))):
        line = "".join(rng.choice(GLYPHS, int(rng.uniform(1.2, 3) * size / height)))
        pen.text((-3, top), line, ink, font, stroke_width=stroke)
    if rng.random() < 0.3:
        page = page.rotate(rng.normal(0, 8), Image.Resampling.BICUBIC, fillcolor=paper)
    return to_planes(page)


def bitmap_text(rng: Generator, size: int) -> np.ndarray:
    """Return made-up letters of one-pixel strokes, as on a screen or a fax."""
    ink, paper = ink_and_paper(rng)
    width, height = int(rng.integers(5, 10)), int(rng.integers(7, 14))
    cell = (width + int(rng.integers(2)), height + int(rng.integers(1, 8)))
    alphabet = np.zeros((24, cell[1], cell[0]), bool)
    for index in range(20):
        glyph = Image.new("1", cell)
        corners = rng.choice([0, 0.25, 0.5, 1], (rng.integers(3, 8), 2), p=[0.35, 0.1, 0.2, 0.35])
        for previous, corner in pairwise(corners):
            if rng.random() < 0.7:  # most strokes are upright or level
                axis = rng.integers(2)
                corner[axis] = previous[axis]
        points = np.rint(corners * [width - 2, height - 1]).ravel().tolist()
        ImageDraw.Draw(glyph).line(points, 1)
        alphabet[index] = glyph
    if rng.random() < 0.4:
        alphabet |= np.roll(alphabet, 1, axis=2)
    letters = alphabet[rng.integers(24, size=(size // cell[1] + 1, size // cell[0] + 1))]
    inked = np.block([list(line) for line in letters])[:size, :size]
    return (np.where(inked, *np.reshape([ink, paper], (2, 3, 1, 1))) / 255).astype(np.float32)


def line_art(rng: Generator, size: int) -> np.ndarray:
    ink, paper = ink_and_paper(rng)
    zoom = int(rng.choice([1, 2, 3]))
    page = Image.new("RGB", (size * zoom, size * zoom), paper)
    pen = ImageDraw.Draw(page)
    one_ink = rng.random() < 0.5
    for _ in range(int(log_uniform(rng, 6, 70))):
        points = rng.uniform(-0.1, 1.1, (2, 2)) * size * zoom
        colour, width = ink if one_ink else any_colour(rng), int(log_uniform(rng, 1, 4) * zoom)
        shape = rng.choice(["line", "line", "rectangle", "ellipse"])
        if shape == "line":
            pen.line(points.ravel().tolist(), colour, width)
        else:
            fill = any_colour(rng) if rng.random() < 0.15 else None
            getattr(pen, shape)(np.sort(points, axis=0).ravel().tolist(), fill, colour, width)
    return to_planes(page.reduce(zoom))


def dead_leaves(rng: Generator, size: int) -> np.ndarray:
    page = Image.new("RGB", (2 * size, 2 * size), any_colour(rng))
    pen = ImageDraw.Draw(page)
    palette = [any_colour(rng) for _ in range(40)]
    radii = log_uniform(rng, 3, 16) / np.sqrt(rng.uniform(0.003, 1, 900))
    for radius in radii:
        x, y = rng.uniform(0, 2 * size, 2)
        fill = palette[rng.integers(len(palette))]
        if rng.random() < 0.5:
            pen.ellipse([x - radius, y - radius, x + radius, y + radius], fill)
        else:
            pen.regular_polygon((x, y, radius), int(rng.integers(3, 6)), rng.uniform(0, 90), fill)
    return to_planes(page.reduce(2))


def stars(rng: Generator, size: int) -> np.ndarray:
    sky = np.zeros((3, size, size), np.float32)
    count = int(log_uniform(rng, 15, 1200))
    rows, columns = rng.integers(size, size=(2, count))
    sky[:, rows, columns] = (rng.pareto(1.3, count) + 0.3) * rng.uniform(0.6, 1, (3, count))
    blur = log_uniform(rng, 0.45, 2.5)
    sky = ndimage.gaussian_filter(sky, (0, blur, blur)) * blur**2 * log_uniform(rng, 0.4, 3)
    glow = np.exp(0.6 * smooth_field(rng, size, 4)) * log_uniform(rng, 0.005, 0.15)
    return np.clip(sky + glow, 0, 1)


def galaxy(rng: Generator, size: int) -> np.ndarray:
    """Return a glow full of unresolved stars, in linear light that far exceeds 1."""
    rows, columns = np.indices((size, size)) - rng.uniform(0.2, 0.8, (2, 1, 1)) * size
    radius = np.hypot(rows, columns * rng.uniform(0.6, 1.6)) / (size * log_uniform(rng, 0.06, 0.5))
    glow = np.exp(0.3 * smooth_field(rng, size, 8) - radius) * log_uniform(rng, 3, 200)
    crowd = log_uniform(rng, 0.05, 5)
    points = glow * rng.gamma(crowd, 1 / crowd, glow.shape)
    points += (rng.random(glow.shape) < log_uniform(rng, 3e-4, 0.01)) * rng.exponential(
        300, glow.shape
    )
    light = 1 + ndimage.gaussian_filter(points, log_uniform(rng, 0.8, 2.5))
    return single(light ** rng.uniform(0.85, 1.15, (3, 1, 1)))


def crowded_stars(rng: Generator, size: int) -> np.ndarray:
    """Return a field with no empty sky, in linear light that far exceeds 1."""
    width, wings = log_uniform(rng, 0.5, 2.4), rng.choice([0, rng.uniform(0, 0.5)])
    # It takes more of the sharp ones to cover the sky.
    density = log_uniform(rng, 0.02 * max(1, 0.9 / width) ** 3, 0.6)
    sky, count = np.zeros((size, size)), int(size**2 * density)
    fluxes = np.minimum(rng.pareto(rng.uniform(0.9, 2), count) + 1, 3000)
    np.add.at(sky, tuple(rng.integers(size, size=(2, count))), fluxes)
    sky = ndimage.gaussian_filter(sky, width) + wings * ndimage.gaussian_filter(sky, 2.5 * width)
    sky = sky / np.median(sky) + log_uniform(rng, 0.1, 5)
    return single(sky ** rng.uniform(0.9, 1.1, (3, 1, 1)))


def density_map(rng: Generator, size: int) -> np.ndarray:
    """Return atoms as a crystallographer sees them: blobs at a limited resolution, with ripples."""
    envelope = smooth_field(rng, size, int(rng.integers(3, 24))) > rng.uniform(-2, 0.6)
    atoms = (rng.random((size, size)) < log_uniform(rng, 0.004, 0.05)) * envelope
    radius = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size))
    limit = log_uniform(rng, 0.1, 0.35)
    response = np.exp(-rng.uniform(0.5, 5) * (radius / limit) ** 2) * (radius < limit)
    spectrum = np.fft.rfft2(atoms * rng.gamma(3, 1, atoms.shape) + 1e-3 * rng.random(atoms.shape))
    return np.tile(single(np.fft.irfft2(spectrum * response, atoms.shape)), (3, 1, 1))


def terrain(rng: Generator, size: int) -> np.ndarray:
    """Return a surface whose slopes dwarf its roughness: land, a smooth field, or fringes."""
    side, stretch = 2 * size, np.exp(rng.choice([0, 0.3]) * rng.normal())
    radius = np.hypot(np.fft.fftfreq(side)[:, None] * stretch, np.fft.rfftfreq(side) / stretch)
    if rng.random() < 0.65:
        response = (radius + log_uniform(rng, 0.002, 0.02)) ** -rng.uniform(1.55, 2.4)
    else:
        response = np.exp(-20 * (log_uniform(rng, 5, 16) * radius) ** 2)
    spectrum = np.fft.rfft2(rng.standard_normal((side, side))) * response
    ground = np.fft.irfft2(spectrum, (side, side))[:size, :size]
    ground = (ground - ground.mean()) / ground.std()
    style = rng.random()
    if style < 0.15:  # ridges and valleys
        ground = np.abs(ground) * rng.choice([-1, 1])
    elif style < 0.3:
        ground = np.sin(smooth_field(rng, size, int(rng.integers(2, 6))) * log_uniform(rng, 3, 25))
    return np.tile(single(ground), (3, 1, 1))


def phantom(rng: Generator, size: int) -> np.ndarray:
    """Return smooth ellipses, as of organs, particles or fields."""
    page = Image.new("RGB", (2 * size, 2 * size), any_colour(rng))
    for _ in range(int(log_uniform(rng, 4, 80))):
        centre = rng.uniform(0, 2 * size, 2)
        radii = (
            size * log_uniform(rng, 0.03, 0.5) * np.exp(rng.choice([0, 0.3]) * rng.normal(size=2))
        )
        ImageDraw.Draw(page).ellipse([*(centre - radii), *(centre + radii)], any_colour(rng))
    width = rng.choice([0, rng.uniform(0.4, 1.5)])
    picture = ndimage.gaussian_filter(to_planes(page.reduce(2)), (0, width, width))
    shading = rng.choice([0, 0.06]) * smooth_field(rng, size, int(rng.integers(3, 9)))
    return single(np.clip(0.5 + rng.uniform(0.3, 1) * (picture - 0.5) + shading, 0, 1))


def cells(rng: Generator, size: int) -> np.ndarray:
    """Return mottled blobs or filaments on a dark ground, as under a fluorescence microscope."""
    stains = []
    for _ in range(2):
        field = smooth_field(rng, size, int(log_uniform(rng, 5, 40)))
        filaments = np.exp(-((field / log_uniform(rng, 0.04, 0.3)) ** 2))
        shape = filaments if rng.random() < 0.5 else field > rng.uniform(0, 1.3)
        mottle = rng.uniform(0.1, 0.5) * smooth_field(rng, size, int(log_uniform(rng, 15, 90)))
        stain = shape * np.exp(mottle + 0.6 * smooth_field(rng, size, 5))
        stains.append(ndimage.gaussian_filter(stain, log_uniform(rng, 0.7, 2.5)))
    picture = np.tensordot(rng.uniform(0, 0.4, (3, 2)), stains, 1) + log_uniform(rng, 0.002, 0.06)
    return np.clip(picture, 0, 1).astype(np.float32)


def _grating(rng: Generator, size: int) -> np.ndarray:
    rows, columns = np.mgrid[:size, :size].astype(np.float32)
    angle = rng.uniform(0, np.pi) if rng.random() < 0.8 else 0.0
    period, warp = log_uniform(rng, 2.4, 18), rng.choice([0, 1, 3, 7])
    sharpness = log_uniform(rng, 0.3, max(0.4, period / 3))
    pattern = np.zeros((size, size), np.float32)
    for turn in range(rng.choice([1, 1, 2])):
        direction = angle + turn * np.pi / 2
        distance = rows * np.sin(direction) + columns * np.cos(direction)
        wave = np.sin((distance + warp * smooth_field(rng, size, 6)) * 2 * np.pi / period)
        pattern += np.tanh(sharpness * (wave + rng.uniform(-0.5, 0.5))) / np.tanh(sharpness)
    return pattern - pattern.mean()


def _repeated_motif(rng: Generator, size: int) -> np.ndarray:
    height, width = rng.integers(3, 17, 2)
    motif = ndimage.gaussian_filter(rng.standard_normal((height, width)), 0.9, mode="wrap")
    motif = np.tanh(motif / motif.std() * rng.uniform(0.5, 3))
    return np.tile(motif - motif.mean(), (size // height + 1, size // width + 1))[:size, :size]


def with_regular_texture(rng: Generator, picture: np.ndarray) -> np.ndarray:
    """Weave stripes, checks and repeated motifs into patches of a picture."""
    size = picture.shape[-1]
    regions = np.argmax([smooth_field(rng, size, 4) for _ in range(4)], axis=0)
    woven = 0.1 + 0.8 * picture
    for region in range(3):
        pattern = (_grating if rng.random() < 0.8 else _repeated_motif)(rng, size)
        tint = 1 + rng.choice([0.1, 0.7]) * rng.standard_normal((3, 1, 1))
        woven += (regions == region) * pattern * tint * log_uniform(rng, 0.03, 0.3)
    return np.clip(woven, 0, 1)


def gradient(rng: Generator, size: int) -> np.ndarray:
    """Return an empty scene, so that pure noise is among what the networks see."""
    slope = rng.choice([0, 0.02, 0.15]) * smooth_field(rng, size, 3)
    return np.clip(rng.uniform(0.1, 0.9, (3, 1, 1)) + slope, 0, 1).astype(np.float32)
