"""Scenes that are easily misjudged: detail that looks like noise, and noise that hides."""

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training.simulator import drawings, graphics, pictures, scenes, sensors, spectra, textures
from training.simulator.drawings import log_uniform, pick, single, smooth_field
from training.simulator.pictures import Photos, in_channels
from training.simulator.scenes import Scene, saved

_LEVEL = 1 / 255
# Some clean textures have more than 8 bits, so that many values are no sign of noise.
_DEEP_SHARE = 0.08


def _without_noise(rng: Generator, clean: np.ndarray, jpeg_share: float) -> Scene:
    stored = sensors.jpeg(rng, clean, 1) if rng.random() < jpeg_share else sensors.eight_bit(clean)
    return Scene("none", stored, stored)


def _with_white(rng: Generator, clean: np.ndarray, least: float, most: float) -> Scene:
    sigma = log_uniform(rng, least, most) * _LEVEL
    noisy = clean + sigma * sensors.normal(rng, clean.shape)
    return Scene("white", clean, sensors.eight_bit(noisy) if rng.random() < 0.4 else noisy, sigma)


def _texture(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    return single(pictures.recolour(rng, textures.any_texture(rng, photos, size)))


def clean_texture(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    clean = in_channels(rng, _texture(rng, photos, size), channels)
    if rng.random() < _DEEP_SHARE:
        return Scene("none", clean, clean)
    return _without_noise(rng, clean, 0.25)


def noisy_texture(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    picture = _texture(rng, photos, size)
    if rng.random() < 0.3:
        return scenes.exposed(rng, picture, channels)
    clean = _without_noise(rng, in_channels(rng, picture, channels), 0.25).clean
    return _with_white(rng, clean, 1.6, 30)


def landscape(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return fine ground beside smooth things, with so little noise that it is best left."""
    clean = in_channels(rng, textures.ground_with_things(rng, photos, size), channels)
    faint = rng.choice([0, rng.uniform(0, 1.2)]) * _LEVEL * sensors.normal(rng, clean.shape)
    return _without_noise(rng, clean + faint, 0.3)


def busy_photograph(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return foliage or gravel as the web has it: shrunk, vivid, sharpened, and often a JPEG."""
    draw = pick(rng, {textures.far_away: 0.5, textures.grains: 0.2, textures.material: 0.3})
    pictures_drawn = [single(draw(rng, photos, size)) for _ in range(2)]
    picture = max(pictures_drawn, key=lambda each: np.median(np.abs(np.diff(each[1, ::4]))))
    soft = ndimage.gaussian_filter(picture, (0, *[rng.uniform(0.6, 4)] * 2))
    detail = picture - soft
    picture = soft + detail * np.clip(log_uniform(rng, 0.05, 0.2) / (detail.std() + 1e-3), 1, 3)
    grey = picture.mean(axis=0)
    picture = (grey + rng.uniform(1, 1.8) * (picture - grey)).clip(0, 1)[rng.permutation(3)]
    image = Image.fromarray(np.rint(255 * picture).astype(np.uint8).transpose(1, 2, 0))
    if rng.random() < 0.65:
        image = pictures.compressed(image, int(rng.integers(72, 96)), int(rng.choice([0, 2, 2])))
    stored = sensors.eight_bit(in_channels(rng, drawings.to_planes(image), channels))
    return Scene("none", stored, stored)


def layered(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return fine noise with another beneath it that is wide, striped or a ripple."""
    scene = pick(rng, {scenes.photons: 1, scenes.white: 1})(rng, photos, channels, size)
    noise = scene.noisy - scene.clean
    if (style := rng.random()) < 0.3:  # a ripple, as from the mains
        phases = np.tensordot(
            rng.normal(0, log_uniform(rng, 0.2, 1.5), 2), np.indices((size, size)), 1
        )
        wide = np.sin(phases) * noise.std() * log_uniform(rng, 0.3, 2)
    elif style < 0.6:
        rows, columns = sensors.normal(rng, (2, size))
        wide = rows[:, None] + rng.choice([0, rng.random()]) * columns
        wide = (wide.T if rng.random() < 0.5 else wide) * noise.std() * log_uniform(rng, 0.15, 1)
    else:
        wide = ndimage.gaussian_filter(noise, (0, *[log_uniform(rng, 0.6, 3)] * 2))
        wide *= noise.std() / (wide.std() + 1e-9) * log_uniform(rng, 0.2, 1.2)
    return Scene("camera", scene.clean, single(scene.noisy + wide))


def faint_specimen(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return fibres or cells that barely rise from an sCMOS sensor's noise, in whole counts."""
    draw = pick(rng, {drawings.line_art: 0.4, drawings.cells: 0.3, drawings.stars: 0.1, None: 0.2})
    picture = draw(rng, size) if draw else textures.fibres(rng, photos, size)
    light = ndimage.gaussian_filter(
        in_channels(rng, single(picture), channels), (0, *[rng.uniform(0.8, 2)] * 2)
    )
    light = np.abs(light - np.median(light))
    light = light * log_uniform(rng, 0.3, 2) / (light.std() + 1e-6)
    light = light + rng.uniform(0, 1) * smooth_field(rng, size, 3)
    uneven = np.exp(rng.uniform(0, 0.5) * sensors.normal(rng, (size, size)))
    uneven *= 1 + rng.uniform(0, 4) * (rng.random((size, size)) < log_uniform(rng, 0.002, 0.03))
    level = np.sqrt(uneven**2 + rng.uniform(0, 0.3) * light.clip(0))
    rows, columns = rng.uniform(0, 0.2, (2, 1)) * sensors.normal(rng, (2, size))
    noise = level * sensors.normal(rng, light.shape) + rows[:, None] + columns
    sigma = log_uniform(rng, 1.5, 14)
    clean = single(100 + sigma * light)
    return Scene("camera", clean, single(np.rint(clean + sigma * noise / noise.std())))


def puncta(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return small spots on a specimen, in noise whose grains are nearly as wide as they are."""
    ground = scenes.specimen(rng, photos, channels, size, 0.6)
    ground = ndimage.gaussian_filter(ground, (0, *[log_uniform(rng, 0.7, 4)] * 2))
    points, count = np.zeros((size, size)), int(log_uniform(rng, 15, 200))
    points[*rng.integers(size, size=(2, count))] = rng.lognormal(0, 0.35, count)
    width, sigma = log_uniform(rng, 0.9, 2.2), log_uniform(rng, 0.015, 0.2)
    spots = ndimage.gaussian_filter(points, width) * 2 * np.pi * width**2
    colour = rng.uniform(0.4, 1, (channels, 1, 1))
    clean = single(ground + log_uniform(rng, 3.5, 10) * sigma * spots * colour)
    noise = sensors.normal(rng, clean.shape)
    if rng.random() < 0.35:  # as after a shift by a part of a pixel
        for axis in (1, 2):
            noise = noise + rng.uniform(0.2, 1) * np.roll(noise, 1, axis)
    else:
        noise = ndimage.gaussian_filter(noise, (0, *[rng.uniform(0.4, 0.9)] * 2))
    return Scene("camera", clean, single(clean + noise * sigma / noise.std()))


def posterised(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a noisy photograph in so few values that it could be a map of classes."""
    clean = in_channels(rng, scenes.any_picture(rng, photos, size, soft=0.3), channels)
    steps = int(log_uniform(rng, 4, 24))
    noisy = np.rint(clean * steps + rng.uniform(0.3, 1.2) * sensors.normal(rng, clean.shape))
    return Scene("camera", clean, single(noisy.clip(0, steps) / steps))


def clean_graphic(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    clean = in_channels(rng, graphics.any_graphic(rng, photos, size), channels)
    return _without_noise(rng, clean, 0.15)


def noisy_graphic(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    picture = graphics.any_graphic(rng, photos, size)
    if rng.random() < 0.4:  # a scan, or a photograph of a page
        soft = ndimage.gaussian_filter(picture, (0, *[rng.uniform(0.4, 1.2)] * 2))
        return scenes.exposed(rng, 0.05 + 0.85 * soft, channels)
    return _with_white(rng, in_channels(rng, picture, channels), 2, 50)


def busy_in_part(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return fine detail beside plain ground, under faint noise that only the ground shows."""
    draw = pick(rng, {_texture: 1, graphics.any_graphic: 0.6, graphics.crowded_chart: 0.4})
    ground = rng.choice([0, 1]) if rng.random() < 0.4 else graphics.shaded(rng, photos, size)
    inside = smooth_field(rng, size, int(rng.integers(2, 7))) - rng.uniform(-0.8, 0.6)
    cover = np.clip(inside * log_uniform(rng, 2, 50), 0, 1)
    picture = single(ground + cover * (draw(rng, photos, size) - ground))
    return _with_white(rng, in_channels(rng, picture, channels), 1.8, 14)


def starry(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a crowded field as it is published: stretched, perhaps shrunk, and in 8 bits."""
    drawn = round(size * rng.choice([1, rng.uniform(1, 2.2)]))
    draw = pick(rng, {drawings.crowded_stars: 0.75, drawings.galaxy: 0.25})
    light = pictures.resized(draw(rng, drawn), size, Image.Resampling.BOX)
    light = light - np.quantile(light, 0.001) * rng.random()
    light = (light / np.quantile(light, rng.uniform(0.97, 0.9999))).clip(0, 1)
    clean = in_channels(rng, single(light ** rng.uniform(0.4, 1)), channels)
    return _without_noise(rng, clean, 0.2) if rng.random() < 0.7 else _with_white(rng, clean, 2, 12)


def survey_field(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a crowded field as a survey stores it: in linear light, behind clouds of dust."""
    stars = drawings.crowded_stars(rng, size)
    dust, glow = (np.exp(rng.uniform(0, 0.7) * smooth_field(rng, size, n)) for n in (5, 3))
    light = (stars - stars.min()) * dust + rng.uniform(0, 2) * glow
    clean = in_channels(rng, single(light.clip(max=log_uniform(rng, 15, 1000))), channels)
    if rng.random() < 0.3:
        return Scene("none", clean, clean)
    sigma = float(np.median(np.abs(np.diff(clean)))) * log_uniform(rng, 0.05, 1)
    return Scene("white", clean, single(clean + sigma * sensors.normal(rng, clean.shape)), sigma)


def deep_sky(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a few stars on a dark sky, whose noise was resampled and stretched for print."""
    light = pick(rng, {drawings.stars: 0.6, drawings.galaxy: 0.4})(rng, size)
    light = ((light - light.min()) / np.ptp(light)) ** rng.uniform(0.6, 1.5)
    sigma = log_uniform(rng, 2, 9) * _LEVEL
    clean = in_channels(rng, single(light + sigma * rng.uniform(1, 6)), channels).clip(0, 1)
    noise = sensors.normal(rng, clean.shape) + rng.uniform(0, 2) * sensors.normal(rng, (size, size))
    noise = ndimage.gaussian_filter(noise, (0, *[rng.uniform(0.3, 1)] * 2))
    return saved(rng, Scene("camera", clean, single(clean + noise * sigma / noise.std())), 0.5)


def random_field(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a picture that is smooth at random all over, as tissue or foam is, in fine noise."""
    field = ndimage.gaussian_filter(sensors.normal(rng, (size, size)), log_uniform(rng, 1.8, 7))
    field = np.tanh(field / field.std() * rng.choice([0.01, 0.01, rng.uniform(0.2, 1)]))
    tint = rng.uniform(0.6, 1, (channels, 1, 1))
    clean = single(0.5 + 0.11 * tint * field / field.std())
    sigma = 0.11 / log_uniform(rng, 1.5, 12)
    level = sigma * np.sqrt(2 * clean.clip(0.02)) if (is_light := rng.random() < 0.3) else sigma
    noisy = single(clean + level * sensors.normal(rng, clean.shape))
    return Scene("poisson", clean, noisy) if is_light else Scene("white", clean, noisy, sigma)


def stippled(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a plot whose dots are single pixels. Unlike photons, they do not add up."""
    ink, paper = (single(each)[:, None, None] / 255 for each in graphics.ink_and_paper(rng))
    cover, count = np.zeros((size, size)), int(size**2 * log_uniform(rng, 0.01, 0.2))
    gap = int(log_uniform(rng, 15, size))
    cover[rng.integers(gap) :: gap] = cover[:, rng.integers(gap) :: gap] = rng.uniform(0.1, 1)
    spread = rng.uniform(0.08, 0.3) * rng.normal(np.eye(2), 0.6)
    places = size * (rng.uniform(0.3, 0.7, 2) + rng.standard_normal((count, 2)) @ spread)
    cover[*places[((places >= 0) & (places < size)).all(axis=1)].astype(int).T] = 1
    clean = in_channels(rng, single(paper + cover * (ink - paper)), channels)
    return _without_noise(rng, clean, 0)


def relief_map(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return heights or densities that are rough at every scale, often in whole units."""
    finest, fall = log_uniform(rng, 2, 7), rng.uniform(1.4, 2.6)
    octaves = np.array(
        [smooth_field(rng, size, max(2, int(size / finest / 2**n))) for n in range(6)]
    )
    octaves = rng.choice([-1, 1]) * np.abs(octaves) if rng.random() < 0.7 else octaves
    weights = fall ** np.minimum(np.arange(6), rng.integers(2, 6))
    mountains = np.exp(rng.uniform(0, 0.7) * np.tanh(octaves[4] + octaves[5]))
    heights = mountains * np.tensordot(weights[:4], octaves[:4], 1) + np.tensordot(
        weights[4:], octaves[4:], 1
    )
    if rng.random() < 0.25:
        heights = drawings.terrain(rng, size)[0]
    heights = heights / np.median(np.abs(np.diff(heights))) * log_uniform(rng, 2, 40)
    stored = single(np.rint(heights) if rng.random() < 0.7 else heights)[None]
    return Scene("none", stored, stored)


def _large_shapes(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return organs, a depth map, a vignette or the steps between amplifiers, of unit range."""
    style = rng.random()
    if style < 0.4:
        return drawings.phantom(rng, size)
    if style < 0.55:
        photo = pictures.photograph(rng, photos, size, log_uniform(rng, 1, 4))
        return ndimage.gaussian_filter(photo, (0, *[rng.uniform(1, 3)] * 2))
    rows, columns = np.indices((size, size)) / size - rng.random((2, 1, 1))
    parts = [
        rows,
        columns,
        rows**2 + columns**2,
        smooth_field(rng, size, int(rng.integers(2, 6))) / 4,
        np.floor(columns * rng.uniform(1, 4)) / 2,
        smooth_field(rng, size, 4) > 0.7,
    ]
    weights = rng.standard_normal(len(parts)) * (rng.random(len(parts)) < 0.4)
    ground = np.tensordot(weights, parts, 1) + 0.01 * parts[rng.integers(2)]
    return single((ground - ground.min()) / np.ptp(ground) * rng.uniform(0.7, 1, (3, 1, 1)))


def wide_range(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return shapes that are hundreds of σ high, as in CT, depth maps and frames of 16 bits."""
    shapes = in_channels(rng, _large_shapes(rng, photos, size), channels)
    detail = in_channels(rng, scenes.any_picture(rng, photos, size, soft=0.5), channels)
    height = log_uniform(rng, 60, 3000 if rng.random() < 0.8 else 50000)
    clean = single(height * shapes + rng.choice([0, log_uniform(rng, 2, 30)]) * detail)
    style, noise = rng.random(), sensors.normal(rng, clean.shape)
    if style < 0.2:  # nothing but rounding
        stored = np.rint(255 * shapes) if rng.random() < 0.5 else single(height * shapes)
        return Scene("none", stored, stored)
    if style < 0.5:
        return Scene("white", clean, clean + noise, 1)
    if style < 0.65:
        level = (0.05 + shapes / (shapes.mean() + 1e-3)) ** rng.uniform(0.3, 1.5)
        return Scene("poisson", clean, single(clean + noise * level))
    if style < 0.85:
        noise = spectra.back_projected(rng, size)[0][None] + 0.1 * noise
    else:
        noise = ndimage.gaussian_filter(noise, (0, *[rng.uniform(0.4, 1.2)] * 2))
    if rng.random() < 0.4:  # air reads as the lowest value, or nearly
        noise = noise * np.where(shapes > np.quantile(shapes, rng.uniform(0.1, 0.5)), 1, 0.3)
    steps = log_uniform(rng, 1.5, 30)
    return Scene("camera", clean, single(np.rint((clean + noise / noise.std()) * steps) / steps))


def letterboxed(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a noisy picture between bars, or in a frame, that have next to no noise."""
    source = pick(rng, {scenes.white: 1, scenes.correlated: 1, scenes.grainy: 0.5})
    scene = pick(rng, {source: 0.6, scenes.from_camera: 0.4})(rng, photos, channels, size)
    places = np.abs(np.arange(size) / size - rng.uniform(0.4, 0.6))
    inside = (places < rng.uniform(0.22, 0.42))[:, None] & (places < rng.choice([1, 1, 0.4]))
    inside = inside.T if rng.random() < 0.3 else inside
    bars = np.full_like(scene.clean, rng.choice([0.06, 0.06, rng.random()]))
    if rng.random() < 0.4:  # captions
        captions = in_channels(rng, drawings.text(rng, size), channels)
        bars = np.where(smooth_field(rng, size, 3) > 0.6, captions, bars)
    faint = log_uniform(rng, 0.3, 2) * _LEVEL
    clean = np.where(inside, scene.clean, bars)
    noisy = np.where(inside, scene.noisy, bars + faint * sensors.normal(rng, bars.shape))
    level = np.where(inside, 1, min(1, faint / (np.std(scene.noisy - scene.clean) + 1e-6)))
    return saved(rng, Scene("camera", clean, noisy, level=single(level)), 0.5)


def single_photons(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a photomultiplier's frame: mostly black, with its own charge for each photon."""
    clean = scenes.specimen(rng, photos, channels, size, 0.6) + log_uniform(rng, 0.0005, 0.03)
    clean *= log_uniform(rng, 0.004, 3) / float(clean.mean())
    excess, gain = log_uniform(rng, 0.03, 1), log_uniform(rng, 2, 120)
    charge = rng.standard_gamma(rng.poisson(clean) / excess) * excess
    spill = rng.choice([0, rng.uniform(0, 0.5)]) * rng.random(charge.shape) * charge
    charge += np.roll(spill, 1, axis=2) - spill
    return Scene(
        "poisson",
        clean * gain,
        single(np.rint(charge * gain).clip(max=max(255, 4 * gain * clean.max()))),
    )
