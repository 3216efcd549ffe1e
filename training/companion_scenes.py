"""Scenes with their pilots and companions, made by the code that makes them in use."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage

from training import drawings, mixture, pictures, scenes, sensors, sequences, shared_noise
from training.batches import WhiteCrops
from training.drawings import log_uniform, single
from training.events import with_activity, with_events
from training.scenes import Scene
from wpdenoise.companions.base import Draft
from wpdenoise.companions.library import Collector
from wpdenoise.companions.neighbours import DEPTH, Neighbours
from wpdenoise.companions.repeats import repeats_of
from wpdenoise.core.colour import to_opponent
from wpdenoise.engine.passes import draft_of
from wpdenoise.engine.windows import Windows
from wpdenoise.nn.weights import FIRST_PASSES, load_weights, network_name
from wpdenoise.noise.estimation import estimate
from wpdenoise.noise.model import NoiseModel, white_noise
from wpdenoise.pictures.picture import Picture, Place, range_of
from wpdenoise.priors.adaptive import suffix_for, with_examples
from wpdenoise.priors.network import Network
from wpdenoise.priors.network_prior import NetworkPrior
from wpdenoise.scheduler import Scheduler

_SIZE, _FRAME = 128, 112
# Conditions are smooth, and are stored this many times smaller.
COARSENESS = 4
_DRAWINGS = 600
# The estimator errs more on real files than on simulated ones.
_EXTRA_LEVEL_ERROR, _WHITE_LEVEL_ERROR = 0.1, 0.04
# Still texture passes for noise, so a share of its estimates are up to this many times too high.
_OVERRATED_SHARE, _MOST_OVERRATED = 0.15, 2
_REAL_STACKS = 0.32
# Accidents, events and shared noise are drawn apart, which alone would leave few stacks with none.
_CALM_STACKS = 0.2
_CROWDED_STACKS = 0.17
_PAGES = {
    drawings.text: 0.55,
    drawings.bitmap_text: 0.15,
    drawings.line_art: 0.15,
    drawings.dead_leaves: 0.05,
    drawings.cells: 0.1,
}


class Record(NamedTuple):
    """One picture, in units of its noise."""

    noisy: np.ndarray
    """Grey or RGB."""
    planes: np.ndarray
    """Opponent planes in 16 bits: the truth and the pilot less `noisy`, then the companions."""
    conditions: np.ndarray
    noise: NoiseModel
    clipping: tuple[float, float]


class _Shot(NamedTuple):
    clean: np.ndarray
    windows: Windows
    draft: Draft

    def record(self, companions: list[np.ndarray], conditions: Sequence[np.ndarray] = ()) -> Record:
        draft, windows = self.draft, self.windows
        noisy = windows.normalised(np.moveaxis(windows.picture.pixels, 2, 0))
        truth = to_opponent(windows.normalised(self.clean) - noisy)
        planes = np.clip([truth, draft.pilot - draft.noisy, *companions], -6e4, 6e4).astype("f2")
        low, high = windows.normalised(np.array(windows.picture.clipping))
        maps = np.vstack([noisy[:0], *conditions])
        side = noisy.shape[1] // COARSENESS
        maps = maps.reshape(len(maps), side, COARSENESS, side, COARSENESS).mean((2, 4))
        return Record(noisy, planes, maps.astype("f2"), draft.noise, (low, high))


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


def _with_texture_for_noise(rng: Generator, scene: Scene) -> Scene:
    """Return the scene as the estimator sees a real one, whose texture passes for coarser noise."""
    texture = sensors.normal(rng, scene.noisy.shape[1:])
    texture = ndimage.gaussian_filter(texture, rng.uniform(0.5, 1.5))
    texture *= scene.sigma * rng.uniform(0.2, 1.3) / texture.std()
    return scene._replace(noisy=single(scene.noisy + texture))


class Studio:
    """Makes the records of each source. The method of that name yields those of one scene."""

    def __init__(
        self, photos: Path, weights: Path, channels: int, scheduler: Scheduler, *, held_out: bool
    ) -> None:
        self._photos = pictures.load_photographs(photos, validation=held_out)
        self._white = WhiteCrops(
            photos, channels, _DRAWINGS // (1 + 20 * held_out), held_out, held_out
        )
        self._channels, self._scheduler = channels, scheduler
        self._priors = {
            suffix: NetworkPrior(
                Network(load_weights(network_name(channels, suffix), weights)), channels, 1
            )
            for suffix in FIRST_PASSES
        }

    def _noise_of(self, rng: Generator, scene: Scene, overrated: float = 0) -> NoiseModel | None:
        if scene.kind == "white":
            return white_noise(scene.sigma, self._channels)
        noise, is_real = estimate(_picture(scene.noisy), "auto")
        error = np.exp(rng.normal(0, _EXTRA_LEVEL_ERROR))
        if overrated and noise.kind != "white" and rng.random() < overrated:
            error *= log_uniform(rng, 1, _MOST_OVERRATED)
        return replace(noise, levels=noise.levels * error) if is_real else None

    def _shot(
        self, clean: np.ndarray, noisy: np.ndarray, noise: NoiseModel, centre: float | None = None
    ) -> _Shot:
        prior = self._priors[suffix_for(noise)]
        windows = Windows(_picture(noisy, centre), noise, prior.needs)
        draft = draft_of(windows, prior, windows.picture.everywhere, self._scheduler)
        return _Shot(clean, windows, draft)

    def _exposed(self, rng: Generator, frames: np.ndarray, sigma: float, real: float) -> Scene:
        """Expose RGB frames to one sensor, side by side as one picture."""
        sheet = sequences.sheet_of(frames)
        if rng.random() < real:
            return scenes.exposed(rng, sheet.clip(0, 1), self._channels)
        clean = pictures.in_channels(rng, sheet, self._channels)
        if rng.random() < real / 2:
            return _on_uneven_pixels(rng, clean, frames.shape[-1], sigma)
        noisy = clean + sigma * sensors.normal(rng, clean.shape)
        if rng.random() < 0.12:
            clean, noisy = clean.clip(0, 1), sensors.eight_bit(noisy - clean + clean.clip(0, 1))
        return Scene("white", clean, noisy, sigma)

    def _shots(self, scene: Scene, noise: NoiseModel | None, count: int) -> list[_Shot]:
        """Return the first frames of a sheet, or none if its noise was not found."""
        if noise is None:
            return []
        clean, noisy = (sequences.frames_of(each, _FRAME) for each in (scene.clean, scene.noisy))
        centre = float(scene.noisy.mean())
        return [self._shot(clean[at], noisy[at], noise, centre) for at in range(count)]

    def repeats(self, rng: Generator) -> Iterator[Record]:
        if rng.random() < 0.72:
            scene = Scene("white", *self._white.scene(rng, _SIZE)[:3])
        else:
            scene = Scene("none", np.zeros(0), np.zeros(0))
            while scene.kind in ("none", "white"):
                scene = mixture.any_scene(rng, self._photos, self._channels)
        if noise := self._noise_of(rng, scene):
            shot = self._shot(scene.clean[:, :_SIZE, :_SIZE], scene.noisy[:, :_SIZE, :_SIZE], noise)
            yield shot.record(repeats_of(shot.draft, self._scheduler))

    def _stack(self, rng: Generator, count: int) -> Scene:
        sigma, frames = _any_sigma(rng), count + shared_noise.SPARE
        if rng.random() < _CALM_STACKS:
            stack = sequences.steady_stack(rng, self._photos, frames, _FRAME)
            return self._exposed(rng, stack, sigma, _REAL_STACKS / 3)
        stack = sequences.any_stack(rng, self._photos, frames, _FRAME, sigma)
        same_sensor = deepcopy(rng)
        scene = self._exposed(rng, stack, sigma, _REAL_STACKS)
        if (eventful := with_events(rng, stack, scene)) is not stack:
            scene = self._exposed(same_sensor, eventful, sigma, _REAL_STACKS)
        return shared_noise.any_sharing(rng, scene, _FRAME)

    def _crowded_stack(self, rng: Generator, count: int) -> Scene:
        """Return serial sections or firing cells, with no plain place to see the noise in."""
        sigma = _any_sigma(rng)
        if rng.random() < 0.4:
            stack = sequences.sections(rng, self._photos, count, _FRAME, sigma)
        else:
            specimen = sequences.steady_stack(rng, self._photos, count, _FRAME)[:1]
            stack = with_activity(rng, specimen.repeat(count, axis=0), sigma)
        clean = pictures.in_channels(rng, sequences.sheet_of(stack), self._channels)
        light = np.abs(clean) / (np.abs(clean).mean() + 1e-3)
        level = sigma * np.sqrt(1 + rng.choice([0, rng.random()]) * (light - 1))
        noisy = clean + level * sensors.normal(rng, clean.shape)
        return Scene("camera", clean, single(noisy), sigma)

    def neighbours(self, rng: Generator) -> Iterator[Record]:
        count = 2 * DEPTH + 1
        if rng.random() < _CROWDED_STACKS:
            scene = self._crowded_stack(rng, count)
            noise = self._noise_of(rng, _with_texture_for_noise(rng, scene))
        else:
            scene = self._stack(rng, count)
            # As when white noise is estimated.
            error = np.exp(rng.choice([0, rng.normal(0, _WHITE_LEVEL_ERROR)]))
            noise = self._noise_of(rng, scene._replace(sigma=scene.sigma * error), _OVERRATED_SHARE)
        shots = self._shots(scene, noise, count)
        for own in (DEPTH, *rng.choice([0, 1, 2, 4, 5, 6], 2, False))[: len(shots)]:
            ends = [own - DEPTH, own + DEPTH]
            if own != DEPTH and rng.random() < 0.3:  # a short burst
                ends = [own - rng.integers(3), own + rng.integers(3)]
            near = {i - own: shot.draft for i, shot in enumerate(shots) if ends[0] <= i <= ends[1]}
            neighbours, area = Neighbours(near, self._scheduler), (slice(0, _FRAME),) * 2
            if neighbours.helped(area).mean() > 0.1:
                planes, conditions = neighbours.companions(area)
                yield from [shots[own].record(planes[1:], conditions)] * (1 + (own == DEPTH))

    def _look_alikes(self, rng: Generator) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return four frames, and the pictures of a library that may or may not resemble them."""
        if rng.random() < 0.3:  # tissue of the same kind, in other shapes
            volume = sequences.volume(rng, 8, 2 * _FRAME)
            return volume[4:, :, :_FRAME, :_FRAME], list(volume[:2, :, _FRAME:])
        if rng.random() < 0.45:
            stack = sequences.steady_stack(rng, self._photos, 7, _FRAME)
            shown = sequences.steady_stack(rng, self._photos, 2, _FRAME)
            if rng.random() < 0.3:  # a fixed camera
                stack[3:] = stack[0]
            return stack[3:], list((shown if rng.random() < 0.15 else stack)[:2])
        draw, size = drawings.pick(rng, _PAGES), 4 * _FRAME
        is_photo = rng.random() < 0.35
        page, other = (
            pictures.photograph(rng, self._photos, size, 1) if is_photo else draw(rng, size)
            for _ in range(2)
        )
        rows = _FRAME + int(rng.integers(48, 112 if is_photo else 240))
        shown = (other if rng.random() < 0.25 else page)[:, _FRAME:rows]
        return np.array(np.split(page[:, :_FRAME], 4, axis=2)), [shown]

    def examples(self, rng: Generator) -> Iterator[Record]:
        (frames, shown), collector = self._look_alikes(rng), Collector(rng)
        channels, grain = rng.choice([1, self._channels], p=[0.2, 0.8]), rng.choice([0, 0, 0.01])
        for picture in shown:
            picture = single(picture + grain * sensors.normal(rng, picture.shape))
            collector.add(np.moveaxis(pictures.in_channels(rng, picture, channels), 0, 2), None)
        if self._channels == 3 and rng.random() < 0.15:  # the same shapes in other colours
            frames = frames[:, ::-1]
        sigma, library = _any_sigma(rng), collector.library()
        if library is None:
            return
        frames = np.array([_scratched(rng, f, sigma) if rng.random() < 0.5 else f for f in frames])
        scene = self._exposed(rng, frames, sigma, 0.25)
        for shot in self._shots(scene, self._noise_of(rng, scene), len(frames)):
            yield shot.record(with_examples(library, shot.draft, self._scheduler))


def _any_sigma(rng: Generator) -> float:
    return log_uniform(rng, *((11, 50) if rng.random() < 0.75 else (2, 100))) / 255
