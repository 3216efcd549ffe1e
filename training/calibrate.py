"""Calibrating the posterior variance of a trained network, with the estimator in the loop.

The network chooses the prior from the same pixels that the posterior then sees, so the raw variance
is too small. One linear layer learns a factor on it and a floor beneath it, such that 1.645
standard deviations is the 90% quantile of the error.
"""

from collections.abc import Callable
from statistics import NormalDist

import torch
from torch import Tensor, nn

from training.batches import Batch
from training.denoiser import Analysis, Denoiser
from wpdenoise.core.colour import channel_matrix
from wpdenoise.priors.conditions import IS_IN_DOUBT, IS_POISSON
from wpdenoise.priors.network_prior import CALIBRATION_OUTPUTS, posterior_from

_COVERAGE = 0.9
_HALF_WIDTH = NormalDist().inv_cdf((1 + _COVERAGE) / 2)
# Real noise has parts that the simulator lacks, such as fixed patterns. These margins allow for it.
_PHOTON_MARGIN, _CAMERA_MARGIN = 0.025, 0.035
_FIRST_STEP = 10**6  # batches that training has not seen


def posterior_variance(found: Analysis, channels: int) -> Tensor:
    variances, brightness = [], None
    for channel in range(channels):
        whitened, outputs, scale, doubt = (
            part[channel::channels].transpose(0, 1).flatten(1).numpy().copy()
            for part in (
                found.whitened,
                found.outputs,
                found.scale,
                found.doubt.expand_as(found.mean),
            )
        )
        posterior = posterior_from(whitened, outputs, doubt[0], brightness)
        brightness = posterior.mean() if brightness is None else brightness
        variances.append(torch.from_numpy(posterior.variance(scale)))
    by_crop = torch.stack(variances).view(channels, 64, len(found.mean) // channels, -1)
    return by_crop.permute(2, 0, 1, 3).flatten(0, 1).contiguous()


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


def calibrate(model: Denoiser, batches: Callable[[int], Batch], steps: int) -> nn.Linear:
    head = nn.Linear(model.shape.hidden, CALIBRATION_OUTPUTS * model.shape.channels)
    nn.init.zeros_(head.weight)
    nn.init.constant_(head.bias, -3)
    head.bias.data[::CALIBRATION_OUTPUTS] = -0.5
    optimiser = torch.optim.Adam(head.parameters(), betas=(0.9, 0.99))
    colours = torch.from_numpy(channel_matrix(model.shape.channels))
    for step in range(steps):
        batch = batches(_FIRST_STEP + step)
        with torch.no_grad(), torch.compiler.set_stance("force_eager"):
            found = model.analyse(batch)
            estimate, weight = model.synthesise(found, batch)
            error = torch.einsum("oc,bo...->bc...", colours, estimate - batch.clean)
            log_error = (error.abs() + 1e-6).log()
        raw = posterior_variance(found, model.shape.channels)
        # Errors are judged in red, green and blue, where the user sees them.
        variance = torch.einsum(
            "oc,bo...->bc...",
            colours**2,
            calibrated_variance(model, head, found, raw, weight, batch),
        )
        excess = log_error - (_HALF_WIDTH * variance.sqrt()).log()
        told = batch.image_conditions.T[:, :, None, None, None]
        is_poisson, is_estimated = told[IS_POISSON], told[IS_IN_DOUBT]
        margin = torch.where(is_poisson > 0, _PHOTON_MARGIN, _CAMERA_MARGIN)
        coverage = _COVERAGE + is_estimated * margin
        optimiser.zero_grad()
        torch.maximum(coverage * excess, (coverage - 1) * excess).mean().backward()
        optimiser.param_groups[0]["lr"] = 1e-2 * (1 - step / steps) ** 2
        optimiser.step()
    return head
