"""Drawn scenes on which denoisers do harm or nothing, and how much light a result keeps."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tifffile

import wpdenoise
from experiments.hard_scenes import SCENES, Scene, blurred, draw
from experiments.patterns import aperture_sums, star_field
from experiments.tables import Table

_COUNTS = ("sparse_photons", "dim_timelapse")
_WITH_FLAGS: list[tuple[str, str, dict[str, Any]]] = [
    ("stacked_frames", "--sigma MAP", {}),
    ("parallel_mri", "--sigma MAP", {}),
    ("rician_floor", "--noise rician", {"noise": "rician"}),
    ("hot_pixels", "--hot-pixels", {"hot_pixels": True}),
    ("row_stripes", "--stripes", {"stripes": True}),
    ("mains_ripple", "--stripes", {"stripes": True}),
]
_DARK = 4
_STAR_PEAKS = (0.5, 1, 1.5, 2, 3, 5, 10, 30)


def _denoised(scene: Scene, **keywords: Any) -> tuple[np.ndarray, wpdenoise.FileReport]:
    with TemporaryDirectory() as folder:
        source, target = Path(folder, "in.tif"), Path(folder, "out.tif")
        is_colour = scene.noisy.shape[-1] == 3
        tifffile.imwrite(source, scene.noisy, photometric="rgb" if is_colour else "minisblack")
        report = wpdenoise.denoise_file(source, target, **keywords)
        return tifffile.imread(target).astype(np.float64), report


def hard(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["scene", "taken for", "no flags", "flags", "with them"]]
    flagged = {name: (flags, keywords) for name, flags, keywords in _WITH_FLAGS}
    for name in SCENES:
        if name in _COUNTS:
            continue
        scene = draw(name)
        result, report = _denoised(scene)
        rows.append([name, ", ".join(report.taken_for), scene.gain(result), "", ""])
        if name in flagged:
            flags, keywords = flagged[name]
            helped = _denoised(scene, sigma=scene.sigma, **keywords)[0]
            rows[-1][-2:] = f"`{flags}`", scene.gain(helped)
    yield "Hard cases", rows

    scene = draw("clipped_shadows")
    dark = scene.truth.max(axis=2) <= _DARK
    images = {"input": scene.noisy, "result": _denoised(scene)[0]}
    casts = [[name, *(image - scene.truth)[dark].mean(axis=0)] for name, image in images.items()]
    yield "Error of the mean in the darkest patches", [["", "red", "green", "blue"], *casts]

    scene = draw("dusk_sky")
    unrounded = _denoised(scene, dtype="float32")[0]
    results = {"float": unrounded, "rounded": np.rint(unrounded), "dithered": _denoised(scene)[0]}
    errors = [blurred(each - scene.truth, 3).std() for each in results.values()]
    yield "Banding", [["dusk_sky", *results], ["blurred error, levels", *errors]]


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{100 * end:.1f}" for end in (values.min(), values.max())))


def _photon_rows() -> Iterator[list[object]]:
    for name in _COUNTS:
        scene = draw(name)
        for dtype in (None, "float32"):
            truth, counts, result = scene.truth, scene.noisy, _denoised(scene, dtype=dtype)[0]
            is_bright = truth > 2 * np.median(truth, axis=(-2, -1), keepdims=True)
            frames = result.sum(axis=(-2, -1)) / counts.sum(axis=(-2, -1))
            parts = (
                100 * result[part].sum() / counts[part].sum() for part in (~is_bright, is_bright)
            )
            yield [
                name,
                f"`--dtype {dtype}`" if dtype else "",
                _span(np.atleast_1d(frames)),
                *parts,
            ]


def light(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    header = ["scene", "flags", "each frame, %", "background, %", "bright objects, %"]
    yield "Light kept", [header, *_photon_rows()]

    rows: list[list[object]] = [["peak, in σ", *map(str, _STAR_PEAKS)]]
    for label, repairs in (("flux kept, %", False), ("with `--hot-pixels`", True)):
        rows.append([label])
        for peak in _STAR_PEAKS:
            stars, places = star_field(peak, 512)
            noisy = stars + np.random.default_rng(0).normal(size=stars.shape)
            result = wpdenoise.denoise(noisy, hot_pixels=repairs)
            kept, true = (aperture_sums(image, places).sum() for image in (result, stars))
            rows[-1].append(f"{100 * kept / true:.0f}")
    yield "Flux by brightness", rows
