"""Scientific data for which one step around the estimator gains most."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import wpdenoise
from experiments.benchmark.data import gaussian_set, stack
from experiments.hard_scenes import Scene, blurred, hard_scene
from experiments.tables import Table

_DIRECTIONS, _B_VALUE = 32, 1.0


def steps(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["case", "without the step", "with it"]]
    scene = hard_scene(data, "wrapped_phase")
    plain = wpdenoise.denoise(scene.noisy, noise="camera")
    phases = scene.noisy, plain, np.angle(wpdenoise.denoise(np.exp(1j * scene.noisy)))
    errors = [np.mean(np.angle(np.exp(1j * (each - scene.truth))) ** 2) for each in phases]
    rows.append(["wrapped_phase", *(10 * np.log10(float(errors[0] / each)) for each in errors[1:])])
    for name, keyword, step in (
        ("two_way_scan", "interleaved", None),
        ("cosmic_rays", "hot_pixels", True),
    ):
        scene = hard_scene(data, name)
        asked: list[dict[str, Any]] = [{keyword: False}, {keyword: step}]
        rows.append([name, *(scene.gain(wpdenoise.denoise(scene.noisy, **each)) for each in asked)])
    yield "One step around the estimator", rows


def _pines(rng: np.random.Generator) -> Scene:
    from tensorly.datasets import load_indian_pines

    cube = np.moveaxis(load_indian_pines().tensor, 2, 0)[10:72].astype(float)
    cube = 255 * (cube - cube.min((1, 2), keepdims=True)) / np.ptp(cube, (1, 2), keepdims=True)
    return Scene(cube, rng.normal(cube, rng.uniform(10, 50, (len(cube), 1, 1))))


def _diffusion(data: Path, rng: np.random.Generator, sigma: float) -> Scene:
    """Fibres that turn slowly through a real brain, where it is bright. The noise is Rician."""
    brain = stack(data, "mri_z")[4:12, ::2, ::2]
    fibres = np.array([blurred(rng.normal(size=brain.T.shape), 3).T for _ in range(3)])
    fibres = np.cumsum(fibres, axis=1)
    directions = rng.normal(size=(_DIRECTIONS, 3))
    cosines = np.tensordot(directions / np.linalg.norm(directions, axis=1)[:, None], fibres, 1)
    cosines /= np.linalg.norm(fibres, axis=0)
    share = np.interp(brain, np.quantile(brain[brain > 0], [0.4, 0.9]), (0, 1))
    truth = brain * np.exp(-_B_VALUE * (0.8 * (1 - share) + share * (0.3 + 1.4 * cosines**2)))
    return Scene(truth, np.hypot(rng.normal(truth, sigma), rng.normal(0, sigma, truth.shape)))


def _timed(scene: Scene, method: Callable[..., np.ndarray], **keywords: Any) -> list[float]:
    start = time.perf_counter()
    return [scene.gain(method(scene.noisy, **keywords)), time.perf_counter() - start]


def across(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    from dipy.denoise.localpca import mppca

    rng, pairs = np.random.default_rng(0), gaussian_set(data, "Set12", 25)
    clean, noisy = (
        np.array([getattr(p, name)[:256, :256] for p in pairs]) for name in ("clean", "noisy")
    )
    scenes = {
        "spectrum_image": hard_scene(data, "spectrum_image"),
        "Indian Pines": _pines(rng),
        "Set12 as channels": Scene(clean, noisy),
    }
    rows: list[list[object]] = [
        ["cube", "plane by plane", "seconds", "across", "seconds", "coverage, %"]
    ]
    for name, scene in scenes.items():
        asked: dict[str, Any] = {"dtype": "float32"}
        mean, deviation = wpdenoise.denoise(scene.noisy, across=0, return_uncertainty=True, **asked)
        both = (_timed(scene, wpdenoise.denoise, across=axis, **asked) for axis in (None, 0))
        covered = 100 * np.mean(np.abs(mean - scene.truth) < 1.645 * deviation)
        rows.append([name, *np.ravel(list(both)), covered])
    yield "Across channels", rows

    methods: dict[str, tuple[Callable[..., np.ndarray], dict[str, Any]]] = {
        "`--across t`": (wpdenoise.denoise, {"across": 0}),
        "`--across t --along z`": (wpdenoise.denoise, {"across": 0, "along": 1}),
        "the same with `--noise rician`": (
            wpdenoise.denoise,
            {"across": 0, "along": 1, "noise": "rician"},
        ),
        "DIPY's MP-PCA": (lambda noisy: mppca(noisy.T, patch_radius=2).T, {}),
    }
    volumes = {sigma: _diffusion(data, rng, sigma) for sigma in (1, 3, 10)}
    rows = [["diffusion MRI", *(f"σ = {sigma}" for sigma in volumes)]]
    for name, (method, keywords) in methods.items():
        rows.append([name, *(_timed(each, method, **keywords)[0] for each in volumes.values())])
    yield "Diffusion", rows
