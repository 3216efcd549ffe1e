"""With no flags, through the command line; and how far the uncertainty can be trusted."""

from collections.abc import Iterator
from pathlib import Path
from statistics import NormalDist
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image

import wpdenoise
from experiments.benchmark.data import (
    Pair,
    channel_axis,
    clean_set,
    eight_bit,
    gaussian_set,
    psnr,
    read,
    real_set,
)
from experiments.hard_scenes import draw
from experiments.tables import Table
from wpdenoise.cli.main import run

# An unchanged picture has infinite PSNR, and counts as this.
_UNCHANGED_DB = 50.0
_MICROGRAPH_FRAMES = 50
_PUBLISHED = {
    "sidd": "MASH 35.06, DnCNN 37.73, TM-BSN 38.08, NAFNet 40.30",
    "fmd": "BM3D after a variance-stabilising transform 32.71, DnCNN 34.88, Noise2Noise 35.40",
    "cc15": "37.99, the best that we know",
    "confocal": "",
}


def _through_files(
    pairs: list[Pair], suffix: str, result: str | None = None, **saving: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Save, denoise and read back; return each file's PSNR before and after."""
    with TemporaryDirectory() as name:
        inputs, outputs = Path(name, "in"), Path(name, "out")
        inputs.mkdir()
        for index, pair in enumerate(pairs):
            Image.fromarray(eight_bit(pair.noisy)).save(inputs / f"{index}{suffix}", **saving)
        if run(
            [
                "denoise",
                str(inputs),
                "--out-dir",
                str(outputs),
                "-q",
                "--format",
                (result or suffix)[1:],
            ]
        ):
            raise SystemExit("wpdenoise failed")
        before, after = (
            np.array([psnr(read(folder / f"{i}{end}"), pair.clean) for i, pair in enumerate(pairs)])
            for folder, end in ((inputs, suffix), (outputs, result or suffix))
        )
    return before, after


def _enlarged(pair: Pair, factor: float) -> Pair:
    size = [round(side * factor) for side in pair.clean.shape[1::-1]]
    clean, noisy = (
        np.asarray(Image.fromarray(image).resize((size[0], size[1]), Image.Resampling.BICUBIC))
        for image in (pair.clean, pair.noisy)
    )
    return pair._replace(clean=clean, noisy=noisy)


def real(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["set", "before", "after", "least gain", "published (quoted)"]]
    for name, published in _PUBLISHED.items():
        before, after = _through_files(real_set(data, name), ".png")
        rows.append([name, before.mean(), after.mean(), np.min(after - before), published])
    yield "Real noise", rows


def no_flags(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    cases: list[tuple[str, list[Pair], str, dict[str, Any]]] = [
        *(
            (
                f"cc15, enlarged {k} times",
                [_enlarged(p, k) for p in real_set(data, "cc15")],
                ".tif",
                {},
            )
            for k in (1.5, 2, 2.5)
        ),
        *(
            (
                f"cc15, JPEG {quality} in and JPEG out",
                real_set(data, "cc15"),
                ".jpg",
                {"quality": quality},
            )
            for quality in (95, 90)
        ),
        *(
            (f"{name}, σ = 25, clipped 8-bit PNG", gaussian_set(data, name, 25), ".png", {})
            for name in ("BSD68", "CBSD68")
        ),
    ]
    rows: list[list[object]] = [["files", "before", "after", "mean gain", "least gain"]]
    for name, pairs, suffix, saving in cases:
        before, after = _through_files(pairs, suffix, **saving)
        rows.append(
            [name, before.mean(), after.mean(), np.mean(after - before), np.min(after - before)]
        )
    yield "No flags", rows
    rows = [
        [
            "clean set",
            "unchanged",
            f"mean PSNR to the input, capped at {_UNCHANGED_DB:.0f}",
            "lowest",
        ]
    ]
    for name in ("BSD68", "CBSD68"):
        after = _through_files(gaussian_set(data, name, 0), ".png")[1]
        rows.append(
            [
                name,
                f"{np.isinf(after).sum()} of {len(after)}",
                np.minimum(after, _UNCHANGED_DB).mean(),
                after.min(),
            ]
        )
    yield "Clean pictures", rows


def compressed(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    import pillow_heif

    pillow_heif.register_heif_opener()
    classic, cameras = clean_set(data / "jpeg" / "classic5"), real_set(data, "cc15")
    cases = [
        *(("classic5, clean", classic, ".jpg", quality) for quality in (10, 30, 60, 90)),
        ("cc15", cameras, ".avif", 55),
        ("cc15", cameras, ".heic", 40),
    ]
    rows: list[list[object]] = [["set", "saved as", "before", "mean gain", "least", "unchanged"]]
    for name, pairs, suffix, quality in cases:
        before, after = _through_files(pairs, suffix, ".png", quality=quality)
        gains, saved = after - before, f"{suffix[1:]} {quality}"
        rows.append([name, saved, before.mean(), gains.mean(), gains.min(), int(sum(gains == 0))])
    yield "Compressed files", rows


def _variance_of_reference(pair: Pair, frames: int) -> np.ndarray:
    """Return that of a mean of so many grey frames, rounded to whole numbers."""
    noise = wpdenoise.estimate_noise(pair.noisy)
    assert isinstance(noise, wpdenoise.NoiseModel)
    return noise.level_at(pair.clean)[0] ** 2 / frames + 1 / 12


def coverage_of(
    pairs: list[Pair], *, blind: bool = False, frames: int | None = None, **options: Any
) -> list[float]:
    """With `frames`, the intervals also allow for the noise of a reference that is their mean."""
    covered, spreads = [], []
    for pair in pairs:
        sigma = None if blind else pair.sigma
        keywords: dict[str, Any] = {"channel_axis": channel_axis(pair.noisy), **options}
        result, spread = wpdenoise.denoise(
            pair.noisy.astype(np.float32),
            sigma=sigma,
            return_uncertainty=True,
            **keywords,
        )
        if frames:
            spread = np.sqrt(spread**2 + _variance_of_reference(pair, frames))
        covered.append((np.abs(result - pair.clean) <= NormalDist().inv_cdf(0.95) * spread).ravel())
        spreads.append(spread.ravel())
    ranked = np.concatenate(covered)[np.argsort(np.concatenate(spreads))]
    tenths = [100 * tenth.mean() for tenth in np.array_split(ranked, 10)]
    return [100 * ranked.mean(), min(tenths), max(tenths)]


def _drawn(name: str) -> Pair:
    scene = draw(name)
    return Pair(name, scene.truth, scene.noisy, 0)


def _on_set12(data: Path, name: str) -> list[Pair]:
    """Return photographs under a drawn scene's noise. Its impulses stay at their ends."""
    scene, pairs = draw(name), []
    is_impulse = np.isin(scene.noisy, (0, 255)) & (name == "salt_and_pepper")
    for pair in gaussian_set(data, "Set12", 25):
        photograph = pair.clean[: len(scene.truth), : len(scene.truth)]
        clean = scene.truth.min() + np.ptp(scene.truth) * photograph.astype(np.float64) / 255
        noisy = np.where(is_impulse, scene.noisy, clean + scene.noisy - scene.truth)
        pairs.append(Pair(pair.name, clean, noisy, 0))
    return pairs


def coverage(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    yield (
        "Coverage of the 90% interval",
        [
            ["case", "all pixels, %", "worst tenth, %", "best tenth, %"],
            *(
                [
                    f"BSD68, σ = {s}, no flags",
                    *coverage_of(gaussian_set(data, "BSD68", s), blind=True),
                ]
                for s in (15, 50)
            ),
            ["lossless colour, σ = 25", *coverage_of(gaussian_set(data, "lossless", 25))],
            *(
                [f"Set12, σ = 25, {e}", *coverage_of(gaussian_set(data, "Set12", 25), effort=e)]
                for e in ("fast", "best")
            ),
            [
                "Set12, σ = 25, fitted",
                *coverage_of(gaussian_set(data, "Set12", 25), prior="fitted"),
            ],
            *(
                [f"{name}, no flags", *coverage_of(real_set(data, name), blind=True)]
                for name in _PUBLISHED
            ),
            *(
                [
                    f"{name}, with its references' noise",
                    *coverage_of(real_set(data, name), blind=True, frames=_MICROGRAPH_FRAMES),
                ]
                for name in ("fmd", "confocal")
            ),
            *(
                [f"{name}{label}, no flags", *coverage_of(pairs, blind=True)]
                for name in ("stacked_frames", "parallel_mri", "ct_streaks", "salt_and_pepper")
                for label, pairs in (("", [_drawn(name)]), (" on Set12", _on_set12(data, name)))
            ),
        ],
    )
