"""Calibrating the posterior variance of a trained network on its training data.

The network chooses the prior from the same pixels that the posterior then sees, so the raw variance
is too small. One linear layer learns a factor on it and a floor beneath it, such that 1.645
standard deviations is the 90% quantile of the error.
"""

from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor, nn

from training.batches import Batch, Batches
from training.denoiser import Analysis, Denoiser
from wpdenoise.priors.adaptive import CALIBRATION_OUTPUTS, posterior_from

_COVERAGE = 0.9
_HALF_WIDTH = NormalDist().inv_cdf((1 + _COVERAGE) / 2)
_FIRST_STEP = 10**6  # batches that training has not seen


def posterior_variance(found: Analysis) -> Tensor:
    def by_tile(values: Tensor) -> np.ndarray:
        return values.transpose(0, 1).flatten(1).numpy().copy()

    doubt = by_tile(found.doubt.expand_as(found.mean))[0]
    posterior = posterior_from(by_tile(found.whitened), by_tile(found.outputs), doubt)
    variance = torch.from_numpy(posterior.variance(by_tile(found.scale)))
    return variance.view(64, len(found.mean), -1).transpose(0, 1).contiguous()


def calibrated_variance(
    model: Denoiser,
    head: nn.Linear,
    found: Analysis,
    variance: Tensor,
    weight: Tensor,
    batch: Batch,
) -> Tensor:
    logs = (head.weight @ found.hidden + head.bias[:, None]).view(
        len(variance), CALIBRATION_OUTPUTS, -1
    )
    factor, floor = logs.clamp(-12, 4).exp().split((1, 16), dim=1)
    floor = floor * found.scale.square().mean(1, keepdim=True)
    cells = variance.view(len(variance), 4, 2, 4, 2, -1) * factor[:, :, None, None, None]
    return model.blend(cells + floor.view(len(variance), 4, 1, 4, 1, -1), weight, batch)


def calibrate(model: Denoiser, batches: Batches, steps: int) -> nn.Linear:
    head = nn.Linear(model.shape.hidden, CALIBRATION_OUTPUTS * model.shape.channels)
    nn.init.zeros_(head.weight)
    nn.init.constant_(head.bias, -3)
    head.bias.data[::CALIBRATION_OUTPUTS] = -0.5
    optimiser = torch.optim.Adam(head.parameters(), betas=(0.9, 0.99))
    for step in range(steps):
        batch = batches.at_step(_FIRST_STEP + step)
        with torch.no_grad():
            found = model.analyse(batch)
            estimate, weight = model.synthesise(found, batch)
            log_error = ((estimate - batch.clean).abs() + 1e-6).log()
        variance = calibrated_variance(model, head, found, posterior_variance(found), weight, batch)
        excess = log_error - (_HALF_WIDTH * variance.sqrt()).log()
        optimiser.zero_grad()
        torch.maximum(_COVERAGE * excess, (_COVERAGE - 1) * excess).mean().backward()
        optimiser.param_groups[0]["lr"] = 1e-2 * (1 - step / steps) ** 2
        optimiser.step()
    return head
