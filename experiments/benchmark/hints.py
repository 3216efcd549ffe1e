"""Following every hint that is printed, to see whether it helps."""

import re
from ast import literal_eval
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tifffile

import wpdenoise
from experiments.benchmark.data import real_set
from experiments.benchmark.instruments import instrument_scenes
from experiments.benchmark.recordings import real_recordings
from experiments.hard_scenes import Scene, hard_scene
from experiments.tables import Table

_KEYWORD = re.compile(r"`(\w+)=([^`]+)`")


def _scenes(data: Path) -> Iterator[tuple[str, Scene]]:
    """A recording's even frames are judged by its odd ones."""
    yield from instrument_scenes(data).items()
    for name in ("sidd", "cc15", "fmd", "confocal"):
        yield from ((p.name, Scene(p.clean.astype(float), p.noisy)) for p in real_set(data, name))
    for name, frames in real_recordings(data).items():
        yield name, Scene(frames[1::2].astype(float), frames[:-1:2])
    for path in sorted((data / "hard").glob("*.truth.tif")):
        name = path.name.removesuffix(".truth.tif")
        if path.with_name(f"{name}.tif").exists():
            scene = hard_scene(data, name)
            yield from [(name, scene)] * (scene.truth.shape == scene.noisy.shape)


def _run(scene: Scene, folder: Path, **keywords: Any) -> tuple[float, list[str]]:
    source, target = folder / "in.tif", folder / "out.tif"
    is_colour = scene.noisy.shape[-1] == 3
    tifffile.imwrite(source, scene.noisy, photometric="rgb" if is_colour else "minisblack")
    report = wpdenoise.denoise_file(source, target, **keywords)
    return scene.gain(tifffile.imread(target).astype(float)), list(report.notices)


def hints(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    """A note that says how to overrule a guess advises nothing, and is not followed."""
    every: list[list[object]] = [["file", "hint", "change, dB"]]
    changes = defaultdict[str, list[float]](list)
    with TemporaryDirectory() as folder:
        for name, scene in _scenes(data):
            plain, notes = _run(scene, Path(folder))
            advice = " ".join(note for note in notes if not note.endswith("overrules"))
            for keyword, value in _KEYWORD.findall(advice):
                change = _run(scene, Path(folder), **{keyword: literal_eval(value)})[0] - plain
                every.append([name, f"{keyword}={value}", change])
                changes[f"`--{keyword.replace('_', '-')}`"].append(change)
    yield "Every hint", every
    changes["all"] = [change for each in changes.values() for change in each]
    rows = [[k, len(v), int(np.sum(np.greater(v, 0))), min(v)] for k, v in changes.items()]
    yield "Hints", [["hint", "printed", "better", "worst change, dB"], *rows]
