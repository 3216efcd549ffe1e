"""Long recordings: the noise that goes, and whether time stays true."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import tifffile

import wpdenoise
from experiments.benchmark.data import stack
from experiments.hard_scenes import Scene, blurred, hard_scene
from experiments.samples import recording
from experiments.tables import Table

Method = Callable[[np.ndarray], np.ndarray]

_FILES = (
    "stacks/real_calcium_t",
    "stacks/real_scmos_t",
    "series/two_photon",
    "series/high_speed",
    "series/ultrasound",
    "series/miniscope",
)
_DRAWN = ("dim_calcium_movie", "registered_movie", "voltage_spikes")
_BLOCK = 16

ours = partial(wpdenoise.denoise, dtype="float32")


def real_recordings(data: Path) -> dict[str, np.ndarray]:
    import nibabel

    scan = nibabel.load(data / "formats" / "instruments" / "functional.nii").get_fdata()
    recordings = {Path(name).name: tifffile.imread(data / f"{name}.tif") for name in _FILES}
    return recordings | {"functional.nii, middle slice": scan[:, :, 1].T.astype(np.float32)}


def shares_removed(frames: np.ndarray, method: Method) -> np.ndarray:
    """Return each even frame's, in percent, judged by the odd frame that follows it."""
    odd = frames[1::2].astype(np.float64)
    even = frames[::2][: len(odd)]
    return 200 * (1 - np.mean((method(even) - odd) ** 2, axis=(1, 2)) / np.mean((even - odd) ** 2))


def local_pca(frames: np.ndarray) -> np.ndarray:
    """Cut singular values as Gavish and Donoho do, in blocks that overlap by half."""
    total, count = np.zeros((2, *frames.shape))
    for top, left in product(*(range(0, side, _BLOCK // 2) for side in frames.shape[1:])):
        part = np.s_[:, top : top + _BLOCK, left : left + _BLOCK]
        block = frames[part].reshape(len(frames), -1).astype(np.float64)
        mean = block.mean(axis=0)
        traces, values, patterns = np.linalg.svd(block - mean, full_matrices=False)
        ratio = min(block.shape) / max(block.shape)
        values *= values > np.polyval([0.56, -0.95, 1.82, 1.43], ratio) * np.median(values)
        total[part] += (mean + traces * values @ patterns).reshape(total[part].shape)
        count[part] += 1
    return total / count


def _mp_pca(frames: np.ndarray) -> np.ndarray:
    """DIPY's, with the smallest square patch that has more pixels than there are frames."""
    from dipy.denoise.localpca import mppca

    radius = max(2, int(np.sqrt(len(frames)) + 1) // 2)
    volume = frames.T[:, :, None].astype(np.float64)
    return np.asarray(mppca(volume, patch_radius=(radius, radius, 0))[:, :, 0].T)


_METHODS: dict[str, Method] = {
    "no flags": ours,
    "`--along t`": partial(ours, along=0),
    "`--across t`": partial(ours, across=0),
    "local PCA": local_pca,
    "MP-PCA": _mp_pca,
}


def _height_kept(scene: Scene, result: np.ndarray) -> float:
    true, kept = (each - np.median(each, axis=0) for each in (scene.truth, result))
    return float(100 * np.sum(kept * true) / np.sum(true**2))


def _df_over_f(scene: Scene, movie: np.ndarray) -> np.ndarray:
    """Return the traces of the most active place in each block, over 3×3 pixels."""
    activity, traces = scene.truth.std(axis=0)[1:-1, 1:-1], []
    for top, left in product(*(range(0, side, _BLOCK) for side in activity.shape)):
        block = activity[top : top + _BLOCK, left : left + _BLOCK]
        row, column = np.add(np.unravel_index(block.argmax(), block.shape), (top, left))
        if block.max() > activity.max() / 3:
            traces.append(movie[:, row : row + 3, column : column + 3].mean(axis=(1, 2)))
    return np.array(traces) / np.mean(traces, axis=1, keepdims=True) - 1


def _trace_error(scene: Scene, result: np.ndarray) -> float:
    errors = _df_over_f(scene, result) - _df_over_f(scene, scene.truth)
    return float(100 * np.sqrt(np.mean(errors**2)))


def recordings(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["share of the noise removed, %", *_METHODS]]
    for name, frames in real_recordings(data).items():
        rows.append([name, *(shares_removed(frames, run).mean() for run in _METHODS.values())])
    yield "Real recordings", rows

    rows = [["drawn recording", "input", *_METHODS]]
    for name in _DRAWN:
        scene = hard_scene(data, name)
        results = [scene.noisy.astype(float), *(run(scene.noisy) for run in _METHODS.values())]
        rows.append([f"{name}: gain, dB", *map(scene.gain, results)])
        if name != "registered_movie":
            rows.append(["height of its events, %", *(_height_kept(scene, r) for r in results)])
            rows.append(["error of dF/F, % of F", *(_trace_error(scene, r) for r in results)])
    yield "Drawn recordings", rows


def trace(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    """Draws the manual's picture of a frame and of a trace. It needs no data."""
    from matplotlib.figure import Figure

    scene = recording(np.random.default_rng(0))
    movies = {"input": scene.noisy, "--along t": ours(scene.noisy, along=0), "truth": scene.truth}
    figure = Figure((9, 4.6), layout="constrained")
    axes = figure.subplot_mosaic("ABC;TTT")
    for panel, (name, movie) in zip("ABC", movies.items()):
        axes[panel].imshow(movie[20], "gray", vmin=0, vmax=5)
        axes[panel].set(title=name, xticks=[], yticks=[])
        axes["T"].plot(_df_over_f(scene, movie)[0], label=name)
    axes["T"].set(xlabel="frame", ylabel="dF/F over 3×3 pixels")
    axes["T"].legend()
    figure.savefig(out / "recording.png", dpi=90)
    errors = [_trace_error(scene, movie) for movie in movies.values()]
    yield "The manual's recording", [["", *movies], ["error of dF/F, % of F", *errors]]


def _false_positives(run: np.ndarray, is_on: np.ndarray, is_inactive: np.ndarray) -> float:
    from scipy.stats import ttest_ind

    return float(100 * np.mean(ttest_ind(run[is_on], run[~is_on]).pvalue[is_inactive] < 0.001))


def statistics(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    """A tenth of a brain's slice brightens by 3% in blocks of ten frames, under noise of 3%."""
    rng, brain = np.random.default_rng(0), stack(data, "mri_z")[8, ::2, ::2]
    blobs, is_on = blurred(rng.normal(size=brain.shape), 3), np.arange(120) // 10 % 2 == 1
    is_active = blobs > np.quantile(blobs, 0.9)
    truth = brain * (1 + 0.03 * is_active * is_on[:, None, None])
    noisy = rng.normal(truth, 0.03 * brain.mean())
    results = [noisy, *(run(noisy) for run in _METHODS.values())]
    marked = [_false_positives(each, is_on, ~is_active) for each in results]
    yield "A t-test", [["", "input", *_METHODS], ["inactive voxels with p < 0.001, %", *marked]]

    rows: list[list[object]] = [["`--along t`", "coverage of the 90% interval, %"]]
    scenes = {name: hard_scene(data, name) for name in (*_DRAWN, "dim_timelapse")}
    for name, scene in (scenes | {"that fMRI run": Scene(truth, noisy)}).items():
        mean, deviation = ours(scene.noisy, along=0, return_uncertainty=True)
        rows.append([name, 100 * np.mean(np.abs(mean - scene.truth) < 1.645 * deviation)])
    yield "Coverage on recordings", rows
