"""What companion tiles gain: from repeats, from a stack's neighbours, and from a library."""

import string
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

import wpdenoise
from experiments.benchmark.blind import coverage_of
from experiments.benchmark.data import (
    Pair,
    eight_bit,
    gaussian_set,
    psnr,
    real_set,
    with_noise,
)
from experiments.benchmark.data import stack as read_stack
from experiments.benchmark.methods import OURS, PEERS, bm4d, ours
from experiments.benchmark.quality import mean_psnr
from experiments.scenes import page, scratched, share_of, spot_flux
from experiments.tables import Table

_STACKS = ("mri_z", "nuclei_z", "em_z", "hela_t", "calendar_t", "walk_t")
_SIGMA = 25
_NEURONS, _NEURON_RADIUS = 10, 2


def _timed(run: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    start = time.process_time()
    return run(), time.process_time() - start


def _save_sheet(rows: list[list[np.ndarray]], path: Path) -> None:
    framed = [[np.pad(eight_bit(each), 2, constant_values=255) for each in row] for row in rows]
    sheet = np.block(framed).repeat(2, axis=0).repeat(2, axis=1)
    Image.fromarray(sheet).save(path, optimize=True)


def repeats(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    sets = {"Set12's 09.png": [p for p in gaussian_set(data, "Set12", _SIGMA) if "09" in p.name]}
    sets["Urban10, grey"] = gaussian_set(data, "Urban10", _SIGMA, grey=True)
    methods = {
        name: each
        for name, each in (OURS | PEERS).items()
        if name.endswith(("normal", "best", "bm3d"))
    }
    rows: list[list[object]] = [["set", *methods]]
    for name, pairs in sets.items():
        scores = [[psnr(run(p.noisy, p.sigma), p.clean) for p in pairs] for run in methods.values()]
        rows.append([name, *np.mean(scores, axis=1)])
    yield "Pictures that repeat themselves", rows


def real_best(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["set", "best"]]
    for name in ("sidd", "fmd"):
        rows.append([name, mean_psnr(real_set(data, name), blind=True, effort="best")])
    yield "Real noise at the best effort", rows


def _noisy_stack(data: Path, name: str) -> Pair:
    return with_noise(name, read_stack(data, name), _SIGMA)


def stacks(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    along = partial(wpdenoise.denoise, along=0, jobs=1)
    methods: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "plane by plane": partial(wpdenoise.denoise, sigma=_SIGMA, jobs=1),
        "along": partial(along, sigma=_SIGMA),
        "along, σ estimated": along,
    } | ({"bm4d": partial(bm4d, sigma=_SIGMA)} if find_spec("bm4d") else {})
    pairs = [_noisy_stack(data, name) for name in _STACKS]
    rows: list[list[object]] = [["method", *_STACKS, "mean", "core-seconds per MP"]]
    for name, method in methods.items():
        along(pairs[0].noisy[:2, :32, :32])  # loads the weights
        results, seconds = zip(*(_timed(partial(method, pair.noisy)) for pair in pairs))
        scores = [psnr(result, pair.clean) for result, pair in zip(results, pairs)]
        rows.append(
            [name, *scores, np.mean(scores), 1e6 * sum(seconds) / sum(p.clean.size for p in pairs)]
        )
    yield "Stacks", rows


def _as_video(frames: np.ndarray) -> np.ndarray:
    """Pass frames through AV1, which codes each from the last."""
    file, (first, *others) = BytesIO(), map(Image.fromarray, eight_bit(frames))
    first.save(file, "AVIF", save_all=True, append_images=others, quality=70, max_threads=1)
    return np.array([each.convert("L") for each in ImageSequence.Iterator(Image.open(file))], float)


def _resampled(planes: np.ndarray) -> np.ndarray:
    """Interpolate linearly, to one and a half times as many planes."""
    below, share = np.divmod(np.arange(len(planes))[:, None, None] / 1.5, 1)
    below = below.astype(int).ravel()
    return (1 - share) * planes[below] + share * planes[below + 1]


def _with_shared_noise(clean: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the truth and the noisy frames, by what the frames share."""
    fresh = np.random.default_rng(0).normal(0, _SIGMA, (len(clean) + 1, *clean.shape[1:]))
    noises = {
        f"a fixed pattern, {share:.0%}": share**0.5 * fresh[0] + (1 - share) ** 0.5 * fresh[1:]
        for share in (0.1, 0.3, 0.8)
    } | {"a running average of two": (fresh[1:] + fresh[:-1]) / 2**0.5}
    twice = clean[::2].repeat(2, axis=0)
    repeated = twice + fresh[: len(clean) // 2].repeat(2, axis=0)
    return {name: (clean, clean + noise) for name, noise in noises.items()} | {
        "resampled along the axis": (_resampled(clean), _resampled(clean + fresh[1:])),
        "each frame twice": (twice, repeated),
        "the same, through a video codec": (twice, _as_video(repeated)),
    }


def shared_noise(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    names, rows = ("hela_t", "walk_t", "nuclei_z"), dict[str, list[float]]()
    for name in names:
        for kind, (truth, noisy) in _with_shared_noise(read_stack(data, name)[:8]).items():
            together, alone = (psnr(wpdenoise.denoise(noisy, along=at), truth) for at in (0, None))
            rows.setdefault(kind, []).append(together - alone)
    header = ["dB ahead of plane by plane", *names]
    yield "Shared noise", [header, *([kind, *gains] for kind, gains in rows.items())]


def _traces(movie: np.ndarray, places: list[tuple[int, ...]]) -> np.ndarray:
    near = (
        [slice(max(0, at - _NEURON_RADIUS), at + _NEURON_RADIUS + 1) for at in p] for p in places
    )
    return np.array([movie[:, *area].mean(axis=(1, 2)) for area in near])


def _calcium(noisy: np.ndarray, result: np.ndarray) -> list[float]:
    """Compare the highest peaks of the most active places with those of the input."""
    from scipy.ndimage import maximum_filter, uniform_filter

    smooth = uniform_filter(noisy, (1, *[2 * _NEURON_RADIUS + 1] * 2))
    rise = smooth.max(axis=0) - np.median(smooth, axis=0)
    tops = np.argwhere(rise == maximum_filter(rise, 4 * _NEURON_RADIUS + 1))
    places = sorted(map(tuple, tops), key=lambda place: -rise[place])[:_NEURONS]
    before, after = (_traces(movie, places) for movie in (noisy, result))
    before, after = (each - np.median(each, axis=1, keepdims=True) for each in (before, after))
    frames = before.argmax(axis=1)
    # The input's highest value is raised by its own noise; its mean with those beside it, less so.
    heights = [
        np.array([b[near].sum() / a[near].sum() for a, b, near in zip(before, after, windows)])
        for windows in ([np.s_[max(0, at - r) : at + r + 1] for at in frames] for r in (0, 2))
    ]
    kept = [heights[0].mean(), heights[1].mean(), heights[1].min()]
    return [100 * float(each) for each in (*kept, np.mean(after.argmax(1) == frames))]


def events(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    columns = []
    scmos, calcium = (read_stack(data, name) for name in ("real_scmos_t", "real_calcium_t"))
    cells, first, second = (_noisy_stack(data, name) for name in ("hela_t", "walk_t", "calendar_t"))
    cut = np.concatenate([first.noisy[:4], second.noisy[:4]])
    for along in (None, 0):
        run = partial(wpdenoise.denoise, along=along)
        given = partial(run, sigma=_SIGMA)
        flux = 100 * spot_flux(given, cells.noisy[:7], _SIGMA, 3)
        other = second.clean[0] - second.clean[0].mean()
        ghost = 100 * share_of(other, given(cut)[3] - given(first.noisy[:4])[3])
        floor = scmos[10:].var(axis=0, ddof=1).mean() / 10
        excess = np.mean(np.square(run(scmos[:10]) - scmos[10:].mean(axis=0))) - floor
        spill = np.abs(np.delete(flux, 3)).max()
        columns.append([flux[3], spill, ghost, *_calcium(calcium, run(calcium)), float(excess)])
    labels = (
        "a spot's flux in its own frame, %",
        "the most in any other frame, %",
        "the next scene in the last frame before a cut, %",
        "calcium peaks' height in their highest frame, mean %",
        "their height over five frames, mean %",
        "their height over five frames, least %",
        "calcium peaks that stay in their frame, %",
        "excess squared error on real_scmos_t",
    )
    yield "Time stays true", [["", "plane by plane", "along"], *zip(labels, *columns)]
    pairs = [_noisy_stack(data, name) for name in _STACKS]
    header = ["case", "all pixels, %", "worst tenth, %", "best tenth, %"]
    row = ["the six stacks, σ = 25, along", *coverage_of(pairs, along=0, channel_axis=None)]
    yield "Coverage along a stack", [header, row]


def examples(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    train = partial(wpdenoise.train_means, d_max=1, examples=True)
    letters = train([page(seed) for seed in range(4)])
    words, digits = (
        with_noise("page", page(9, letters=each), _SIGMA)
        for each in (string.ascii_lowercase, string.digits)
    )
    cases = [
        ("four pages of text", "other words", letters, [words]),
        ("four pages of text", "a page of digits", letters, [digits]),
        ("four pages of text", "Set12", letters, gaussian_set(data, "Set12", _SIGMA)),
    ]
    for name, count, shown in (("walk_t", 4, 12), ("mri_z", 6, 15), ("nuclei_z", 6, 15)):
        clean = read_stack(data, name)
        pair = with_noise(name, clean[shown], _SIGMA)
        cases.append((f"{name}, 0-{count - 1}", f"plane {shown}", train(clean[:count]), [pair]))
    rows: list[list[object]] = [["library", "picture", "normal", "best", "with the library"]]
    for library, picture, prior, pairs in cases:
        scores = [mean_psnr(pairs, **each) for each in ({}, {"effort": "best"}, {"means": prior})]
        rows.append([library, picture, *scores])
    yield "A library of examples", rows
    sheet = [
        [
            each[:96, :144]
            for each in (p.noisy, ours(p.noisy, _SIGMA), ours(p.noisy, _SIGMA, means=letters))
        ]
        for p in (words, digits)
    ]
    _save_sheet(sheet, out / "examples.png")

    clean = read_stack(data, "walk_t")[0]
    rows = [["scratch", "normal, %", "with the library, %"]]
    runs: list[dict[str, wpdenoise.Prior]] = [{}, {"means": train([clean])}]
    for contrast in (2, 4, 6):
        mark = scratched(clean, contrast * _SIGMA) - clean
        seen = [with_noise(str(seed), clean, _SIGMA).noisy for seed in range(4)]
        kept = [
            [share_of(mark, ours(y + mark, _SIGMA, **run) - ours(y, _SIGMA, **run)) for y in seen]
            for run in runs
        ]
        rows.append([f"{contrast}σ", *100 * np.mean(kept, axis=1)])
    yield "A scratch that the library lacks", rows
