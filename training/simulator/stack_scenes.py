"""Stacks as a sensor sees them. A stack's frames lie side by side, as one square scene."""

from copy import deepcopy

import numpy as np
from numpy.random import Generator

from training.simulator import pictures, scenes, sensors, sequences, shared_noise
from training.simulator.drawings import log_uniform, pick, single
from training.simulator.events import sigma_for_spots, with_activity, with_events, with_flashes
from training.simulator.pictures import Photos
from training.simulator.scenes import Scene

FRAME = 112
_REAL_SHARE = 0.32
# How often still texture passes for noise, where the noise is not white.
_OVERRATED_SHARE = 0.15
_WHITE_LEVEL_ERROR = 0.04


def any_sigma(rng: Generator) -> float:
    return log_uniform(rng, *((11, 50) if rng.random() < 0.75 else (2, 100))) / 255


def _on_uneven_pixels(rng: Generator, sheet: np.ndarray, size: int, sigma: float) -> Scene:
    """Expose frames to an sCMOS sensor, whose pixels each have their own offset and read noise."""
    offsets, spreads = np.tile(
        sensors.normal(rng, (2, 1, size, size)), [sheet.shape[1] // size] * 2
    )
    photons = rng.uniform(0, 3) * sheet.clip(0)
    read = np.exp(rng.uniform(0.3, 1.1) * spreads)
    level = sigma * np.sqrt((read + photons) / np.mean(read + photons))
    clean = sheet * log_uniform(rng, 0.15, 1)
    noise = rng.uniform(0, 0.4) * sigma * offsets + level * sensors.normal(rng, sheet.shape)
    return Scene("camera", single(clean), single(clean + noise))


def exposed(rng: Generator, frames: np.ndarray, channels: int, sigma: float, real: float) -> Scene:
    """Expose RGB frames to one sensor. `real` is the chance of a camera or a photon counter."""
    sheet = sequences.sheet_of(frames)
    if rng.random() < real:
        return scenes.exposed(rng, sheet.clip(0, 1), channels)
    clean = pictures.in_channels(rng, sheet, channels)
    if rng.random() < real / 2:
        return _on_uneven_pixels(rng, clean, frames.shape[-1], sigma)
    noisy = clean + sigma * sensors.normal(rng, clean.shape)
    if rng.random() < 0.12:
        clean, noisy = clean.clip(0, 1), sensors.eight_bit(noisy - clean + clean.clip(0, 1))
    return Scene("white", clean, noisy, sigma)


def _specimen(rng: Generator, photos: Photos, count: int) -> np.ndarray:
    return sequences.steady_stack(rng, photos, 1, FRAME).repeat(count, axis=0)


def _calm(rng: Generator, photos: Photos, channels: int, count: int) -> Scene:
    """Accidents, events and shared noise are drawn apart, which leaves few stacks with none."""
    stack = sequences.steady_stack(rng, photos, count, FRAME)
    return exposed(rng, stack, channels, any_sigma(rng), _REAL_SHARE / 3)


def _eventful(rng: Generator, photos: Photos, channels: int, count: int) -> Scene:
    sigma = any_sigma(rng)
    stack = sequences.any_stack(rng, photos, count + shared_noise.SPARE, FRAME, sigma)
    same_sensor = deepcopy(rng)
    scene = exposed(rng, stack, channels, sigma, _REAL_SHARE)
    if (eventful := with_events(rng, stack, scene)) is not stack:
        scene = exposed(same_sensor, eventful, channels, sigma, _REAL_SHARE)
    return shared_noise.any_sharing(rng, scene, FRAME)


def _crowded(rng: Generator, photos: Photos, channels: int, count: int) -> Scene:
    """Return serial sections or firing cells, with no plain place to see the noise in."""
    sigma = any_sigma(rng)
    if rng.random() < 0.4:
        stack = sequences.sections(rng, photos, count, FRAME, sigma)
    else:
        stack = with_activity(rng, _specimen(rng, photos, count), sigma)
    clean = pictures.in_channels(rng, sequences.sheet_of(stack), channels)
    light = np.abs(clean) / (np.abs(clean).mean() + 1e-3)
    level = sigma * np.sqrt(1 + rng.choice([0, rng.random()]) * (light - 1))
    return Scene("camera", clean, single(clean + level * sensors.normal(rng, clean.shape)))


def _grainy(rng: Generator, photos: Photos, channels: int, count: int) -> Scene:
    """Return noise whose grains look like flashes, as in a movie that was registered."""
    if rng.random() < 0.6:
        stack = _specimen(rng, photos, count)
    else:
        stack = sequences.steady_stack(rng, photos, count, FRAME)
    clean = pictures.in_channels(rng, sequences.sheet_of(stack), channels)
    grain = sequences.gaussian_field(rng, channels, clean.shape[-1], rng.uniform(0.4, 1.1), 99)
    grain += rng.choice([0, rng.uniform(0, 0.5)]) * sensors.normal(rng, grain.shape)
    grain *= any_sigma(rng) / 2
    if rng.random() < 0.75:
        sigma = sigma_for_spots(Scene("camera", clean, clean + grain), np.abs(clean).mean())
        clean = sequences.sheet_of(with_flashes(rng, sequences.frames_of(clean, FRAME), sigma))
    return Scene("camera", clean, single(clean + grain))


SHARES = {_calm: 0.16, _eventful: 0.6, _crowded: 0.14, _grainy: 0.1}


def _with_texture_for_noise(rng: Generator, scene: Scene) -> Scene:
    texture = sequences.gaussian_field(rng, 1, scene.noisy.shape[-1], rng.uniform(0.5, 1.5), 99)
    texture *= np.std(scene.noisy - scene.clean) * rng.uniform(0.2, 1.3)
    return scene._replace(noisy=single(scene.noisy + texture))


def any_scene(rng: Generator, photos: Photos, channels: int, count: int) -> tuple[Scene, Scene]:
    """Return a stack, and the same with the errors that estimates of real stacks' noise have."""
    source = pick(rng, SHARES)
    scene = source(rng, photos, channels, count)
    if scene.kind == "white":
        error = np.exp(rng.choice([0, rng.normal(0, _WHITE_LEVEL_ERROR)]))
        return scene, scene._replace(sigma=scene.sigma * error)
    if source is _crowded or rng.random() < _OVERRATED_SHARE:
        return scene, _with_texture_for_noise(rng, scene)
    return scene, scene
