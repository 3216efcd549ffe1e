"""Time on a GPU. This part runs only when it is named."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import wpdenoise
from experiments.benchmark.data import large_photograph
from experiments.benchmark.resources import COMMAND, large_frame, measured
from experiments.tables import Table

_ROUNDS, _FILES = 3, 10


def gpu(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    import torch

    white, frame = large_photograph(4000, 6000, colour=True), large_frame(data)
    rows: list[list[object]] = [
        [torch.cuda.get_device_name(), "cpu, s", "cuda, s", "on the GPU, MB"]
    ]

    def seconds(image: np.ndarray, device: str) -> float:
        start = time.perf_counter()
        wpdenoise.denoise(image, channel_axis=-1, device=device)
        return time.perf_counter() - start

    for label, image in (("white noise", white), ("a camera's noise", frame)):
        seconds(image, "cuda")
        torch.cuda.reset_peak_memory_stats()
        on_gpu = float(np.median([seconds(image, "cuda") for _ in range(_ROUNDS)]))
        peak = round(torch.cuda.max_memory_reserved() / 1e6)
        rows.append([f"24 MP array, {label}", seconds(image, "cpu"), on_gpu, peak])
    with TemporaryDirectory() as folder:
        files = [Path(folder, f"{index}.jpg") for index in range(_FILES)]
        Image.fromarray(frame).save(files[0], quality=97)
        for file in files[1:]:
            shutil.copy(files[0], file)
        flags = "--out-dir", Path(folder, "out"), "-q", "--device"
        each = [
            measured(*COMMAND, "denoise", *some, *flags, device)[0] / len(some)
            for device, some in (("cpu", files[:2]), ("cuda", files))
        ]
    rows.append(["a folder of 24 MP JPEGs, each, with the start", *each, ""])
    yield "On a GPU", rows
