"""Scenes from other instruments, and chains: a sensor, then a few steps of any kind."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, special

from training.simulator import drawings, processing, scenes, sensors, spectra
from training.simulator.drawings import log_uniform, pick, single
from training.simulator.pictures import Photos, in_channels
from training.simulator.scenes import Scene, any_picture, saved
from wpdenoise.core.colour import from_opponent
from wpdenoise.pictures.demosaic import colours_of, demosaic

_BAYER = np.array([[0, 1], [1, 2]])
_X_TRANS = np.array(
    [[int(c) for c in row] for row in ("110112", "112110", "201021", "112110", "110112", "021201")]
)


def _subject(rng: Generator, photos: Photos, channels: int, size: int) -> np.ndarray:
    """Return a photograph or a drawing; or now and then organs, which are smooth within."""
    if rng.random() < 0.15:
        return in_channels(rng, drawings.phantom(rng, size), channels)
    return in_channels(rng, any_picture(rng, photos, size, soft=0.25), channels)


def any_spectrum(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    clean = _subject(rng, photos, channels, size)
    noise = spectra.coloured(rng, clean.shape)
    if channels == 3 and rng.random() < 0.4:
        noise[1:] *= log_uniform(rng, 0.03, 1.5)
        noise = from_opponent(noise)
    return Scene("camera", clean, single(clean + noise * log_uniform(rng, 4, 45) / 255))


def plain(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    clean, sigma = _subject(rng, photos, channels, size), log_uniform(rng, 5, 50) / 255
    return Scene("white", clean, clean + sigma * sensors.normal(rng, clean.shape), sigma)


def tomogram(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    clean = _subject(rng, photos, channels, size)
    noise, level = spectra.back_projected(rng, size)
    return Scene("camera", clean, clean + noise * log_uniform(rng, 5, 45) / 255, level=level)


def magnitude(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return the length of a complex signal, as in MRI. The truth is its mean, with the floor."""
    signal = _subject(rng, photos, channels, size)
    signal = np.maximum(signal - rng.choice([0, rng.uniform(0, 0.8) * signal.mean()]), 0)
    sigma = log_uniform(rng, 5, 60) / 255
    noise = sigma * sensors.normal(rng, (2, *signal.shape))
    if rng.random() < 0.4:  # k-space was padded with zeros
        limits = rng.uniform(0.2, 0.5, 2)
        down, across = spectra.frequencies(size, 0)
        kept = (np.abs(down) <= limits[0]) & (np.abs(across) <= limits[1])
        noise = np.array([sensors.filtered(part, [kept]) for part in noise])
        noise *= sigma / noise.std()
    half = signal**2 / (4 * sigma**2)
    mean = (1 + 2 * half) * special.i0e(half) + 2 * half * special.i1e(half)
    clean = single(sigma * (np.pi / 2) ** 0.5 * mean)
    return Scene("camera", clean, single(np.hypot(signal + noise[0], noise[1])), sigma)


def _speckle(rng: Generator, shape: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """Return factors of mean 1, and their number of looks. They may be wider than a pixel."""
    if rng.random() < 0.7:
        looks = float(rng.choice([1, log_uniform(rng, 1, 40)]))
        return single(rng.gamma(looks, 1 / looks, shape)), looks
    count, widths = int(rng.choice([1, 1, 2, 4])), rng.uniform(0.35, [0.9, 1.8])
    waves = ndimage.gaussian_filter(sensors.normal(rng, (2 * count, *shape)), (0, 0, *widths))
    return np.mean(waves**2, axis=0) / waves.var(), count


def speckled(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return radar or ultrasound: as intensity, as amplitude, or most often as the logarithm."""
    subject = _subject(rng, photos, channels, size)
    factors, looks = _speckle(rng, subject.shape)
    if rng.random() < 0.35:
        factors = factors if looks > 3 else np.sqrt(factors) / np.sqrt(factors).mean()
        return Scene("camera", subject, subject * factors)
    logs = np.log(factors + 1e-9) - special.digamma(looks) + np.log(looks)
    clean = np.log(subject + log_uniform(rng, 0.01, 0.2)) * rng.uniform(1, 2.2)
    return Scene("camera", single(0.8 + clean / 8), single(0.8 + (clean + logs) / 8))


def demosaicked_roots(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a raw frame as the denoiser sees it: stabilised, then demosaicked."""
    pattern = _BAYER if rng.random() < 0.85 else _X_TRANS
    pattern = np.roll(pattern, rng.integers(6, size=2), (0, 1))
    light = any_picture(rng, photos, size, soft=0.5) ** 2.2
    light += rng.uniform(0.2, 0.6) * (light.mean(axis=0) - light)  # a sensor's colours overlap
    light /= single([rng.uniform(1.1, 2.6), 1, rng.uniform(1.1, 2.8)])[:, None, None]
    full, read = log_uniform(rng, 30, 3000), log_uniform(rng, 0.5, 5)
    mosaic = np.choose(colours_of(pattern, (size, size)), light) * full
    clean = 2 * np.sqrt(mosaic + read**2 + 0.125)
    pair = [clean, clean + sensors.normal(rng, clean.shape)]
    clean, noisy = (demosaic(single(each / (2 * full**0.5)), pattern) for each in pair)
    return Scene("camera", clean, noisy)


# How often each is drawn, and how often it then has no noise.
_DETAILS = {drawings.crowded_stars: 0.38, drawings.density_map: 0.3, drawings.terrain: 0.32}
_NOISELESS = {drawings.crowded_stars: 0.15, drawings.density_map: 0.6, drawings.terrain: 0.6}


def detail_all_over(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return crowded stars, a density map or terrain, with faint noise or with none."""
    draw = pick(rng, _DETAILS)
    clean = in_channels(rng, draw(rng, size), channels)
    clean = single(clean / np.median(np.abs(np.diff(clean))))
    if rng.random() < _NOISELESS[draw]:
        return Scene("none", clean, clean)
    sigma = log_uniform(rng, 0.4 if draw is drawings.terrain else 0.02, 1)
    if draw is drawings.crowded_stars and rng.random() < 0.5:
        gain = sigma**2 / float(np.median(clean))
        return Scene("poisson", clean, single(gain * rng.poisson(clean.clip(0) / gain)))
    return Scene("white", clean, clean + sigma * sensors.normal(rng, clean.shape), sigma)


def badly_compressed(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a clean picture whose only noise is compression's."""
    clean = in_channels(rng, any_picture(rng, photos, size, soft=0.2), channels)
    return processing.compressed(rng, Scene("camera", clean, clean), hard=True)


def shared_photo(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a camera's picture that was compressed again."""
    source = scenes.from_large_sensor if rng.random() < 0.7 else scenes.from_camera
    return processing.compressed(rng, source(rng, photos, channels, size))


def uneven_level(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    source = pick(rng, {plain: 0.75, scenes.photons: 0.1, scenes.correlated: 0.15})
    scene = processing.made_uneven(rng, source(rng, photos, channels, size))
    return saved(rng, scene, 0.05) if rng.random() < 0.5 else scene


# The weight of each sensor at the head of a chain, for grey and for colour.
_SENSORS = {
    plain: (0.36, 0.3),
    scenes.photons: (0.16, 0.06),
    scenes.from_camera: (0.08, 0.3),
    scenes.from_raw: (0.02, 0.14),
    any_spectrum: (0.12, 0.1),
    scenes.grainy: (0.03, 0.03),
    scenes.heavy_tailed: (0.05, 0.04),
    magnitude: (0.08, 0),
    speckled: (0.06, 0.02),
    tomogram: (0.04, 0),
}


def chain(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    steps = [pick(rng, processing.STEPS) for _ in range(rng.choice([1, 1, 2, 2, 3, 4]))]
    sensor = pick(rng, {each: shares[channels == 3] for each, shares in _SENSORS.items()})
    is_shrunk = processing.shrunk in steps
    scene = sensor(rng, photos, channels, 8 * round(size / 8 * rng.uniform(1, 1 + 0.6 * is_shrunk)))
    for step in dict.fromkeys(steps):
        scene = step(rng, scene)
    return saved(rng, scene, 0.1) if rng.random() < 0.6 else scene
