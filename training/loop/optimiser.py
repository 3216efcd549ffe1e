"""Muon for the matrices and convolutions, and Adam for the biases."""

from functools import reduce
from typing import cast

import torch
from torch import Tensor, nn


class Muon(torch.optim.Optimizer):
    """Momentum whose update is orthogonalised, for convolutions as well as matrices.

    torch's own Muon takes only 2-D parameters, and one at a time.
    """

    def __init__(self, parameters: list[nn.Parameter], lr: Tensor, decay: float) -> None:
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
            updates *= group["lr"] * (0.2 * max(updates.shape[1:]) ** 0.5)  # Adam's step size
            kept = 1 - group["lr"] * group["decay"]
            for parameter, update in zip(parameters, updates):
                _as_matrix(parameter).mul_(kept).sub_(update)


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


def optimisers_for(model: nn.Module, rate: Tensor, decay: float) -> list[torch.optim.Optimizer]:
    """The rate is a tensor, so that a graph on a GPU sees it change."""
    matrices = [p for p in model.parameters() if p.ndim > 1]
    vectors = [p for p in model.parameters() if p.ndim <= 1]
    adam = torch.optim.Adam(vectors, rate, (0.9, 0.98), fused=True, capturable=rate.is_cuda)
    return [Muon(matrices, rate, decay), adam]
