"""Training one row of the recipe, from its first weights to its exported ones."""

import time
from dataclasses import asdict, dataclass
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from training import provenance
from training.feeds.pool import Pool
from training.feeds.ring import Ring, batch_of
from training.loop.calibrate import calibrate, uncalibrated
from training.loop.fit import Length, Progress, fit
from training.loop.losses import denoiser_loss, estimator_losses
from training.models.batch import Batch
from training.models.companion_denoiser import SECOND_PASSES, CompanionDenoiser
from training.models.denoiser import Denoiser, load_grown
from training.models.estimator import Estimator
from training.models.export import provenance_of, save_weights
from training.models.layout import load_exported, numpy_weights
from training.models.narrowing import load_narrowed
from training.recipe import RECIPE, Row
from wpdenoise.nn.weights import Weights, load_weights

# A crop's side, in an even number of tiles; and a factor on a row's batch.
_CROP = {"cpu": 84, "cuda": 108}
_BATCH_FACTOR = {"cpu": 1, "cuda": 5}
# The rings of all networks take at most this share of a GPU's memory.
_RINGS_SHARE = 0.3
_VALIDATION_BATCHES, _NARROWING_BATCHES = 40, 30
_MOST_VISITS = 6
# The first scenes are visited far more often, so the estimator waits until there are so many; or,
# in a run that is given minutes, for this share of them.
_FIRST_SCENES, _WAITING_SHARE = 40_000, 0.4
# Of a run that is given minutes, a denoiser's calibration takes at most this share.
_CALIBRATION_SHARE = 0.04


@dataclass(frozen=True)
class Run:
    """What the networks of one round share."""

    folder: Path
    pool: Pool
    origin: dict[str, Any]
    """The commit, and the hashes of the code and of the pictures."""
    steps: int | None = None
    """In place of each row's own."""
    deadline: float | None = None
    rate_factor: float = 1
    calibration_batches: int = 250
    compiled: bool = True
    rings: int = 1
    """How many rings of records its networks hold between them."""

    def ring_gigabytes(self, device: torch.device) -> float:
        if device.type != "cuda":
            return self.pool.gigabytes
        room = _RINGS_SHARE * torch.cuda.get_device_properties(device).total_memory / 2**30
        return min(self.pool.gigabytes, room / self.rings)


class _Course:
    decay: float
    model: nn.Module

    def __init__(self, row: Row, run: Run, start: Path, device: torch.device) -> None:
        self.row, self.run, self.device = row, run, device
        self._origin = run.origin | {"settings": asdict(row), "rate factor": run.rate_factor}
        self._origin["began from"] = "random weights"
        if start.exists():
            began = {"file": start.name, "sha256": provenance.file_hash(start)}
            self._origin["began from"] = began | provenance_of(start)
        gigabytes = run.ring_gigabytes(device)
        self.rings, self.held_out = (
            {
                feed: Ring(partial(run.pool.shards, feed, row.channels, held_out), size, device)
                for feed in row.batch
            }
            for held_out, size in ((False, gigabytes), (True, gigabytes / 8))
        )

    def loss_on(self, rings: dict[str, Ring], factor: int) -> Tensor:
        raise NotImplementedError

    def weights(self, *, is_final: bool) -> Weights:
        raise NotImplementedError

    def loss(self) -> Tensor:
        return self.loss_on(self.rings, _BATCH_FACTOR[self.device.type])

    def wait_for_records(self) -> None:
        for ring in self.rings.values():
            ring.refresh(least=min(4, self.run.pool.held_out_shards))

    def refresh(self, steps: int) -> None:
        for ring in self.rings.values():
            ring.refresh()

    def _held_out_loss(self) -> float:
        for ring in self.held_out.values():
            ring.refresh()
        self.model.eval()
        with torch.no_grad(), torch.compiler.set_stance("force_eager"):
            losses = [self.loss_on(self.held_out, 1) for _ in range(_VALIDATION_BATCHES)]
        self.model.train()
        return float(torch.stack(losses).mean())

    def report(self, progress: Progress) -> None:
        done = f"{progress.share:.0%}, {progress.steps} steps, {progress.seconds:.0f} s"
        losses = f"loss {progress.loss:.3f}, held out {self._held_out_loss():.3f}"
        print(f"{self.row.name}: {done}, {losses}", flush=True)
        self.export(progress, is_final=False)

    def export(self, progress: Progress, *, is_final: bool) -> None:
        """The workers take up the weights at once, for the networks that learn under this one."""
        device = torch.cuda.get_device_name() if self.device.type == "cuda" else "processor"
        done = {"device": device, "steps": progress.steps, "minutes": round(progress.seconds / 60)}
        path = self.run.pool.weights / f"{self.row.name}.npz"
        save_weights(
            self.weights(is_final=is_final), path, done | {"finished": is_final} | self._origin
        )


class _EstimatorCourse(_Course):
    decay = 0.05
    model: Estimator

    def __init__(self, row: Row, run: Run, start: Path, device: torch.device) -> None:
        super().__init__(row, run, start, device)
        self.model = Estimator(row.channels)
        if start.exists():
            load_grown(self.model, load_weights(start.stem, start.parent))
        self.model.to(device)
        self._drawn = 0

    def _wait_for(self, scenes: float, until: float | None) -> None:
        """Wait for the workers: an estimator that learns scenes by heart is too sure of itself."""
        ring = self.rings["patches"]
        ring.refresh()
        while ring.written < scenes and time.time() < (until or inf):
            time.sleep(0.2)
            ring.refresh()

    def wait_for_records(self) -> None:
        now, end = time.time(), self.run.deadline
        needed = (self.run.steps or self.row.steps) * self.row.batch["patches"] / _MOST_VISITS
        self._wait_for(min(_FIRST_SCENES, needed), end and now + _WAITING_SHARE * (end - now))

    def refresh(self, steps: int) -> None:
        self._wait_for(self._drawn / _MOST_VISITS, self.run.deadline)
        self._drawn += steps * self.row.batch["patches"]

    def loss_on(self, rings: dict[str, Ring], factor: int) -> Tensor:
        records = rings["patches"].whole(self.row.batch["patches"])
        return torch.stack(list(estimator_losses(self.model, records).values())).sum()

    def weights(self, *, is_final: bool) -> Weights:
        return {name: each.numpy(force=True) for name, each in self.model.state_dict().items()}


class _DenoiserCourse(_Course):
    decay = 0.1
    model: Denoiser

    def __init__(self, row: Row, run: Run, start: Path, device: torch.device) -> None:
        assert row.shape
        is_derived = row.parent is not None and not start.exists()
        start = run.pool.weights / f"{row.parent}.npz" if is_derived else start
        super().__init__(row, run, start, device)
        self.model = SECOND_PASSES.get(row.suffix, Denoiser)(row.shape)
        self._teacher = self._parent() if row.is_pupil else None
        self._begins_as_teacher = is_derived and row.is_pupil
        if is_derived and isinstance(self.model, CompanionDenoiser):
            self.model.start_from(self._parent())
        elif start.exists() and not self._begins_as_teacher:
            load_exported(self.model, start)
        for model in filter(None, (self.model, self._teacher)):
            model.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
            if run.compiled:
                model.compile_stages()

    def _parent(self) -> Denoiser:
        row = RECIPE[self.row.parent or ""]
        assert row.shape
        parent = Denoiser(row.shape)
        load_exported(parent, self.run.pool.weights / f"{row.name}.npz")
        return parent

    def wait_for_records(self) -> None:
        super().wait_for_records()
        if self._teacher and self._begins_as_teacher:
            for ring in self.rings.values():
                ring.refresh(least=self.run.pool.held_out_shards)
            givens = (self._batch(self.rings, 1).given for _ in range(_NARROWING_BATCHES))
            load_narrowed(self.model, self._teacher, givens)

    def _batch(self, rings: dict[str, Ring], factor: int) -> Batch:
        side, counts = _CROP[self.device.type], self.row.batch
        return batch_of([ring.crops(factor * counts[feed], side) for feed, ring in rings.items()])

    def loss_on(self, rings: dict[str, Ring], factor: int) -> Tensor:
        return denoiser_loss(self.model, self._batch(rings, factor), self._teacher)

    def weights(self, *, is_final: bool) -> Weights:
        if not is_final:
            return numpy_weights(self.model, uncalibrated(self.model))
        batches = (self._batch(self.held_out, 1) for _ in range(self.run.calibration_batches))
        return numpy_weights(self.model, calibrate(self.model.eval(), batches))


def train(row: Row, run: Run) -> None:
    """Leave the network among the pool's weights. It starts from the run's `start`, if any."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.backends.cudnn.benchmark = True
    torch.manual_seed(run.pool.seed)
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    checkpoint, start = run.folder / f"{row.name}.pt", run.folder / "start" / f"{row.name}.npz"
    course = (_DenoiserCourse if row.shape else _EstimatorCourse)(row, run, start, device)
    course.wait_for_records()
    deadline = run.deadline
    if deadline and row.shape:
        deadline -= _CALIBRATION_SHARE * (deadline - time.time())
    length = Length(run.steps or row.steps, deadline)
    progress = fit(course, length, row.rate * run.rate_factor, checkpoint)
    for ring in course.held_out.values():
        ring.refresh()
    course.export(progress, is_final=True)
