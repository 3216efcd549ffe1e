"""The resumable loop that every network here is trained with."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import torch
from torch import Tensor, nn

from training.loop.optimiser import optimisers_for

_CHECKPOINT_SECONDS = 120
_WARM_UP_STEPS = 100
_COOL_DOWN_SHARE = 0.7
# The host looks at the clock and at the pool, and waits for the device, only once in so many steps.
_STEPS_AT_ONCE = 20


class Course(Protocol):
    """A network and what it learns from."""

    decay: float

    @property
    def model(self) -> nn.Module: ...

    def loss(self) -> Tensor:
        """Draw a batch, and return the loss on it."""

    def refresh(self, steps: int) -> None:
        """Take in new records, before so many more steps."""

    def report(self, progress: "Progress") -> None:
        """Called at each checkpoint."""


@dataclass
class Progress:
    steps: int = 0
    seconds: float = 0
    share: float = 0
    loss: float = 0


@dataclass(frozen=True)
class Length:
    """So many steps; or, if there is a deadline, as many as fit before that time."""

    steps: int
    deadline: float | None = None

    def share_after(self, progress: Progress, steps: int, seconds: float) -> float:
        if self.deadline is None:
            return (progress.steps + steps) / self.steps
        left = max(self.deadline - time.time(), 0)
        return 1 - (1 - progress.share) * left / (left + seconds)


def _replayed(step: Callable[[], None]) -> Callable[[], None]:
    """Record a step as a CUDA graph. Launched one by one, its small kernels leave a GPU idle."""
    stream, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
    stream.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(stream):
        for _ in range(3):
            step()
    torch.cuda.synchronize()
    with torch.cuda.graph(graph, stream=stream):
        step()
    return graph.replay


class _Learner:
    def __init__(self, course: Course) -> None:
        self._course, self._model = course, course.model
        device = next(self._model.parameters()).device
        self.rate, self._losses, self._count = (torch.zeros((), device=device) for _ in range(3))
        self._optimisers = optimisers_for(self._model, self.rate, course.decay)

    def step(self) -> None:
        self._model.zero_grad()
        loss = self._course.loss()
        loss.backward()
        gradients = [p.grad for p in self._model.parameters() if p.grad is not None]
        is_finite = nn.utils.clip_grad_norm_(self._model.parameters(), 1, foreach=True).isfinite()
        for gradient in gradients:
            gradient.nan_to_num_(0, 0, 0)
        for optimiser in self._optimisers:
            optimiser.step()
        self._losses += loss.detach().nan_to_num(0, 0, 0) * is_finite
        self._count += is_finite

    def wait(self) -> None:
        if self.rate.is_cuda:  # without spinning, as the workers need the cores
            done = torch.cuda.Event(blocking=True)
            done.record()
            done.synchronize()

    def mean_loss(self) -> float:
        if not self._count:  # as when torch's compile cache comes from another kind of CPU
            raise FloatingPointError("no step since the last checkpoint had a finite gradient")
        mean = float(self._losses / self._count)
        self._losses.zero_()
        self._count.zero_()
        return mean

    def save(self, progress: Progress, path: Path) -> None:
        states = [optimiser.state_dict() for optimiser in self._optimisers]
        saved = {"model": self._model.state_dict(), "optimisers": states, **vars(progress)}
        torch.save(saved, path.with_suffix(".partial"))
        path.with_suffix(".partial").replace(path)

    def load(self, path: Path) -> Progress:
        saved: dict[str, Any] = torch.load(path, self.rate.device)
        self._model.load_state_dict(saved.pop("model"))
        for optimiser, state in zip(self._optimisers, saved.pop("optimisers")):
            optimiser.load_state_dict(state)
            # These belong to this device, and not to the one that made the checkpoint.
            optimiser.param_groups[0].update(lr=self.rate, capturable=self.rate.is_cuda)
        return Progress(**saved)


def fit(course: Course, length: Length, rate: float, checkpoint: Path) -> Progress:
    """Train, going on from the checkpoint if there is one. The rate ends at zero."""
    learner = _Learner(course)
    progress = learner.load(checkpoint) if checkpoint.exists() else Progress()
    step = _replayed(learner.step) if learner.rate.is_cuda else learner.step
    last_saved = time.monotonic()
    while progress.share < 1:
        start = time.monotonic()
        left = _STEPS_AT_ONCE if length.deadline else length.steps - progress.steps
        steps = min(_STEPS_AT_ONCE, left)
        warmth = (progress.steps + steps) / _WARM_UP_STEPS
        learner.rate.fill_(rate * min(warmth, 1, (1 - progress.share) / _COOL_DOWN_SHARE))
        course.refresh(steps)
        for _ in range(steps):
            step()
        learner.wait()
        seconds = time.monotonic() - start
        progress.share = length.share_after(progress, steps, seconds)
        progress.steps += steps
        progress.seconds += seconds
        if progress.share >= 1 or time.monotonic() - last_saved > _CHECKPOINT_SECONDS:
            progress.loss = learner.mean_loss()
            learner.save(progress, checkpoint)
            course.report(progress)
            last_saved = time.monotonic()
    return progress
