"""How often each source of scenes is drawn."""

import numpy as np
from numpy.random import Generator

from training import chains, scenes
from training.drawings import pick
from training.pictures import Photos
from training.scenes import SIZE, Scene, Source

# For grey and for colour.
SHARES: dict[Source, tuple[float, float]] = {
    scenes.from_camera: (0.07, 0.24),
    scenes.detailed_photo: (0.015, 0.1),
    scenes.from_raw: (0, 0.19),
    scenes.from_large_sensor: (0, 0.19),
    scenes.correlated: (0.03, 0.025),
    scenes.unbalanced: (0, 0.03),
    scenes.grainy: (0.05, 0.025),
    scenes.blotchy: (0, 0.035),
    scenes.heavy_tailed: (0.06, 0.025),
    scenes.resized: (0.07, 0.11),
    scenes.photons: (0.18, 0.04),
    scenes.few_photons: (0.05, 0.015),
    scenes.deep_frame: (0.05, 0.015),
    scenes.white: (0.17, 0.16),
    scenes.noiseless: (0.38, 0.4),
    chains.chain: (0.24, 0.2),
    chains.uneven_level: (0.13, 0.06),
    chains.any_spectrum: (0.15, 0.07),
    chains.badly_compressed: (0.42, 0.24),
    chains.shared_photo: (0.025, 0.14),
    chains.tomogram: (0.06, 0),
    chains.magnitude: (0.02, 0),
    chains.speckled: (0.04, 0.005),
    chains.detail_all_over: (0.1, 0.025),
    chains.demosaicked_roots: (0, 0.06),
}


def any_scene(rng: Generator, photos: Photos, channels: int) -> Scene:
    """Return a scene of any source. One that is black, or hardly noisy, is drawn again."""
    source = pick(rng, {source: shares[channels == 3] for source, shares in SHARES.items()})
    while True:
        scene = source(rng, photos, channels, SIZE)
        is_noisy = np.std(scene.noisy - scene.clean) > 1.6 / 255
        if scene.kind == "none" or (is_noisy and np.abs(scene.clean).mean() > 4 / 255):
            return scene
