"""Made-up files on which denoisers do harm or nothing, and how much light a result keeps."""

import json
from collections.abc import Iterator
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tifffile

import wpdenoise
from experiments.benchmark.data import read
from experiments.patterns import aperture_sums, star_field
from experiments.tables import Table
from wpdenoise.cli.main import run

_CASES = {
    **dict.fromkeys(["coarse_grain", "upscaled_3x", "upscaled_camera", "upscaled_2x_nearest"], ""),
    **dict.fromkeys(["chroma_blotches", "cold_tail_sky", "shadow_cast", "bayer_mosaic"], ""),
    **dict.fromkeys(["hdr_window", "two_colour_fluorescence", "bright_galaxy"], ""),
    **dict.fromkeys(["hot_pixels", "fireflies"], "--hot-pixels"),
    "row_stripes": "--stripes",
}
_DARK = 4
_STAR_PEAKS = (0.5, 1, 1.5, 2, 3, 5, 10, 30)


def _denoised(data: Path, name: str, flags: str) -> tuple[list[np.ndarray], dict[str, Any]]:
    """Return a case's truth, input and result, and the command's JSON."""
    truth = data / "hard" / f"{name}.truth.tif"
    source = next(path for path in truth.parent.glob(f"{name}.???") if path.suffix != ".csv")
    with TemporaryDirectory() as folder, redirect_stdout(StringIO()) as printed:
        result = Path(folder, "result.tif")
        if run(["denoise", str(source), str(result), "-q", "--json", *flags.split()]):
            raise SystemExit("wpdenoise failed")
        images = [
            (tifffile.imread if path.suffix == ".tif" else read)(path).astype(np.float64)
            for path in (truth, source, result)
        ]
    return images, json.loads(printed.getvalue())


def hard(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["file", "flags", "taken for", "gain, dB"]]
    casts: list[list[object]] = [["shadow_cast", "red", "green", "blue"]]
    for name, flags in _CASES.items():
        images, record = _denoised(data, name, flags)
        if name == "hdr_window":  # as it is shown
            images = [np.maximum(image, 0) ** (1 / 2.2) for image in images]
        before, after = (np.mean((image - images[0]) ** 2) for image in images[1:])
        guesses = ", ".join(record["taken_for"])
        rows.append([name, flags and f"`{flags}`", guesses, 10 * np.log10(before / after)])
        if name == "shadow_cast":
            dark = images[0].max(axis=2) <= _DARK
            for label, image in zip(("input", "result"), images[1:]):
                casts.append([label, *(image - images[0])[dark].mean(axis=0)])
    yield "Hard cases", rows
    yield "Error of the mean in the darkest patches", casts


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{100 * end:.1f}" for end in (values.min(), values.max())))


def _photon_rows(data: Path) -> Iterator[list[object]]:
    for name in ("sparse_photons", "dim_timelapse"):
        for flags in ("", "--dtype float32"):
            truth, counts, result = _denoised(data, name, flags)[0]
            is_bright = truth > 2 * np.median(truth, axis=(-2, -1), keepdims=True)
            frames = result.sum(axis=(-2, -1)) / counts.sum(axis=(-2, -1))
            parts = (
                100 * result[part].sum() / counts[part].sum() for part in (~is_bright, is_bright)
            )
            yield [name, flags and f"`{flags}`", _span(np.atleast_1d(frames)), *parts]


def light(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    header = ["file", "flags", "each frame, %", "dim ground, %", "bright objects, %"]
    yield "Light kept", [header, *_photon_rows(data)]

    truth, _, plain = _denoised(data, "faint_stars", "")[0]
    repaired = _denoised(data, "faint_stars", "--hot-pixels")[0][2]
    *centres, peaks = np.loadtxt(data / "hard" / "faint_stars.csv", delimiter=",").T
    true, *found = (
        aperture_sums(image - np.median(truth), np.array(centres).T)[peaks >= 3]
        for image in (truth, plain, repaired)
    )
    kept = [100 * np.mean(each / true) for each in found]
    yield "Flux of stars", [["faint_stars", "no flags", "`--hot-pixels`"], ["3σ or more, %", *kept]]

    shares = []
    for peak in _STAR_PEAKS:
        stars, places = star_field(peak, 512)
        noisy = stars + np.random.default_rng(0).normal(size=stars.shape)
        sums = [aperture_sums(image, places).sum() for image in (wpdenoise.denoise(noisy), stars)]
        shares.append(f"{100 * sums[0] / sums[1]:.0f}")
    yield "Flux by brightness", [["peak, in σ", *map(str, _STAR_PEAKS)], ["flux kept, %", *shares]]
