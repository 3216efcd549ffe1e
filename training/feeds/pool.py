"""Worker processes that keep simulating records, and the files in which they leave them.

A feed is one kind of record, for grey or for colour. Its newest shards lie in a folder of its own.
"""

import multiprocessing
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from training.feeds import judged
from training.feeds.companions import Studio
from training.feeds.examples import Record
from training.feeds.white import white_example
from training.simulator.pictures import load_photographs
from wpdenoise.common.scheduler import scheduling
from wpdenoise.nn.weights import load_weights, network_name


class Maker(NamedTuple):
    feeds: tuple[str, ...]
    scenes: int
    """For one shard: a few seconds' work."""
    effort: float
    """Its share of the workers' time."""


MAKERS = {
    "judged": Maker(("patches", "real", "compressed"), 32, 6),
    "white": Maker(("white",), 200, 0.5),
    "repeats": Maker(("repeats",), 16, 2),
    "examples": Maker(("examples",), 4, 0.5),
    "neighbours": Maker(("neighbours",), 4, 2.5),
    "blotchy": Maker(("blotchy",), 48, 2),
}

_photographs = cache(load_photographs)


class Task(NamedTuple):
    maker: str
    channels: int
    held_out: bool


@dataclass(frozen=True)
class Pool:
    folder: Path
    photos: Path
    weights: Path
    """Where the networks lie that judge the scenes and make their pilots."""
    feeds: frozenset[tuple[str, int]]
    """The name and the number of channels of each that is wanted."""
    seed: int
    gigabytes: float
    """How much of each feed is kept."""
    held_out_shards: int = 24
    shard_share: float = 1
    """A factor on the size of a shard."""

    def folder_of(self, feed: str, channels: int, held_out: bool) -> Path:
        return self.folder / network_name(channels, f"-{feed}" + "-held-out" * held_out)

    def shards(self, feed: str, channels: int, held_out: bool) -> list[Path]:
        return sorted(self.folder_of(feed, channels, held_out).glob("*.npz"))

    def _records(self, task: Task, rngs: Iterable[Generator]) -> Iterator[tuple[str, Record]]:
        photos, channels = _photographs(self.photos, validation=task.held_out), task.channels
        if task.maker == "white":
            yield from (("white", white_example(rng, photos, channels)) for rng in rngs)
        elif task.maker == "judged":
            wanted = {feed for feed, count in self.feeds if count == channels}
            is_judged = not wanted.isdisjoint({"real", "compressed"})
            estimator = is_judged and load_weights(network_name(channels, "-noise"), self.weights)
            for rng in rngs:
                seen = judged.sighting(rng, photos, channels)
                if "patches" in wanted:
                    yield "patches", judged.patches_record(rng, seen)
                feeds = wanted.intersection(judged.feeds_for(rng, seen))
                if estimator and feeds and (example := judged.real_example(rng, seen, estimator)):
                    yield from ((feed, example) for feed in feeds)
        elif task.maker == "blotchy":
            estimator = load_weights(network_name(channels, "-noise"), self.weights)
            found = (judged.blotchy_example(rng, photos, estimator) for rng in rngs)
            yield from (("blotchy", each) for each in found if each)
        else:
            with scheduling(1) as scheduler:
                make = getattr(Studio(photos, self.weights, channels, scheduler), task.maker)
                yield from ((task.maker, record) for rng in rngs for record in make(rng))

    def write_shard(self, task: Task, number: int) -> float:
        """Return the seconds that it took. A shard depends on its number, not on its worker."""
        start, count = time.monotonic(), round(MAKERS[task.maker].scenes * self.shard_share)
        key = [self.seed, list(MAKERS).index(task.maker), task.channels, task.held_out, number]
        rngs = (np.random.default_rng([*key, index]) for index in range(max(count, 1)))
        by_feed = defaultdict(list)
        for feed, record in self._records(task, rngs):
            if all(np.isfinite(values).all() for values in record.values()):
                by_feed[feed].append(record)
        for feed, records in by_feed.items():
            path = self.folder_of(feed, task.channels, task.held_out) / f"{number:07}.partial"
            path.parent.mkdir(parents=True, exist_ok=True)
            arrays = {name: np.stack([each[name] for each in records]) for name in records[0]}
            with path.open("wb") as file:
                np.savez(file, allow_pickle=False, **arrays)
            kept = int(self.gigabytes * 2**30 / path.stat().st_size) + 1
            path.replace(path.with_suffix(".npz"))
            for old in self.shards(feed, task.channels, task.held_out)[:-kept]:
                old.unlink(missing_ok=True)
        return time.monotonic() - start

    def _last_numbers(self, task: Task) -> list[int]:
        feeds = (feed for feed in MAKERS[task.maker].feeds if (feed, task.channels) in self.feeds)
        shards = (self.shards(feed, task.channels, task.held_out) for feed in feeds)
        return [int(paths[-1].stem) if paths else 0 for paths in shards]

    def fill(self, workers: int, is_wanted: Callable[[], bool]) -> None:
        """Simulate for as long as it is wanted: first the held-out records, then the others."""
        tasks = [
            Task(name, channels, held_out)
            for held_out in (True, False)
            for name, maker in MAKERS.items()
            for channels in (1, 3)
            if any((feed, channels) in self.feeds for feed in maker.feeds)
        ]
        numbers, seconds = {task: max(self._last_numbers(task)) for task in tasks}, Counter[Task]()
        running: dict[Future[float], Task] = {}

        def urgency(task: Task) -> float:
            if task.held_out:
                is_short = numbers[task] < self.held_out_shards or not all(self._last_numbers(task))
                return np.inf if is_short and task not in running.values() else -np.inf
            promised = 3 * list(running.values()).count(task)
            return -(seconds[task] + promised) / MAKERS[task.maker].effort

        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(workers, context) as executor:
            while is_wanted():
                while len(running) < workers:
                    task = max(tasks, key=urgency)
                    numbers[task] += 1
                    running[executor.submit(self.write_shard, task, numbers[task])] = task
                for future in wait(running, 1, FIRST_COMPLETED).done:
                    seconds[running.pop(future)] += round(future.result() + 0.5)
