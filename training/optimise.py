"""The optimiser and the resumable loop that every network here is trained with."""

import time
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import cast

import torch
from torch import Tensor, nn

_CHECKPOINT_SECONDS = 240
_WARM_UP_STEPS = 100
_COOL_DOWN_SHARE = 0.7

Scores = dict[str, float]


def has_fast_bfloat16() -> bool:
    return torch.cpu._is_avx512_bf16_supported()


class Muon(torch.optim.Optimizer):
    """Momentum whose update is orthogonalised, for convolutions as well as matrices.

    torch's own Muon takes only 2-D parameters, and one at a time.
    """

    def __init__(self, parameters: list[nn.Parameter], lr: float, decay: float) -> None:
        super().__init__(parameters, {"lr": lr, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        group = self.param_groups[0]
        by_shape: dict[torch.Size, list[nn.Parameter]] = {}
        for parameter in group["params"]:
            by_shape.setdefault(parameter.shape, []).append(parameter)
        for parameters in by_shape.values():
            gradient = torch.stack([_as_matrix(cast(Tensor, p.grad)) for p in parameters])
            momentum = self.state[parameters[0]].setdefault("momentum", torch.zeros_like(gradient))
            momentum.lerp_(gradient, 0.05)
            updates = _orthogonalise(gradient.lerp_(momentum, 0.95))
            rate = group["lr"] * 0.2 * max(updates.shape[1:]) ** 0.5  # matches Adam's step size
            for parameter, update in zip(parameters, updates):
                matrix = _as_matrix(parameter)
                matrix.mul_(1 - group["lr"] * group["decay"]).sub_(update, alpha=rate)


def _as_matrix(weight: Tensor) -> Tensor:
    """Return a 2-D view; convolution weights must be channels-last."""
    return weight.permute(0, 2, 3, 1).view(len(weight), -1) if weight.ndim == 4 else weight


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Push all singular values towards 1 with five Newton-Schulz steps.

    Each step is a polynomial in the small Gram matrix, so their product is applied only once.
    """
    tall = matrices.shape[1] > matrices.shape[2]
    x = matrices.mT if tall else matrices
    x = x / (x.norm(dim=(1, 2), keepdim=True) + 1e-12)
    gram, factors = x @ x.mT, list[Tensor]()
    for _ in range(5):
        if factors:
            gram = factors[-1] @ gram @ factors[-1]
        factors.append(torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315))
        factors[-1].diagonal(dim1=1, dim2=2).add_(3.4445)
    x = reduce(torch.bmm, reversed(factors)) @ x
    return x.mT if tall else x


def fit(
    model: nn.Module,
    loss_at: Callable[[int], Tensor],
    scores: Callable[[], Scores],
    checkpoint: Path,
    steps: int,
    rate: float,
    decay: float,
) -> tuple[Scores, Scores]:
    """Train, going on from the checkpoint if there is one. Return the scores before and after."""

    def validate() -> Scores:
        model.eval()
        with torch.no_grad(), torch.compiler.set_stance("force_eager"):
            found = scores()
        model.train()
        return found

    before = validate()
    matrices = [p for p in model.parameters() if p.ndim > 1]
    vectors = [p for p in model.parameters() if p.ndim <= 1]
    optimisers = [
        Muon(matrices, rate, decay),
        torch.optim.Adam(vectors, rate, (0.9, 0.98), fused=True),
    ]
    done, seconds = 0, 0.0
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        model.load_state_dict(saved["model"])
        for optimiser, state in zip(optimisers, saved["optimisers"]):
            optimiser.load_state_dict(state)
        done, seconds = saved["step"], saved["seconds"]
    losses, last_saved = [], time.monotonic()
    for step in range(done + 1, steps + 1):
        schedule = min(step / _WARM_UP_STEPS, 1, (steps + 1 - step) / (_COOL_DOWN_SHARE * steps))
        loss = loss_at(step)
        model.zero_grad()
        loss.backward()
        if nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True).isfinite():
            losses.append(loss.item())
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate * schedule
                optimiser.step()
        if step == steps or time.monotonic() - last_saved > _CHECKPOINT_SECONDS:
            if not losses:  # as when torch's compile cache comes from another kind of CPU
                raise FloatingPointError("no step since the last checkpoint had a finite gradient")
            seconds += time.monotonic() - last_saved
            states = [optimiser.state_dict() for optimiser in optimisers]
            saved = {
                "model": model.state_dict(),
                "optimisers": states,
                "step": step,
                "seconds": seconds,
            }
            torch.save(saved, checkpoint.with_suffix(".partial"))
            checkpoint.with_suffix(".partial").replace(checkpoint)
            told = {"loss": sum(losses) / len(losses), **validate()}
            figures = ", ".join(f"{name} {value:.3f}" for name, value in told.items())
            print(f"step {step}/{steps}, {seconds:.0f} s, {figures}", flush=True)
            losses, last_saved = [], time.monotonic()
    return before, validate()
