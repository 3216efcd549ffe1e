"""Scenes with their pilots and companions, made by the code that makes them in use."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from training.feeds.examples import Record, halved_precision, make_example, perhaps_moved, unit_of
from training.feeds.judged import with_level_error
from training.feeds.white import white_scene
from training.simulator import drawings, mixture, pictures, sensors, sequences, stack_scenes
from training.simulator.drawings import log_uniform, single
from training.simulator.events import emphasis_of
from training.simulator.pictures import Photos
from training.simulator.scenes import Scene
from training.simulator.stack_scenes import FRAME
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.companions.base import Draft
from wpdenoise.companions.library import Collector
from wpdenoise.companions.neighbours import DEPTH, Neighbours
from wpdenoise.companions.repeats import repeats_of
from wpdenoise.core.colour import from_opponent
from wpdenoise.engine.passes import draft_of
from wpdenoise.engine.windows import Windows
from wpdenoise.nn.weights import FIRST_PASSES, load_weights, network_name
from wpdenoise.noise.estimation import noise_from
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.noise.patches import patch_statistics, telling_patches
from wpdenoise.pictures.picture import Picture, Place, range_of
from wpdenoise.priors.adaptive import suffix_for, with_examples
from wpdenoise.priors.conditions import tile_conditions, tile_means
from wpdenoise.priors.network import Network
from wpdenoise.priors.network_prior import NetworkPrior

_SIZE = 128
_PAGES = {
    drawings.text: 0.55,
    drawings.bitmap_text: 0.15,
    drawings.line_art: 0.15,
    drawings.dead_leaves: 0.05,
    drawings.cells: 0.1,
}


class _Shot(NamedTuple):
    clean: np.ndarray
    windows: Windows
    draft: Draft

    def record(
        self,
        rng: Generator,
        companions: list[np.ndarray],
        conditions: Sequence[np.ndarray] = (),
        emphasis: np.ndarray | float = 1,
    ) -> Record:
        """Return an example with its companions. The first is the pilot, less the noisy planes."""
        draft, windows = self.draft, self.windows
        noisy = windows.normalised(np.moveaxis(windows.picture.pixels, 2, 0))
        low, high = windows.normalised(np.array(windows.picture.clipping))
        clean, pilot = windows.normalised(self.clean), draft.pilot - draft.noisy
        if draft.noise.kind == "camera":
            # Companions say nothing of a cast, and the first pass has seen many more cameras.
            clean = clean + (noisy + from_opponent(pilot) - clean).mean((1, 2), keepdims=True)
        maps = np.vstack([emphasis * np.ones_like(noisy[:1]), *conditions])
        # A pilot's tiles lie on the grid of its second pass only at some efforts.
        layers = perhaps_moved(
            rng, single(np.vstack([clean, noisy, pilot, *companions, maps])), 0.5
        )
        planes, maps = np.split(layers, [len(layers) - len(maps)])
        planes = planes.reshape(-1, *noisy.shape)
        example = make_example(planes[0], planes[1], draft.noise, (low, high))
        unit = unit_of(tile_conditions(planes[1], draft.noise, (low, high))[0])
        return example | {
            "tile_conditions": np.vstack([example["tile_conditions"], tile_means(maps[1:])]),
            "companions": halved_precision(planes[2:] / unit),
            "emphasis": halved_precision(maps[:1]),
        }


def _picture(planes: np.ndarray, centre: float | None = None) -> Picture:
    place = Place(slice(None), slice(None), slice(None))
    return Picture(place, np.moveaxis(planes, 0, 2), None, range_of(planes), centre=centre)


def _scratched(rng: Generator, picture: np.ndarray, sigma: float) -> np.ndarray:
    """Add what no library holds: thin lines and specks, from barely above this noise."""
    size, zoom = picture.shape[-1], int(rng.choice([1, 2, 2]))
    marks = Image.new("F", (zoom * size, zoom * size))
    for _ in range(rng.integers(4, 18)):
        start = rng.uniform(0, zoom * size, 2)
        ends = [*start, *(start + zoom * rng.normal(0, log_uniform(rng, 1.5, 25), 2))]
        width = int(rng.choice([zoom, zoom, zoom + 1, 2 * zoom + 1]))
        contrast = rng.choice([-1, 1]) * sigma * log_uniform(rng, 1.5, 7)
        ImageDraw.Draw(marks).line(ends, contrast, width)
    return single(picture + np.asarray(marks.reduce(zoom)))


class Studio:
    """Makes the records of each source. The method of that name yields those of one scene."""

    def __init__(self, photos: Photos, weights: Path, channels: int, scheduler: Scheduler) -> None:
        self._photos, self._channels, self._scheduler = photos, channels, scheduler
        self._estimator = load_weights(network_name(channels, "-noise"), weights)
        networks = {suffix: network_name(channels, suffix) for suffix in FIRST_PASSES[channels]}
        self._priors = {
            suffix: NetworkPrior(Network(load_weights(name, weights)), channels, 1)
            for suffix, name in networks.items()
        }

    def _noise_of(self, rng: Generator, scene: Scene) -> NoiseModel | None:
        if scene.kind == "white":
            return white_noise(scene.sigma, self._channels)
        image = np.moveaxis(scene.noisy, 0, 2)
        patches = telling_patches(image, None, 256)
        if patches is None or not patches.size:
            return None
        statistics = patch_statistics(patches.pixels, range_of(image))
        return with_level_error(rng, noise_from(statistics, self._estimator))

    def _shot(
        self, clean: np.ndarray, noisy: np.ndarray, noise: NoiseModel, centre: float | None = None
    ) -> _Shot:
        prior = self._priors[suffix_for(noise)]
        windows = Windows(_picture(noisy, centre), noise, prior.needs)
        draft = draft_of(windows, prior, windows.picture.everywhere, self._scheduler)
        return _Shot(clean, windows, draft)

    def _shots(self, scene: Scene, noise: NoiseModel | None, count: int) -> list[_Shot]:
        """Return the first frames of a sheet, or none if its noise was not found."""
        if noise is None:
            return []
        clean, noisy = (sequences.frames_of(each, FRAME) for each in (scene.clean, scene.noisy))
        centre = float(scene.noisy.mean())
        return [self._shot(clean[at], noisy[at], noise, centre) for at in range(count)]

    def repeats(self, rng: Generator) -> Iterator[Record]:
        if rng.random() < 0.55:
            scene = white_scene(rng, self._photos, self._channels)[0]
        else:
            scene = Scene("none", np.zeros(0), np.zeros(0))
            while scene.kind in ("none", "white"):
                scene = mixture.any_scene(rng, self._photos, self._channels)
        if noise := self._noise_of(rng, scene):
            shot = self._shot(scene.clean[:, :_SIZE, :_SIZE], scene.noisy[:, :_SIZE, :_SIZE], noise)
            yield shot.record(rng, repeats_of(shot.draft, self._scheduler))

    def neighbours(self, rng: Generator) -> Iterator[Record]:
        count = 2 * DEPTH + 1
        scene, as_judged = stack_scenes.any_scene(rng, self._photos, self._channels, count)
        shots = self._shots(scene, self._noise_of(rng, as_judged), count)
        emphasis = emphasis_of(scene, count, FRAME)
        for own in (DEPTH, *rng.choice([0, 1, 2, 4, 5, 6], 2, False))[: len(shots)]:
            ends = [own - DEPTH, own + DEPTH]
            if own != DEPTH and rng.random() < 0.3:  # a short burst
                ends = [own - rng.integers(3), own + rng.integers(3)]
            near = {i - own: shot.draft for i, shot in enumerate(shots) if ends[0] <= i <= ends[1]}
            neighbours, area = Neighbours(near, self._scheduler), (slice(0, FRAME),) * 2
            if neighbours.helped(area).mean() > 0.1:
                planes, conditions = neighbours.companions(area)
                record = shots[own].record(rng, planes[1:], conditions, emphasis[own])
                yield from [record] * (1 + (own == DEPTH))

    def _look_alikes(self, rng: Generator) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return four frames, and the pictures of a library that may or may not resemble them."""
        if rng.random() < 0.3:  # tissue of the same kind, in other shapes
            volume = sequences.volume(rng, 8, 2 * FRAME)
            return volume[4:, :, :FRAME, :FRAME], list(volume[:2, :, FRAME:])
        if rng.random() < 0.45:
            stack = sequences.steady_stack(rng, self._photos, 7, FRAME)
            shown = sequences.steady_stack(rng, self._photos, 2, FRAME)
            if rng.random() < 0.3:  # a fixed camera
                stack[3:] = stack[0]
            return stack[3:], list((shown if rng.random() < 0.15 else stack)[:2])
        draw, size = drawings.pick(rng, _PAGES), 4 * FRAME
        is_photo = rng.random() < 0.35
        page, other = (
            pictures.photograph(rng, self._photos, size, 1) if is_photo else draw(rng, size)
            for _ in range(2)
        )
        rows = FRAME + int(rng.integers(48, 112 if is_photo else 240))
        shown = (other if rng.random() < 0.25 else page)[:, FRAME:rows]
        return np.array(np.split(page[:, :FRAME], 4, axis=2)), [shown]

    def examples(self, rng: Generator) -> Iterator[Record]:
        (frames, shown), collector = self._look_alikes(rng), Collector(rng)
        channels, grain = rng.choice([1, self._channels], p=[0.2, 0.8]), rng.choice([0, 0, 0.01])
        for picture in shown:
            picture = single(picture + grain * sensors.normal(rng, picture.shape))
            collector.add(np.moveaxis(pictures.in_channels(rng, picture, channels), 0, 2), None)
        if self._channels == 3 and rng.random() < 0.15:  # the same shapes in other colours
            frames = frames[:, ::-1]
        sigma, library = stack_scenes.any_sigma(rng), collector.library()
        if library is None:
            return
        frames = np.array([_scratched(rng, f, sigma) if rng.random() < 0.5 else f for f in frames])
        scene = stack_scenes.exposed(rng, frames, self._channels, sigma, 0.25)
        for shot in self._shots(scene, self._noise_of(rng, scene), len(frames)):
            yield shot.record(rng, with_examples(library, shot.draft, self._scheduler))
