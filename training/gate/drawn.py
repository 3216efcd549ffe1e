"""Scores on drawn scenes, whose truth is known."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from PIL import Image

import wpdenoise
from training.gate.verdict import SHARE, Score, nearness_to_90
from training.simulator import drawings, lookalikes, mixture, pictures, sequences
from training.simulator.pictures import Photos, in_channels
from training.simulator.scenes import SIZE
from wpdenoise.nn import weights

# A picture this near to its input counts as untouched, in dB.
UNTOUCHED = 50


def _denoised(planes: np.ndarray, **keywords: Any) -> Any:
    return wpdenoise.denoise(planes, channel_axis=-3, jobs=1, **keywords)


def _gain(clean: np.ndarray, noisy: np.ndarray, **keywords: Any) -> float:
    before, after = (np.mean((each - clean) ** 2) for each in (noisy, _denoised(noisy, **keywords)))
    return float(10 * np.log10(before / after))


def _coverages(pairs: list[tuple[np.ndarray, np.ndarray]]) -> list[float]:
    shares = []
    for clean, noisy in pairs:
        mean, deviation = _denoised(noisy, return_uncertainty=True)
        shares.append(float(np.mean(np.abs(mean - clean) < 1.645 * deviation)))
    return nearness_to_90(shares)


class _Table:
    def __init__(self, photos: Photos, channels: int, count: int) -> None:
        self._photos, self._channels, self._count = photos, channels, count

    def _rngs(self, name: str, factor: float = 1) -> list[Generator]:
        count, key = max(1, round(factor * self._count)), zlib.crc32(name.encode())
        return [np.random.default_rng([key, self._channels, index]) for index in range(count)]

    def _white_pairs(self, name: str, factor: float) -> list[tuple[np.ndarray, np.ndarray]]:
        pairs = []
        for rng in self._rngs(name, factor):
            clean = pictures.detailed_crop(rng, self._photos, SIZE)
            clean = in_channels(rng, clean, self._channels)
            pairs.append((clean, rng.normal(clean, rng.choice([0.04, 0.1, 0.2])).astype("f4")))
        return pairs

    def white(self) -> Iterator[Score]:
        pairs = self._white_pairs("white", 1.5)
        for effort in ("fast", "normal", "best"):
            yield Score(f"white noise, {effort}", [_gain(*pair, effort=effort) for pair in pairs])

    def sources(self) -> Iterator[Score]:
        gains, firsts = [], []
        for source in mixture.shares_for(self._channels):
            name = f"source {source.__name__}"
            draws = (
                mixture.scene_of(source, rng, self._photos, self._channels)
                for rng in self._rngs(name)
            )
            if noisy := [(each.clean, each.noisy) for each in draws if each.kind != "none"]:
                score = Score(name, [_gain(*pair) for pair in noisy])
                gains += score.values
                firsts.append(noisy[0])
                yield score
        yield Score("all sources", gains)
        for effort in ("fast", "best"):
            yield Score(f"all sources, {effort}", [_gain(*pair, effort=effort) for pair in firsts])
        yield Score("coverage under all sources", _coverages(firsts), SHARE)

    def clean(self) -> Iterator[Score]:
        for source in (lookalikes.clean_texture, lookalikes.clean_graphic):
            rngs = self._rngs(source.__name__, 3)
            inputs = [source(rng, self._photos, self._channels, SIZE).noisy for rng in rngs]
            errors = np.array([np.mean((_denoised(each) - each) ** 2) for each in inputs])
            likeness = -10 * np.log10(errors + 10 ** (-UNTOUCHED / 10))
            yield Score(f"{source.__name__}, dB from the input", list(likeness))

    def stacks(self) -> Iterator[Score]:
        """A spot of three σ shines in one frame alone."""
        rows, columns = np.indices((96, 96)) % 32 - 16
        spots, sigma = np.exp(-(rows**2 + columns**2) / 8), 0.06
        gains, shares = [], []
        for index, rng in enumerate(self._rngs("stacks", 0.6)):
            clean = in_channels(
                rng, sequences.steady_stack(rng, self._photos, 5, 96).swapaxes(0, 1), self._channels
            ).swapaxes(0, 1)
            noise, lit = rng.normal(0, sigma, clean.shape), np.zeros(clean.shape)
            if index % 2:  # smeared along the rows
                noise = (noise + np.roll(noise, 1, axis=-1)) / np.sqrt(2)
            noisy = clean + noise
            lit[2] = 3 * sigma * spots
            plain, flashed = (_denoised(each, along=0) for each in (noisy, noisy + lit))
            gains.append(10 * np.log10(sigma**2 / np.mean((plain - clean) ** 2)))
            shares.append(np.sum((flashed - plain) * lit) / np.sum(lit**2))
        yield Score("stacks", gains)
        yield Score("brief events, share of their light", shares, SHARE)

    def magnitudes(self) -> Iterator[Score]:
        gains = []
        for rng in self._rngs("magnitudes"):
            clean = in_channels(rng, drawings.phantom(rng, SIZE), self._channels)
            noisy = np.hypot(rng.normal(clean, 0.08), rng.normal(0, 0.08, clean.shape))
            gains.append(_gain(clean, noisy, noise="rician"))
        yield Score("magnitudes", gains)

    def wrong_library(self) -> Iterator[Score]:
        pages = [drawings.text(rng, SIZE)[: self._channels] for rng in self._rngs("pages", 0.3)]
        prior = wpdenoise.train_means(pages, channel_axis=0, examples=True)
        gains = [_gain(*pair, means=prior) for pair in self._white_pairs("library", 0.5)]
        yield Score("a library that does not match", gains)

    def coverage(self) -> Iterator[Score]:
        yield Score(
            "coverage under white noise", _coverages(self._white_pairs("coverage", 1)), SHARE
        )


def drawn_scores(data: Path, kinds: list[int], count: int) -> Iterator[Score]:
    """The networks are calibrated on the held-out photographs, so others are drawn on here."""
    scenes = [Image.open(path).convert("RGB") for path in sorted(data.glob("gaussian/CBSD68/*.*"))]
    photos = Photos(scenes, pictures.load_photographs(data / "train", validation=True).materials)
    for channels in kinds:
        table, label = _Table(photos, channels, count), weights.network_name(channels)
        parts = (table.white, table.sources, table.clean, table.stacks, table.wrong_library)
        for part in (*parts, table.coverage, *[table.magnitudes] * (channels == 1)):
            yield from (score._replace(name=f"{label}: {score.name}") for score in part())
