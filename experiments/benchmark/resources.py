"""Time and memory. Run these on an idle machine."""

import compileall
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from threadpoolctl import threadpool_info

import wpdenoise
from experiments.benchmark.data import large_photograph, read
from experiments.benchmark.methods import OURS, PEERS, opencv_nl_means, ours
from experiments.tables import Table

_ROUNDS = 5
COMMAND = [sys.executable, "-m", "wpdenoise"]
# Run from a fresh, small process, since a child starts with its parent's peak memory.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""
_ONE_METHOD = """
import sys
from experiments.benchmark import data, methods
(methods.OURS | methods.PEERS)[sys.argv[1]](data.large_photograph(512, 512, colour=False), 25)
"""
_OPENCV = """
import cv2, sys
cv2.imwrite(sys.argv[2], cv2.fastNlMeansDenoisingColored(cv2.imread(sys.argv[1])))
"""


def measured(*command: str | Path) -> tuple[float, float, int]:
    """Return a command's seconds, busy cores and peak memory in MB."""
    compileall.compile_dir(Path(wpdenoise.__file__).parent, quiet=1)  # as pip does on installing
    output = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)])
    seconds, processor, peak = map(float, output.split())
    return (
        seconds,
        processor / seconds,
        round(peak * (1 if sys.platform == "darwin" else 1024) / 1e6),
    )


def _median_seconds(runs: list[Callable[[], object]]) -> list[float]:
    """Time the runs in turn, so that a slow spell of the machine falls on all alike."""
    seconds = np.zeros((_ROUNDS, len(runs)))
    for index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        runs[index[1]]()
        seconds[index] = time.perf_counter() - start
    return np.median(seconds, axis=0).tolist()


def large_frame(data: Path) -> np.ndarray:
    """Return the camera's JPEG, mirrored out to 24 MP."""
    frame = read(data / "real" / "whole_frame.jpg")
    padding = [(0, max(0, want - have)) for want, have in zip((4000, 6000, 3), frame.shape)]
    return np.pad(frame, padding, "symmetric")


def photograph(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    with TemporaryDirectory() as folder:
        files = data / "real" / "whole_frame.jpg", Path(folder, "out.jpg")
        theirs = Path(folder, "opencv.jpg")
        runs: dict[str, tuple[str | Path, ...]] = {
            "OpenCV: read, NL-means, write": (sys.executable, "-c", _OPENCV, files[0], theirs),
            "`denoise`": (*COMMAND, "denoise", *files, "-q"),
            "`denoise --effort fast`": (*COMMAND, "denoise", *files, "-q", "--effort", "fast"),
        }
        rounds = [[measured(*run) for run in runs.values()] for _ in range(_ROUNDS)]
    medians = np.median(rounds, axis=0)
    rows = [
        [name, seconds, seconds / medians[0, 0], cores, round(peak)]
        for name, (seconds, cores, peak) in zip(runs, medians)
    ]
    yield "A camera's JPEG", [["5 MP", "seconds", "to OpenCV", "busy cores", "peak MB"], *rows]


def speed(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    kernels = pools[0].get("architecture", "unknown") if pools else "unknown"
    rows: list[list[object]] = [
        [
            "2 MP array",
            "BLAS kernels",
            "OpenCV NL-means",
            "normal",
            "normal, σ estimated",
            "fast",
            "fitted",
        ]
    ]
    for name in ("grey", "colour"):
        image = large_photograph(1224, 1632, colour=name == "colour")
        runs = [
            (opencv_nl_means, 25),
            (ours, 25),
            (ours, None),
            (OURS["adaptive, fast"], 25),
            (OURS["fitted"], 25),
        ]
        seconds = _median_seconds([partial(method, image, sigma) for method, sigma in runs])
        rows.append([name, kernels, *seconds])
    yield "Seconds for 2 MP", rows


def memory(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    yield (
        "Peak memory by method",
        [
            ["method", "MB"],
            *(
                [name, measured(sys.executable, "-c", _ONE_METHOD, name)[2]]
                for name in OURS | PEERS
            ),
        ],
    )


def commands(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    rows: list[list[object]] = [["command", "seconds", "busy cores", "peak MB"]]
    rows.append(
        ["`--help`", *sorted(measured(*COMMAND, "--help") for _ in range(_ROUNDS))[_ROUNDS // 2]]
    )
    with TemporaryDirectory() as name:
        folder = Path(name)
        Image.fromarray(large_photograph(4000, 6000, colour=True)).save(
            folder / "24.png", compress_level=1
        )
        Image.fromarray(large_frame(data)).save(folder / "24.jpg", quality=97)
        Image.fromarray(large_photograph(1265, 1897, colour=True)).save(folder / "2.png")
        for label, source, flags in (
            ("2.4 MP PNG, white noise", "2.png", []),
            ("the same with `--effort best`", "2.png", ["--effort", "best"]),
            ("24 MP PNG, white noise", "24.png", []),
            ("24 MP JPEG, mirrored from the camera's", "24.jpg", []),
        ):
            files = folder / source, folder / f"out{source}"
            rows.append([label, *measured(*COMMAND, "denoise", *files, "-q", *flags)])
        small = Image.fromarray(large_photograph(128, 128, colour=True))
        for count in (200, 1000):
            (folder / str(count)).mkdir()
            for index in range(count):
                small.save(folder / str(count) / f"{index}.png", compress_level=1)
            rows.append(
                [
                    f"{count} RGB PNGs of 128×128",
                    *measured(
                        *COMMAND, "denoise", folder / str(count), "--out-dir", folder / "out", "-q"
                    ),
                ]
            )
        photos = data / "train" / "free"
        rows.append(
            [
                "`train-means` on `train/free`",
                *measured(*COMMAND, "train-means", photos, "-o", folder / "means.npz", "-q"),
            ]
        )
    yield "Whole commands", rows
