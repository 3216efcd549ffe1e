"""How often each source of scenes is drawn."""

import numpy as np
from numpy.random import Generator

from training.simulator import chains, instruments, lookalikes, scenes
from training.simulator.drawings import pick
from training.simulator.exports import exported
from training.simulator.pictures import Photos
from training.simulator.scenes import SIZE, Scene, Source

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
    scenes.noiseless: (0.3, 0.42),
    chains.chain: (0.24, 0.2),
    chains.uneven_level: (0.13, 0.06),
    chains.any_spectrum: (0.15, 0.07),
    chains.badly_compressed: (0.34, 0.22),
    chains.shared_photo: (0.025, 0.14),
    chains.tomogram: (0.06, 0),
    chains.magnitude: (0.05, 0),
    chains.speckled: (0.04, 0.005),
    chains.detail_all_over: (0.1, 0.025),
    chains.demosaicked_roots: (0, 0.06),
    lookalikes.clean_texture: (0.45, 0.4),
    lookalikes.noisy_texture: (0.26, 0.22),
    lookalikes.busy_photograph: (0.14, 0.7),
    lookalikes.landscape: (0.12, 0.05),
    lookalikes.layered: (0.15, 0.02),
    lookalikes.faint_specimen: (0.1, 0.01),
    lookalikes.puncta: (0.09, 0.02),
    lookalikes.posterised: (0.04, 0.015),
    lookalikes.clean_graphic: (0.38, 0.3),
    lookalikes.noisy_graphic: (0.1, 0.14),
    lookalikes.busy_in_part: (0.08, 0.12),
    lookalikes.starry: (0.04, 0.02),
    lookalikes.survey_field: (0.14, 0),
    lookalikes.deep_sky: (0.02, 0.04),
    lookalikes.random_field: (0.2, 0.03),
    lookalikes.stippled: (0.08, 0.02),
    lookalikes.relief_map: (0.08, 0),
    lookalikes.wide_range: (0.13, 0.025),
    lookalikes.letterboxed: (0.03, 0.04),
    lookalikes.single_photons: (0.12, 0.01),
    instruments.smeared_photons: (0.13, 0.02),
    instruments.mottled: (0.13, 0.02),
    instruments.speckle_in_decibels: (0.14, 0),
    instruments.whole_frame: (0.04, 0.2),
}
# The sources that often give blotches of colour, as a camera's JPEG has.
CAMERAS: dict[Source, float] = {
    scenes.from_large_sensor: 0.3,
    scenes.from_camera: 0.22,
    scenes.from_raw: 0.14,
    scenes.detailed_photo: 0.1,
    instruments.whole_frame: 0.12,
    chains.shared_photo: 0.04,
    chains.chain: 0.04,
    lookalikes.noisy_texture: 0.04,
}
# The share of the scenes that a viewer has exported, for grey and for colour.
_EXPORTED_SHARES = (0.3, 0.12)


def scene_of(source: Source, rng: Generator, photos: Photos, channels: int) -> Scene:
    """A scene that is black, or hardly noisy, is drawn again."""
    while True:
        scene = source(rng, photos, channels, SIZE)
        is_noisy = np.std(scene.noisy - scene.clean) > 1.5 / 255
        if scene.kind == "none" or (is_noisy and np.abs(scene.clean).mean() > 4 / 255):
            is_exported = rng.random() < _EXPORTED_SHARES[channels == 3]
            return exported(rng, scene) if is_exported else scene


def shares_for(channels: int) -> dict[Source, float]:
    return {source: pair[channels == 3] for source, pair in SHARES.items() if pair[channels == 3]}


def any_scene(rng: Generator, photos: Photos, channels: int) -> Scene:
    return scene_of(pick(rng, shares_for(channels)), rng, photos, channels)
