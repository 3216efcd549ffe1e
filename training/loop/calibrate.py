"""Calibrating the posterior variance of a trained network, with the estimator in the loop.

The network chooses the prior from the same pixels that the posterior then sees, so the raw variance
is too small. One linear layer learns a factor on it and a floor beneath it, such that 1.645
standard deviations is the 90% quantile of the error.
"""

import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import torch
from torch import Tensor, nn

from training.models.batch import Batch
from training.models.denoiser import Denoiser
from wpdenoise.core.colour import channel_matrix
from wpdenoise.noise.model import UNEVEN
from wpdenoise.priors.conditions import IS_IN_DOUBT, IS_POISSON, LOG_LEVEL_RANGE
from wpdenoise.priors.devices.model import Given, calibrated, weights_of
from wpdenoise.priors.network_prior import CALIBRATION_OUTPUTS

_COVERAGE = 0.9
_HALF_WIDTH = NormalDist().inv_cdf((1 + _COVERAGE) / 2)
# Real noise has parts that the simulator lacks, such as fixed patterns. These margins allow for it.
_PHOTON_MARGIN, _CAMERA_MARGIN = 0.025, 0.035
# The layer is cheap beside the network, so it sees each batch several times.
_EPOCHS = 5


class Trial(NamedTuple):
    """What the frozen network made of a batch."""

    given: Given
    hidden: Tensor
    variance: Tensor
    """The posterior's own, for each pixel of each tile."""
    noise: Tensor
    """The noise's variance in each tile."""
    weight: Tensor
    error: Tensor


@torch.no_grad()
def trial_on(model: Denoiser, batch: Batch) -> Trial:
    with torch.compiler.set_stance("force_eager"):
        found = model.analyse(batch.given)
        posteriors = model.posteriors(found)
        error = model.estimate(found, posteriors, batch.given) - batch.clean
    variance, noise = model.own_variance(found, posteriors), found.scale.square().mean(1, True)
    given = batch.given._replace(companions=())
    return Trial(given, found.hidden, variance, noise, weights_of(posteriors), error)


def _moved(trial: Trial, device: torch.device | str) -> Trial:
    given = Given._make(each.to(device) if torch.is_tensor(each) else () for each in trial.given)
    return Trial(given, *(each.to(device) for each in trial[1:]))


def calibrated_variance(model: Denoiser, head: nn.Linear, trial: Trial) -> Tensor:
    tiles = calibrated(head, trial.hidden, trial.variance, trial.noise)
    with torch.compiler.set_stance("force_eager"):
        return model.blended(tiles, trial.weight, trial.given)


def aimed_coverage(image_conditions: Tensor) -> Tensor:
    """The margins were set on even noise. For uneven noise the simulator is hard enough."""
    told = image_conditions.T
    margin = torch.where(told[IS_POISSON] > 0, _PHOTON_MARGIN, _CAMERA_MARGIN)
    is_even = told[LOG_LEVEL_RANGE] <= math.log(UNEVEN)
    return _COVERAGE + told[IS_IN_DOUBT] * is_even * margin


def _quantile_loss(model: Denoiser, head: nn.Linear, trial: Trial) -> Tensor:
    """Errors are judged in red, green and blue, where the user sees them."""
    colours = torch.from_numpy(channel_matrix(model.shape.channels)).to(trial.error)
    error = torch.einsum("oc,bo...->bc...", colours, trial.error)
    variance = torch.einsum("oc,bo...->bc...", colours**2, calibrated_variance(model, head, trial))
    excess = (error.abs() + 1e-6).log() - (_HALF_WIDTH * variance.sqrt()).log()
    coverage = aimed_coverage(trial.given.image_conditions)[:, None, None, None]
    return torch.maximum(coverage * excess, (coverage - 1) * excess).mean()


def uncalibrated(model: Denoiser) -> nn.Linear:
    head = nn.Linear(model.shape.hidden, CALIBRATION_OUTPUTS * model.shape.channels)
    nn.init.zeros_(head.weight)
    nn.init.constant_(head.bias, -3)
    head.bias.data[::CALIBRATION_OUTPUTS] = -0.5
    return head.to(model.walsh.device)


def calibrate(model: Denoiser, batches: Iterable[Batch]) -> nn.Linear:
    head = uncalibrated(model)
    optimiser = torch.optim.Adam(head.parameters(), betas=(0.9, 0.99))
    # They wait on the host, as all networks may be calibrated at once on one GPU.
    trials = [_moved(trial_on(model, batch), "cpu") for batch in batches] * _EPOCHS
    for step, trial in enumerate(trials):
        optimiser.zero_grad()
        _quantile_loss(model, head, _moved(trial, model.walsh.device)).backward()
        optimiser.param_groups[0]["lr"] = 2e-2 * (1 - step / len(trials)) ** 2
        optimiser.step()
    return head
