"""Pictures full of fine detail that is not noise: materials, relief, weaves, fibres and grains.

Each function returns float32 ``(3, size, size)`` in about 0-1.
"""

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage

from training.simulator import drawings, pictures
from training.simulator.drawings import log_uniform, pick, single, smooth_field, to_planes
from training.simulator.pictures import Photos

# Renderers and cheap scalers skip pixels, which folds fine detail over into every band.
_SCALERS = {
    Image.Resampling.LANCZOS: 0.3,
    Image.Resampling.BICUBIC: 0.25,
    Image.Resampling.BOX: 0.15,
    Image.Resampling.NEAREST: 0.3,
}


def _scaled_crop(rng: Generator, photo: Image.Image, size: int, zooms: np.ndarray) -> np.ndarray:
    """Return a crop with a zoom for each axis. A picture that is too small is mirrored."""
    spans = np.maximum(np.rint(size / zooms).astype(int), 8)
    pixels = np.asarray(photo)
    lacking = [(0, max(0, span - side)) for span, side in zip(spans, pixels.shape)]
    pixels = np.pad(pixels, [*lacking, (0, 0)], "symmetric")
    top, left = (rng.integers(side - span + 1) for span, side in zip(spans, pixels.shape))
    crop = Image.fromarray(pixels[top : top + spans[0], left : left + spans[1]])
    scaler = pick(rng, _SCALERS) if zooms.max() <= 1 else Image.Resampling.BICUBIC
    return to_planes(crop.resize((size, size), scaler))


def _earthy_colour(rng: Generator) -> np.ndarray:
    tint = np.exp(rng.choice([0.03, 0.15, 0.4]) * rng.standard_normal((3, 1, 1)))
    return single(rng.uniform(0.2, 0.7) * tint)


def material(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    zoom = rng.choice([1, log_uniform(rng, 0.45, 1.8)], p=[0.3, 0.7])
    chosen = photos.materials[rng.integers(len(photos.materials))]
    picture = np.rot90(
        _scaled_crop(rng, chosen, size, np.full(2, zoom)), int(rng.integers(4)), (1, 2)
    )
    colour = picture.mean(axis=(1, 2), keepdims=True)
    contrast = min(log_uniform(rng, 0.8, 4), 0.22 / (picture.std(axis=(1, 2)).mean() + 1e-3))
    return (colour if rng.random() < 0.7 else _earthy_colour(rng)) + contrast * (picture - colour)


def far_away(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return the busiest of a few photographs, shrunk until its leaves are single pixels."""
    zooms = np.full(2, log_uniform(rng, 0.3, 0.8))
    chosen = (photos.scenes[at] for at in rng.integers(len(photos.scenes), size=3))
    crops = [_scaled_crop(rng, photo, size, zooms) for photo in chosen]
    return max(crops, key=lambda crop: np.median(np.abs(np.diff(crop[1, ::4]))))


def _heights(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    style = rng.random()
    if style < 0.35:
        return ndimage.gaussian_filter(material(rng, photos, size)[1], rng.uniform(0.4, 1.3))
    if style < 0.6:  # pebbles, scales or dents
        seeds = rng.random((size, size)) < log_uniform(rng, 0.004, 0.08)
        return rng.choice([-1, 1]) * ndimage.distance_transform_edt(~seeds) ** rng.uniform(1, 2)
    cells, fall = int(size / log_uniform(rng, 2, 6)), rng.uniform(1.2, 2.2)
    octaves = [smooth_field(rng, size, max(2, cells >> octave)) for octave in range(4)]
    creased = rng.choice([-1, 1]) * np.abs(octaves)
    return np.tensordot(fall ** np.arange(4), creased if rng.random() < 0.8 else octaves, 1)


def relief(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return a rough surface that is lit from one side."""
    heights = _heights(rng, photos, size)
    slopes = np.array(np.gradient(heights))
    slopes *= log_uniform(rng, 0.2, 1.5) / (slopes.std() + 1e-9)
    angle, low = rng.uniform(0, 2 * np.pi), rng.uniform(0.4, 1.3)
    facing = np.cos(low) + np.sin(low) * (np.sin(angle) * slopes[0] + np.cos(angle) * slopes[1])
    lit = (facing / np.sqrt(1 + np.square(slopes).sum(axis=0))).clip(0)
    hollows = heights - ndimage.gaussian_filter(heights, 4)
    lit *= 1 + rng.uniform(0, 0.5) * np.tanh(hollows / (hollows.std() + 1e-9))
    paint = material(rng, photos, size) if rng.random() < 0.5 else _earthy_colour(rng)
    ambient, gloss = rng.uniform(0.05, 1), rng.choice([0, rng.uniform(0, 0.5)])
    return paint * (ambient + lit) / (ambient + lit.mean()) + gloss * lit.clip(max=1) ** 12


def weave(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return cloth: a plain weave, a twill or a herringbone, of uneven threads."""
    side, angle = 2 * size, rng.choice([0, rng.normal(0, 0.05), rng.uniform(0, np.pi)])
    rows, columns = single(np.indices((side, side)))
    pitch, sag = 2 * log_uniform(rng, 1.3, 7), log_uniform(rng, 0.3, 5)
    down, across = (
        (rows * np.cos(turn) + columns * np.sin(turn) + sag * smooth_field(rng, side, 7))
        / (pitch * rng.uniform(0.85, 1.2))
        for turn in (angle, angle + np.pi / 2)
    )
    weft, warp = np.floor(down).astype(int), np.floor(across).astype(int)
    run, stripe = int(rng.choice([1, 1, 2, 2, 3])), int(rng.choice([4, 6, 10, 16, 10**6]))
    shift = np.abs(warp % (2 * stripe) - stripe)
    is_warp = (weft + shift) % (run + rng.choice([1, run])) < run
    roundness = np.abs(np.sin(np.pi * np.where(is_warp, across, down))) ** rng.uniform(0.3, 1.5)
    threads = np.exp(rng.uniform(0.02, 0.25) * rng.standard_normal((2, 997)))
    shade = np.where(is_warp, threads[0, warp % 997], threads[1, weft % 997])
    shade *= 1 - rng.uniform(0.2, 0.9) * (1 - roundness)
    shade *= np.exp(rng.uniform(0, 0.25) * smooth_field(rng, side, int(side / rng.uniform(2, 8))))
    first = _earthy_colour(rng)
    second = first * rng.uniform(0.3, 1) if rng.random() < 0.7 else _earthy_colour(rng)
    return pictures.resized(np.where(is_warp, first, second) * shade, size, pick(rng, _SCALERS))


def _shades(rng: Generator, count: int) -> np.ndarray:
    """Return 8-bit colours for things that lie on one another. The lower ones are in shadow."""
    depth = np.linspace(rng.uniform(0.2, 1), 1.2, count)[:, None]
    spread = rng.uniform(0.1, 0.5) * rng.standard_normal((count, 1))
    spread = spread + rng.choice([0.01, 0.05, 0.15]) * rng.standard_normal((count, 3))
    return (255 * _earthy_colour(rng).ravel() * depth * np.exp(spread)).clip(0, 255).astype(int)


def fibres(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return grass, fur, straw or felt."""
    side, length = 2 * size, log_uniform(rng, 5, 50)
    count = min(6000, int(side**2 / length * rng.uniform(0.2, 0.8)))
    starts = rng.integers(side, size=(2, count))
    angles = rng.uniform(0, np.pi) + rng.uniform(0, 1) * smooth_field(rng, side, 4)[*starts]
    angles = angles + log_uniform(rng, 0.1, 2) * rng.standard_normal(count)
    reach = length * rng.uniform(0.2, 0.8, count) * np.array([np.sin(angles), np.cos(angles)])
    colours, width = _shades(rng, count), int(rng.choice([1, 2, 2, 3, 4]))
    page = Image.new("RGB", (side, side), tuple(colours[:50].mean(axis=0).astype(int)))
    pen = ImageDraw.Draw(page)
    for ends, colour in zip(np.vstack([starts - reach, starts + reach]).T.tolist(), colours):
        pen.line(ends, tuple(colour), width)
    return to_planes(page.resize((size, size), pick(rng, _SCALERS)))


def grains(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return sand, gravel or foliage: small things, each with a shadow."""
    side, radius = 2 * size, log_uniform(rng, 1.5, 8)
    count = min(5000, int(side**2 / radius**2 * rng.uniform(0.2, 0.8)))
    centres = rng.uniform(0, side, (count, 2))
    radii = radius * np.exp(rng.normal(0, 0.35, (count, 1)) + rng.normal(0, 0.25, (count, 2)))
    boxes, colours = np.hstack([centres - radii, centres + radii]), _shades(rng, count)
    shadows = boxes + np.tile(rng.normal(0, 0.35 * radius, 2), 2)
    page = Image.new("RGB", (side, side), tuple(colours[:50].mean(axis=0).astype(int)))
    pen, dark = ImageDraw.Draw(page), (colours * rng.uniform(0.2, 0.9)).astype(int).tolist()
    for box, shadow, colour, shade in zip(boxes.tolist(), shadows.tolist(), colours.tolist(), dark):
        pen.ellipse(shadow, tuple(shade))
        pen.ellipse(box, tuple(colour))
    return to_planes(page.resize((size, size), pick(rng, _SCALERS)))


def lawn(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return ground that recedes, so that its detail is flattened and grows finer with distance."""
    ground = pick(rng, {material: 0.5, fibres: 0.3, grains: 0.2})(rng, photos, size)
    steps = np.linspace(log_uniform(rng, 1, 2.5), 1, size)[:, None] * log_uniform(rng, 0.7, 2)
    rows = np.cumsum(steps * log_uniform(rng, 1, 3), axis=0)
    columns = steps * (np.arange(size) - size / 2)
    places = np.broadcast_arrays(rows, columns + rng.uniform(0, 0.7) * rows)
    seen = np.array([ndimage.map_coordinates(p, places, order=1, mode="mirror") for p in ground])
    return ndimage.gaussian_filter(seen, (0, *[rng.choice([0, rng.uniform(0.3, 0.7)])] * 2))


_TEXTURES = {
    material: 0.4,
    far_away: 0.13,
    relief: 0.14,
    weave: 0.1,
    fibres: 0.06,
    grains: 0.06,
    lawn: 0.11,
}


def _sand(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return ground so fine that only its edges tell it from noise."""
    widths = rng.uniform(0, 0.7) * np.array([1, rng.uniform(1, 2.5)]) + [0, 0.25]
    fine = ndimage.gaussian_filter(rng.standard_normal((size, size)), widths)
    streaks = ndimage.gaussian_filter(rng.standard_normal((size, size)), (1, rng.uniform(1, 8)))
    nearness = np.linspace(rng.uniform(0.2, 1), 1, size)[:, None]
    detail = (fine / fine.std() + rng.uniform(0.1, 0.7) * streaks / streaks.std()) * nearness
    return _earthy_colour(rng) * (1 + log_uniform(rng, 0.04, 0.25) * detail)


def _poles(rng: Generator, size: int) -> np.ndarray:
    page = Image.new("1", (size, size))
    for _ in range(rng.integers(2, 8)):
        ends = rng.uniform(-0.1, 1.1, 4) * size
        ImageDraw.Draw(page).line(ends.tolist(), 1, int(log_uniform(rng, 6, 40)))
    return np.asarray(page)


def _beside_other_things(rng: Generator, photos: Photos, texture: np.ndarray) -> np.ndarray:
    """Texture stops at the edge of an object, where noise would go on."""
    size, style = texture.shape[-1], rng.random()
    if style < 0.3:
        shapes = drawings.pick(rng, {drawings.phantom: 0.6, drawings.line_art: 0.4})(rng, size)
        is_ground = np.abs(shapes[1] - np.median(shapes[1])) < 0.08
    elif style < 0.65:
        is_ground = ~_poles(rng, size)
    else:
        is_ground = smooth_field(rng, size, int(rng.integers(2, 6))) > rng.uniform(-1.2, 0.3)
    other = pictures.photograph(rng, photos, size, log_uniform(rng, 0.6, 3))
    if rng.random() < 0.15:
        other = material(rng, photos, size)
    other = other * rng.choice([1, log_uniform(rng, 0.15, 1)])
    share = ndimage.gaussian_filter(single(is_ground), rng.uniform(0.4, 1))
    return other + share * (texture - other)


def ground_with_things(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return a photograph whose lower part is grass or sand, with things that stand on it."""
    ground = single(pick(rng, {_sand: 0.65, lawn: 0.35})(rng, photos, size))
    beyond = pictures.photograph(rng, photos, size, log_uniform(rng, 0.6, 3))
    horizon = rng.choice([0, rng.uniform(0.2, 0.7)]) * size + 4 * smooth_field(rng, size, 5)
    ground = np.where(np.arange(size)[:, None] < horizon - 6, beyond, ground)
    return single(_beside_other_things(rng, photos, ground).clip(0, 1))


def any_texture(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    is_partial = rng.random() < 0.3
    draw = _sand if is_partial and rng.random() < 0.3 else pick(rng, _TEXTURES)
    picture = single(draw(rng, photos, size))
    if rng.random() < 0.4:
        picture = picture * np.exp(rng.uniform(0, 0.3) * smooth_field(rng, size, 4))
    if is_partial:
        picture = _beside_other_things(rng, photos, picture)
    if rng.random() < 0.25:
        soft = ndimage.gaussian_filter(picture, (0, *[rng.uniform(0.6, 1.5)] * 2))
        picture = picture + rng.uniform(0.2, 1.2) * (picture - soft)
    return single((picture.swapaxes(1, 2) if rng.random() < 0.3 else picture).clip(0, 1))
