"""Memory for data that outgrows it, and the cost of Dask's blocks."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile
from PIL import Image

import wpdenoise
from experiments.benchmark.data import SAMPLES, large_photograph, read
from experiments.benchmark.resources import COMMAND, measured
from experiments.hard_scenes import blurred
from experiments.tables import Table

_PLANE, _CHUNK, _SLIDE = 1024, 2048, 20_000
_LONG = (300, 5000)


def _write_stack(path: Path, planes: int, noisy: int) -> None:
    """Blank planes are read and written like any other, but are quick."""
    plane = large_photograph(_PLANE, _PLANE, colour=False) * np.uint16(100)
    each = (np.roll(plane, n, 1) * (n % (planes // noisy) < 1) for n in range(planes))
    shape = planes, _PLANE, _PLANE
    tifffile.imwrite(path, each, shape=shape, dtype="u2", bigtiff=True, compression="zlib")


def _write_burst(folder: Path, count: int, height: int, width: int) -> None:
    folder.mkdir()
    frame = large_photograph(height, width, colour=True)
    for number in range(count):  # the noise is no two frames' at the same pixel
        Image.fromarray(np.roll(frame, 3 * number, 1)).save(
            folder / f"{number}.png", compress_level=1
        )


def _write_slide(path: Path) -> None:
    import zarr

    datasets = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": [2**n] * 2}]}
        for n in range(4)
    ]
    axes = [{"name": name, "type": "space"} for name in "yx"]
    pyramid = {"version": "0.4", "axes": axes, "datasets": datasets}
    root = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [pyramid]})
    for n in range(len(datasets)):
        root.create_array(str(n), shape=(_SLIDE >> n,) * 2, chunks=(_PLANE, _PLANE), dtype="u2")
    root["0"][6144:12000, 6144:12000] = large_photograph(5856, 5856, colour=False) * np.uint16(100)


def streaming(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["input", "flags", "peak MB"]]
    with TemporaryDirectory() as name:
        folder = Path(name)
        maps = ["--uncertainty", f"{folder}/u.tif", "--residual", f"{folder}/r.tif"]
        for planes, noisy, flags in ((200, 10, []), (2000, 10, []), (10, 10, maps)):
            _write_stack(folder / "in.tif", planes, noisy)
            command = ["denoise", f"{folder}/in.tif", f"{folder}/out.tif", "-q", "-j", "2"]
            peak = measured(*COMMAND, *command, *(flags and ["--along", "pages", *flags]))[2]
            label = "`--along`, `--uncertainty`, `--residual`" if flags else "none"
            rows.append([f"TIFF, {planes} planes", label, peak])
        # Eight are more than are held at a time.
        for count, size, shape in ((4, 6, (2000, 3000)), (8, 24, (4000, 6000))):
            _write_burst(burst := folder / f"{size}", count, *shape)
            command = ["denoise", f"{burst}", "--out-dir", f"{burst}-clean", "-q", "-j", "2"]
            peak = measured(*COMMAND, *command, "--along", "files")[2]
            rows.append([f"{count} RGB PNGs of {size} MP", "`--along files`", peak])
        _write_slide(folder / "in.zarr")
        command = ["denoise", f"{folder}/in.zarr", f"{folder}/out.zarr", "-q", "-j", "2"]
        rows.append(["OME-Zarr, 20,000×20,000", "none", measured(*COMMAND, *command)[2]])
    yield "Memory beyond one picture", rows


def _long_frames(count: int) -> Iterator[np.ndarray]:
    """A still picture, a tenth of which flashes."""
    rng, still = np.random.default_rng(0), read(SAMPLES / "camera.png") / 8 + 2
    cells = blurred(rng.normal(size=still.shape), 4)
    cells = cells > np.quantile(cells, 0.9)
    for frame in range(count):
        yield rng.poisson(still * (1 + cells * 0.8 ** (frame % 23))).astype(np.uint16)


def long_recording(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["512×512 frames, `--along t`", "seconds", "peak MB"]]
    with TemporaryDirectory() as folder:
        for count in _LONG:
            source, target = (f"{folder}/{name}{count}.tif" for name in ("in", "out"))
            frames, shape, axes = _long_frames(count), (count, 512, 512), {"axes": "TYX"}
            tifffile.imwrite(source, frames, shape=shape, dtype="u2", bigtiff=True, metadata=axes)
            cost = measured(*COMMAND, "denoise", source, target, "-q", "-j", "2", "--along", "t")
            rows.append([count, cost[0], cost[2]])
    yield "A long recording", rows


def blocks(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    import dask.array as da

    image = large_photograph(2 * _CHUNK, 3 * _CHUNK, colour=False) * np.uint16(100)
    arrays = {"NumPy": image} | {
        f"Dask, chunks of {side}": da.from_array(image, side) for side in (_CHUNK, _CHUNK // 2)
    }
    rows: list[list[object]] = [["array", "seconds", "core-seconds per MP", "core-hours per TB"]]
    for name, array in arrays.items():
        start, before = time.perf_counter(), time.process_time()
        np.asarray(wpdenoise.denoise(array))
        seconds, cost = time.perf_counter() - start, time.process_time() - before
        rows.append(
            [name, seconds, 1e6 * cost / image.size, round(1e12 * cost / image.nbytes / 3600)]
        )
    yield "The cost of blocks", rows
