"""Noise as real instruments leave it: smeared, mottled, interpolated or compressed."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from training.simulator import camera, drawings, pictures, scenes, sensors
from training.simulator.drawings import log_uniform, single, smooth_field
from training.simulator.pictures import Photos, in_channels
from training.simulator.scenes import Scene


def _grains(rng: Generator, shape: tuple[int, ...], down: float, across: float) -> np.ndarray:
    field = ndimage.gaussian_filter(sensors.normal(rng, shape), (down, across), axes=(-2, -1))
    return field / field.std()


def _specimen(rng: Generator, photos: Photos, channels: int, size: int) -> np.ndarray:
    """Return positive light. Half of the specimens have a smooth random texture of their own."""
    if rng.random() < 0.2:
        light = in_channels(rng, drawings.phantom(rng, size), channels)
    else:
        light = scenes.specimen(rng, photos, channels, size, 0.35)
    if rng.random() < 0.5:
        texture = _grains(rng, (size, size), *[log_uniform(rng, 2, 8)] * 2)
        light = light * np.exp(log_uniform(rng, 0.05, 0.5) * texture)
    return single(light.clip(0) + log_uniform(rng, 0.005, 0.1))


def smeared_photons(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a scanned frame, whose amplifier is slower than its pixel clock."""
    light = _specimen(rng, photos, channels, size)
    counted = sensors.photon_counter(rng, light, log_uniform(rng, 0.3, 100) / float(light.mean()))
    memory, axis = rng.uniform(0.2, 0.8), rng.choice([1, 2], p=[0.2, 0.8])
    noise = signal.lfilter([1 - memory], [1, -memory], counted - light, axis=axis)
    return Scene("camera", light, single(light + noise))


def mottled(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a scintillator's or an intensifier's picture: coarse mottle under fine grain."""
    light = _specimen(rng, photos, channels, size)
    mottle = _grains(rng, light.shape, *[rng.uniform(0.7, 2.2)] * 2)
    noise = sensors.normal(rng, light.shape) + log_uniform(rng, 0.5, 2.5) * mottle
    noise *= (light / light.mean()) ** rng.choice([0, rng.uniform(0.2, 0.5)])
    return Scene(
        "camera", light, single(light + noise * log_uniform(rng, 4, 50) / 255 / noise.std())
    )


def _on_a_fan(rng: Generator, planes: np.ndarray) -> np.ndarray:
    """Interpolate beams, which are the columns, onto a part of a sector."""
    size = planes.shape[-1]
    rows, columns = np.indices((size, size))
    down, across = rows + size * rng.uniform(0.3, 2), columns - size * rng.uniform(-0.3, 1.3)
    depth, angle = np.hypot(down, across), np.arctan2(across, down)
    places = [(each - each.min()) / np.ptp(each) * (size - 1) for each in (depth, angle)]
    places[1] *= rng.uniform(0.6, 1)
    return np.array([ndimage.map_coordinates(plane, places, order=1) for plane in planes])


def speckle_in_decibels(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return ultrasound, OCT or radar as a screen shows it. The truth is the speckle's mean."""
    looks = int(rng.choice([1, 1, 2, 3, 4]))
    widths = rng.uniform([0.4, 0.5], [1.5, 3.5])
    if rng.random() < 0.3:  # radar's grains are small and round
        widths[:] = rng.uniform(0.35, 0.9)
    logs = np.log(np.mean(_grains(rng, (2 * looks, size, size), *widths) ** 2, axis=0) + 1e-6)
    echo = np.log(_specimen(rng, photos, 1, size)[0]) * rng.uniform(0.7, 2.2)
    pair = np.stack([echo, echo + logs - logs.mean()])
    pair = _on_a_fan(rng, pair) if rng.random() < 0.5 else pair
    pair = (pair - np.quantile(pair[1], rng.uniform(0, 0.2))) / np.ptp(pair[1])
    if rng.random() < 0.5:  # weak echoes are shown as black
        pair = pair.clip(0) ** rng.uniform(1, 1.8)
    clean, noisy = single(pair[:, None].repeat(channels, axis=1))
    return Scene("camera", clean, noisy)


def _many_things(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    """Return close views side by side, as varied as the patches of a whole frame are."""
    count, cells = int(rng.integers(2, 6)), int(rng.integers(2, 5))
    views = [pictures.photograph(rng, photos, size, log_uniform(rng, 1.2, 7)) for _ in range(count)]
    owner = np.argmax([smooth_field(rng, size, cells) for _ in views], axis=0)
    shares = ndimage.gaussian_filter(single(np.eye(count)[owner]), rng.uniform(1, 4), axes=(0, 1))
    return single(np.einsum("yxv,vcyx->cyx", shares, np.array(views)))


def whole_frame(rng: Generator, photos: Photos, channels: int, size: int) -> Scene:
    """Return a camera's JPEG at a high ISO, whose noise it has smoothed and compressed hard."""
    clean, noisy = camera.photograph(rng, _many_things(rng, photos, size), reduces_noise=True)
    noise = ndimage.gaussian_filter(noisy - clean, rng.uniform(0.3, 1.3), axes=(1, 2))
    noise *= log_uniform(rng, 1.5, 7) / 255 / (noise.std() + 1e-9)
    pair = in_channels(rng, np.stack([clean, clean + noise], axis=1), channels).swapaxes(0, 1)
    scene = Scene("camera", *pair)
    return scene.stored_as(sensors.jpeg(rng, scene.noisy, 0.5))
