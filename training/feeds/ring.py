"""The newest records of a feed, kept on the device that trains, and batches of their crops.

Drawing a batch never waits for the device, so that a GPU can replay it as part of a graph.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.models.batch import Batch
from wpdenoise.priors.conditions import STRIDE
from wpdenoise.priors.devices.model import Given

# JPEG's blocks, and a pilot's tiles, stay on the grid.
_GRID = 8
_PER_PIXEL = ("noisy", "correction", "companions", "emphasis")
_PER_TILE = ("level", "tile_conditions")

Records = dict[str, Tensor]


class Ring:
    def __init__(
        self, shards: Callable[[], list[Path]], gigabytes: float, device: torch.device
    ) -> None:
        self._shards, self._bytes, self._device = shards, gigabytes * 2**30, device
        self._records: Records = {}
        self._seen: set[Path] = set()
        self._written = 0
        self._filled = torch.zeros((), device=device)

    def refresh(self, least: int = 1) -> None:
        """Take in the new shards, and wait until there have been at least so many."""
        while True:
            for path in (path for path in self._shards() if path not in self._seen):
                with suppress(FileNotFoundError), np.load(path) as shard:  # it may have aged out
                    self._add({name: torch.from_numpy(shard[name]) for name in shard})
                    self._seen.add(path)
            if len(self._seen) >= least:
                return
            time.sleep(0.2)

    @property
    def written(self) -> int:
        return self._written

    def _add(self, shard: Records) -> None:
        count = len(next(iter(shard.values())))
        if not self._records:
            size = int(self._bytes / sum(each[0].nbytes for each in shard.values())) + count
            self._records = {
                name: torch.empty((size, *each.shape[1:]), dtype=each.dtype, device=self._device)
                for name, each in shard.items()
            }
        size = len(next(iter(self._records.values())))
        places = (self._written + torch.arange(count, device=self._device)) % size
        for name, values in shard.items():
            self._records[name][places] = values.to(self._device)
        self._written += count
        self._filled.fill_(min(self._written, size))

    def _random(self, count: int) -> Tensor:
        return torch.rand(count, device=self._device)

    def _chosen(self, count: int) -> Tensor:
        return (self._random(count) * self._filled).clamp(max=self._filled - 1).long()

    def whole(self, count: int) -> Records:
        chosen = self._chosen(count)
        return {name: values[chosen].float() for name, values in self._records.items()}

    def _places(self, count: int, side: int) -> tuple[Tensor, Tensor]:
        """Return each crop's pixels and tiles along one axis. Many lie at an edge, or flipped."""
        whole = self._records["noisy"].shape[-1]
        starts = ((whole - side) // _GRID + 3) * self._random(count) - 1
        starts = (starts.floor().long() * _GRID).clamp(0, whole - side)[:, None]
        is_flipped = self._random(count)[:, None] < 0.5
        pixels = starts + torch.arange(side, device=self._device)
        tiles = starts // STRIDE + torch.arange(side // STRIDE - 1, device=self._device)
        return (
            torch.where(is_flipped, whole - 1 - pixels, pixels),
            torch.where(is_flipped, whole // STRIDE - 2 - tiles, tiles),
        )

    def crops(self, count: int, side: int) -> Records:
        chosen, crops = self._chosen(count), {}
        rows, columns = self._places(count, side), self._places(count, side)
        for name, values in self._records.items():
            if name in _PER_PIXEL + _PER_TILE:
                scale = name in _PER_TILE
                crops[name] = _cut(values, chosen, rows[scale], columns[scale]).float()
            else:
                crops[name] = values[chosen].float()
        return crops


def _cut(values: Tensor, chosen: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    planes = values.flatten(1, -3)
    each = torch.arange(planes.shape[1], device=values.device)[:, None, None]
    cut = planes[chosen[:, None, None, None], each, rows[:, None, :, None], columns[:, None, None]]
    return cut.unflatten(1, values.shape[1:-2])


def batch_of(parts: list[Records]) -> Batch:
    """Join the crops of several feeds."""

    def joined(name: str) -> Tensor:
        return torch.cat([part[name] for part in parts])

    noisy = joined("noisy")
    told = {name: joined(name) for name in (*_PER_TILE, "spectrum", "image_conditions")}
    given, clean = Given(noisy, **told, companions=()), noisy + joined("correction")
    if "companions" not in parts[0]:
        return Batch(given, clean, torch.ones_like(noisy[:, :1]))
    for part in parts:
        part["companions"][:, 0] += part["noisy"]
    companions = tuple(part["companions"] for part in parts)
    return Batch(given._replace(companions=companions), clean, joined("emphasis"))
