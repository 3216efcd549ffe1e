"""Photographs and drawings under white noise of a known level."""

import numpy as np
from numpy.random import Generator

from training.feeds.examples import Record, make_example, perhaps_moved, perhaps_on_steep_ground
from training.simulator import drawings, graphics, pictures, sensors, textures
from training.simulator.drawings import log_uniform, pick, single
from training.simulator.pictures import Photos
from training.simulator.scenes import Scene
from wpdenoise.noise.model import white_noise

_SIZE = 128
_SUBJECTS = {"photograph": 0.77, "drawing": 0.1, "texture": 0.04, "ink": 0.04, "specimen": 0.05}
# How often the noise is of a usual strength. Drawn things are hardest in faint noise.
_USUAL_SHARES = {"photograph": 0.78, "drawing": 0.5, "texture": 0.4, "ink": 0, "specimen": 0.35}
_INKS = {drawings.text: 0.25, drawings.bitmap_text: 0.35, drawings.line_art: 0.4}
_SPECIMENS = {
    drawings.stars: 0.35,
    drawings.crowded_stars: 0.2,
    drawings.galaxy: 0.05,
    drawings.cells: 0.15,
    drawings.phantom: 0.25,
}


def _picture(rng: Generator, photos: Photos, subject: str) -> np.ndarray:
    if subject == "photograph":
        return pictures.detailed_crop(rng, photos, _SIZE)
    if subject == "drawing":
        return pick(rng, {pictures.drawing: 0.85, graphics.any_graphic: 0.15})(rng, photos, _SIZE)
    if subject == "texture":
        return textures.any_texture(rng, photos, _SIZE)
    if subject == "ink":
        return pick(rng, _INKS)(rng, _SIZE)
    light = pick(rng, _SPECIMENS)(rng, _SIZE)
    return np.minimum(light / max(1, np.quantile(light, 0.998)), 1)


def white_scene(rng: Generator, photos: Photos, channels: int) -> tuple[Scene, bool]:
    """Return a scene, and whether it is clipped to 8 bits."""
    subject = pick(rng, _SUBJECTS)
    clean = pictures.recolour(rng, single(_picture(rng, photos, subject)))
    clean = np.rot90(pictures.in_channels(rng, clean, channels), int(rng.integers(4)), (1, 2))
    unusual = (1.5, 120) if subject == "photograph" else (1.2, 40)
    is_usual = rng.random() < _USUAL_SHARES[subject]
    sigma = log_uniform(rng, *((11, 56) if is_usual else unusual)) / 255
    clipped = rng.random() < 0.13
    if clipped and rng.random() < 0.6:  # more black and white than photographs have
        clean = np.clip(clean * rng.uniform(0.5, 2) - rng.uniform(0, 0.4), 0, 1)
        clean = 1 - clean if rng.random() < 0.6 else clean
    noisy = clean + sigma * sensors.normal(rng, clean.shape)
    return Scene("white", clean, sensors.eight_bit(noisy) if clipped else noisy, sigma), clipped


def white_example(rng: Generator, photos: Photos, channels: int) -> Record:
    scene, clipped = white_scene(rng, photos, channels)
    clean, noisy = perhaps_moved(rng, np.stack([scene.clean, scene.noisy]), 0.15)
    noise = white_noise(scene.sigma, channels)
    if clipped:
        return make_example(clean, noisy, noise, (0, 1))
    return perhaps_on_steep_ground(rng, make_example(clean, noisy, noise, (-np.inf, np.inf)))
