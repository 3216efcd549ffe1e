"""Real pictures from instruments, and whole camera frames, with no flags."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile

import wpdenoise
from experiments.benchmark.data import channel_axis, eight_bit, read
from experiments.hard_scenes import Scene
from experiments.tables import Table

# The left, top, width and height of the part of a frame that is judged.
_CROPS = {"iso6400.jpg": (1200, 600, 600, 600), "fur.jpg": None}


def instrument_scenes(data: Path) -> dict[str, Scene]:
    folder = data / "real" / "instruments"
    return {
        path.stem: Scene(tifffile.imread(folder / "reference" / path.name), tifffile.imread(path))
        for path in sorted((folder / "noisy").glob("*.tif"))
    }


def exports_of(scene: Scene) -> dict[str, Scene]:
    """Return the scene as viewers save it in 8 bits."""

    def scaled(black: float, white: float) -> Scene:
        truth, noisy = (
            255 * (each.astype(float) - black) / (white - black)
            for each in (scene.truth, scene.noisy)
        )
        return Scene(truth.clip(0, 255), eight_bit(noisy))

    low, high = float(scene.noisy.min()), float(scene.noisy.max())
    return {
        "plain": scaled(low, high),
        "stretched": scaled(*np.quantile(scene.noisy, (0.005, 0.995))),
        "inverted": scaled(high, low),
    }


def gain_of(scene: Scene) -> float:
    axis = channel_axis(scene.noisy)
    return scene.gain(wpdenoise.denoise(scene.noisy, channel_axis=axis, dtype="float32"))


def frame_gains(data: Path) -> dict[str, float]:
    gains, folder = {}, data / "real" / "frames"
    with TemporaryDirectory() as scratch:
        for name, crop in _CROPS.items():
            target = Path(scratch, name).with_suffix(".png")
            wpdenoise.denoise_file(folder / "noisy" / name, target, crop=crop)
            part = np.s_[crop[1] :, crop[0] :] if crop else np.s_[:, :]
            result = read(target).astype(float)
            truth, noisy = (
                read(folder / kind / name)[part][: len(result), : result.shape[1]].astype(float)
                for kind in ("reference", "noisy")
            )
            gains[name] = Scene(truth, noisy).gain(result)
    return gains


def instruments(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    scenes = instrument_scenes(data)
    gains = {name: gain_of(scene) for name, scene in scenes.items()}
    exported = {
        name: [gain_of(each) for each in exports_of(scene).values()]
        for name, scene in scenes.items()
        if scene.noisy.dtype != np.uint8
    }
    header = ["crop", "gain, dB", "in 8 bits", "stretched", "inverted"]
    every = [[name, gain, *exported.get(name, [""] * 3)] for name, gain in gains.items()]
    yield "Every instrument", [header, *every]
    losses = np.array([gains[name] - min(each) for name, each in exported.items()])
    rows: Table = [
        ["with no flags", "result"],
        ["instruments: mean gain, dB", float(np.mean(list(gains.values())))],
        ["worse than they went in", f"{sum(g < 0 for g in gains.values())} of {len(gains)}"],
        ["saved in 8 bits: losing over 1 dB", f"{np.sum(losses > 1)} of {len(losses)}"],
        ["the largest such loss, dB", float(losses.max())],
        *([f"`{name}`: gain, dB", gain] for name, gain in frame_gains(data).items()),
    ]
    yield "Instruments", rows
