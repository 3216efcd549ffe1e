"""Scores on real pictures and recordings, which nothing is trained or calibrated on."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.benchmark import instruments, recordings, wild
from experiments.benchmark.blind import coverage_of
from experiments.benchmark.data import Pair, gaussian_set, psnr, real_set
from experiments.benchmark.methods import ours
from experiments.benchmark.unseen import unseen_scenes
from training.gate.drawn import UNTOUCHED
from training.gate.verdict import SHARE, Score, nearness_to_90

_SETS = {1: ("fmd", "confocal"), 3: ("sidd", "cc15")}
_WHITE = {1: "Set12", 3: "lossless"}
_FRAMES = 24
# A grainy picture from which this much of the step between neighbours goes has been denoised.
_DENOISED = 0.3


def _coverage(name: str, pairs: list[Pair], frames: int | None) -> Score:
    shares = [coverage_of([pair], blind=True, frames=frames)[0] / 100 for pair in pairs]
    return Score(f"{name}: coverage, less its distance from 90%", nearness_to_90(shares), SHARE)


def _sets(data: Path, channels: int) -> Iterator[Score]:
    sets = {name: real_set(data, name) for name in _SETS[channels]}
    white = gaussian_set(data, _WHITE[channels], 25)
    for name, pairs in (sets | {f"{_WHITE[channels]}, σ = 25": white}).items():
        yield Score(name, [psnr(ours(pair.noisy, None), pair.clean) for pair in pairs])
    if channels == 1:
        yield _coverage("fmd", sets["fmd"][::3], 50)


def _instruments(data: Path) -> Iterator[Score]:
    scenes = instruments.instrument_scenes(data).values()
    yield Score("instruments", [instruments.gain_of(scene) for scene in scenes])
    exports = [each for scene in scenes for each in instruments.exports_of(scene).values()]
    yield Score("instruments in 8 bits", [instruments.gain_of(scene) for scene in exports])


def _grey(data: Path) -> Iterator[Score]:
    unseen = [scene for kind in unseen_scenes(data).values() for scene in kind]
    yield Score("unseen noise", [instruments.gain_of(scene) for scene in unseen])
    movies = [frames[:_FRAMES, :192, :192] for frames in recordings.real_recordings(data).values()]
    for along in (None, 0):
        method = partial(recordings.ours, along=along)
        shares = [recordings.shares_removed(frames, method).mean() / 100 for frames in movies]
        yield Score("recordings" + ", along" * (along == 0), shares, SHARE)


def _wild(data: Path) -> Iterator[Score]:
    with TemporaryDirectory() as folder:
        drawings, photographs, faint, plain, dim, dense, grainy = (
            np.array(list(values.values())) for values in wild.judged(data, Path(folder))
        )
    yield Score("wild drawings, dB from the input", list(drawings.clip(max=UNTOUCHED)))
    yield Score("wild photographs, dB from the input", list(photographs.clip(max=UNTOUCHED)))
    yield Score("wild photographs under noise of 2", list(faint))
    yield Score("wild photographs under noise of 5", list(plain))
    yield Score("wild dim pictures, light kept", list(1 - np.abs(dim)), SHARE)
    yield Score("wild dense pictures, height kept", list(dense.clip(max=1)), SHARE)
    yield Score("wild grainy pictures, denoised", list((grainy / _DENOISED).clip(max=1)), SHARE)


def real_scores(data: Path, kinds: list[int]) -> Iterator[Score]:
    for channels in kinds:
        yield from _sets(data, channels)
    yield from _instruments(data)
    if 1 in kinds:
        yield from _grey(data)
    if 3 in kinds:
        yield Score("camera frames", list(instruments.frame_gains(data).values()))
    yield from _wild(data)
