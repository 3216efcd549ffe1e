"""Pairs of clean and noisy pictures, from cameras, microscopes and telescopes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training.simulator import camera, drawings, pictures, sensors
from training.simulator.drawings import log_uniform, pick, single
from training.simulator.pictures import Photos, in_channels

SIZE = 192
RESAMPLINGS = {
    Image.Resampling.BICUBIC: 0.5,
    Image.Resampling.LANCZOS: 0.25,
    Image.Resampling.BILINEAR: 0.25,
}


class Scene(NamedTuple):
    kind: str
    """What the estimator should call the noise."""
    clean: np.ndarray
    noisy: np.ndarray
    sigma: float = 0.0
    """The level of white noise, before it was clipped or its magnitude was taken."""
    level: np.ndarray | None = None
    """``(H, W)``: a factor on the noise, if it is uneven."""
    compression: float = 0.0
    """As in `NoiseModel`."""
    is_exported: bool = False

    def stored_as(self, decoded: np.ndarray) -> "Scene":
        """Return the scene after lossy compression."""
        share = np.var(decoded - self.noisy.clip(0, 1)) / (np.var(decoded - self.clean) + 1e-12)
        compression = min(1.0, self.compression + float(share))
        return self._replace(kind="camera", noisy=decoded, compression=compression)


Source = Callable[[Generator, Photos, int, int], Scene]


def any_picture(rng: Generator, photos: Photos, size: int, *, soft: float) -> np.ndarray:
    """Return an RGB picture; a share is as `soft` as a many-megapixel photograph is."""
    if rng.random() < 0.2:
        picture = pictures.drawing(rng, photos, max(size, 64))[:, :size, :size]
        if rng.random() < soft:
            picture = ndimage.gaussian_filter(picture, (0, *[rng.uniform(0.4, 1.3)] * 2))
    else:
        zoom = log_uniform(rng, 1.1, 4) if rng.random() < soft else rng.choice([1, 0.8])
        picture = pictures.photograph(rng, photos, size, zoom)
    picture = pictures.recolour(rng, picture)
    if rng.random() < 0.2:
        picture = picture * log_uniform(rng, 0.3, 1.3)
    return np.clip(picture, 0, 1).astype(np.float32)


def specimen(rng: Generator, photos: Photos, channels: int, size: int, drawn: float) -> np.ndarray:
    """Return linear light, as a microscope or a telescope sees it."""
    if rng.random() < drawn:
        picture = (drawings.cells if rng.random() < 0.75 else drawings.stars)(rng, size)
    else:
        picture = any_picture(rng, photos, size, soft=0.7) ** float(rng.choice([1, 2.2, 3]))
    return in_channels(rng, single(picture), channels)


def saved(rng: Generator, scene: Scene, jpeg_share: float) -> Scene:
    if rng.random() < jpeg_share:
        return scene.stored_as(sensors.jpeg(rng, scene.noisy))
    return scene._replace(noisy=sensors.eight_bit(scene.noisy)) if rng.random() < 0.8 else scene


def _photographed(rng: Generator, picture: np.ndarray, channels: int, **style: bool) -> Scene:
    pair = np.stack(camera.photograph(rng, picture, **style), axis=1)
    return Scene("camera", *in_channels(rng, pair, channels).swapaxes(0, 1))


def from_camera(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    picture = any_picture(rng, photos, size, soft=0.75)
    return saved(rng, _photographed(rng, picture, channels, reduces_noise=rng.random() < 0.5), 0.3)


def _close_up(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return as small a part of a scene as a crop from a frame of many megapixels shows."""
    picture = pictures.recolour(
        rng, pictures.photograph(rng, photos, size, log_uniform(rng, 1.5, 7))
    )
    colour = picture.mean(axis=(1, 2), keepdims=True)
    colour = colour + rng.choice([0, rng.random()]) * (colour.mean() - colour)
    return single(picture + rng.choice([0, rng.uniform(0, 0.6)]) * (colour - picture))


def from_raw(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    picture = _close_up(rng, photos, size)
    return saved(rng, _photographed(rng, picture, channels, reduces_noise=False, plain=True), 0.05)


def from_large_sensor(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    picture = _close_up(rng, photos, size)
    return saved(rng, _photographed(rng, picture, channels, reduces_noise=True), 0.35)


def _with(
    sensor: Callable[[Generator, np.ndarray], np.ndarray], jpeg_share: float, dim_share: float = 0.1
) -> Source:
    def source(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
        clean = in_channels(rng, any_picture(rng, photos, size, soft=0.45), channels)
        if rng.random() < dim_share:  # an empty sky, or shadows in which the noise is clipped
            clean = clean * log_uniform(rng, 0.04, 0.4) + float(rng.choice([0, rng.random() / 2]))
        return saved(rng, Scene("camera", clean, sensor(rng, clean)), jpeg_share)

    source.__name__ = sensor.__name__
    return source


correlated, grainy = _with(sensors.correlated, 0.4), _with(sensors.grain, 0.2)
blotchy, unbalanced = _with(sensors.blotches, 0.3), _with(sensors.unbalanced, 0.05, 0.6)
heavy_tailed = _with(sensors.heavy_tailed, 0, 0.45)


def photons(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    clean = specimen(rng, photos, channels, size, 0.3) * rng.uniform(0.3, 1)
    count = log_uniform(rng, 0.8, 300) / max(float(clean.mean()), 0.02)
    kind, noise = "poisson", sensors.photon_counter(rng, clean, count) - clean
    if rng.random() < 0.15:  # an intensifier, or a colour camera's demosaicing, spreads each photon
        width = rng.uniform(0.45, 0.9)
        kind, noise = "camera", ndimage.gaussian_filter(noise, (0, width, width)) * 2 * width
    clean = clean + float(rng.choice([0, rng.uniform(0, 0.04)]))
    return saved(rng, Scene(kind, clean, clean + noise), 0.05)


def few_photons(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return bare counts, so few that many pixels have none."""
    clean = specimen(rng, photos, channels, size, 0.55) + log_uniform(rng, 0.001, 0.03)
    clean *= log_uniform(rng, 0.05 if rng.random() < 0.8 else 0.004, 4) / float(clean.mean())
    return Scene("poisson", clean, single(rng.poisson(clean)))


def deep_frame(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a long exposure: many stops of light, detail nearly everywhere, and hot pixels."""
    if rng.random() < 0.5:
        clean = in_channels(rng, drawings.galaxy(rng, size), channels)
    else:
        clean = specimen(rng, photos, channels, size, 0.4) + log_uniform(rng, 0.002, 0.1)
    clean = clean * (log_uniform(rng, 30, 3000) / float(np.median(clean)))
    if rng.random() < 0.3:
        hot = rng.random(clean.shape[1:]) < log_uniform(rng, 0.0002, 0.003)
        clean = clean + hot * rng.exponential(log_uniform(rng, 1, 20) * np.median(clean), hot.shape)
    noisy = rng.poisson(clean) + log_uniform(rng, 1, 8) * sensors.normal(rng, clean.shape)
    return Scene("poisson", single(clean), single(noisy))


def white(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    clean = in_channels(rng, any_picture(rng, photos, size, soft=0.15), channels)
    sigma = log_uniform(rng, 1.6, 90) / 255
    noisy = clean + sigma * sensors.normal(rng, clean.shape)
    return Scene("white", clean, sensors.eight_bit(noisy) if rng.random() < 0.5 else noisy, sigma)


def resized(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a noisy picture that was enlarged afterwards, or now and then shrunk."""
    factor = log_uniform(rng, 1.15, 4.2) if rng.random() < 0.88 else rng.uniform(0.6, 0.9)
    source = pick(rng, {from_camera: 0.5, white: 0.3, correlated: 0.1, photons: 0.1})
    small, resampling = source(rng, photos, channels, round(size / factor)), pick(rng, RESAMPLINGS)
    clean, noisy = (pictures.resized(each, size, resampling) for each in (small.clean, small.noisy))
    return saved(rng, Scene("camera", clean, noisy, compression=small.compression), 0.2)


def _detailed_picture(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return the most detailed of a few pictures, as those are the ones that pass for noise."""
    count = range(rng.integers(1, 4))
    if rng.random() < 0.35:  # a whole scene, in which fine texture lies beside smooth areas
        drawn = [pictures.photograph(rng, photos, size, log_uniform(rng, 0.4, 1)) for _ in count]
    else:
        drawn = [any_picture(rng, photos, size, soft=0.15) for _ in count]
    picture = max(drawn, key=lambda picture: np.median(np.abs(np.diff(picture[1, ::4]))))
    if rng.random() < 0.3:  # many are sharpened, and more full of contrast
        soft = ndimage.gaussian_filter(picture, (0, *[rng.uniform(0.6, 1.5)] * 2))
        picture = np.clip(picture + rng.uniform(0.2, 1) * (picture - soft), 0, 1)
    return picture


def detailed_photo(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a camera's noise on such a picture, so that detail is no sign of a clean one."""
    picture = _detailed_picture(rng, photos, size)
    return saved(rng, _photographed(rng, picture, channels, reduces_noise=True), 0.35)


def noiseless(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a detailed picture; or now and then a smooth one, so that this is no sign of noise."""
    if rng.random() < 0.85:
        clean = in_channels(rng, _detailed_picture(rng, photos, size), channels)
    else:
        clean = in_channels(rng, any_picture(rng, photos, size, soft=0.4), channels)
    is_jpeg = rng.random() < 0.45
    return Scene(
        "none", clean, sensors.jpeg(rng, clean, 1) if is_jpeg else sensors.eight_bit(clean)
    )


def exposed(rng: Generator, picture: np.ndarray, channels: int) -> Scene:
    """Return a given square RGB picture as one of the sensors sees it."""
    style = rng.random() + 0.3 * (channels == 1)
    if style < 0.6:
        scene = _photographed(rng, picture, channels, reduces_noise=rng.random() < 0.4)
        return saved(rng, scene, 0.25)
    clean = in_channels(rng, picture, channels)
    if style < 0.75:
        sensor = pick(rng, {sensors.correlated: 0.6, sensors.grain: 0.2, sensors.heavy_tailed: 0.2})
        return saved(rng, Scene("camera", clean, sensor(rng, clean)), 0.1)
    if rng.random() < 0.2:
        clean = (clean + 0.01) * (log_uniform(rng, 0.1, 4) / float(clean.mean() + 0.01))
        return Scene("poisson", clean, single(rng.poisson(clean)))
    count = log_uniform(rng, 1.5, 300) / max(float(clean.mean()), 0.02)
    return Scene("poisson", clean, sensors.photon_counter(rng, clean, count))
