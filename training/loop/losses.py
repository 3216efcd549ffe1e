"""What the networks minimise."""

import torch
from torch import Tensor

from training.feeds.ring import Records
from training.models.batch import Batch
from training.models.denoiser import Denoiser
from training.models.estimator import Estimator

# Keeps nearly empty crops, whose error can shrink without limit, from ruling the loss.
_LOSS_FLOOR = 0.015
# A cast, or lost light, shows more than its share of the squared error.
_CAST_WEIGHT = 2
# Without this penalty whole blocks fall silent early on, and never recover.
_DORMANCY_WEIGHT = 0.01
# The share of a pupil's target that is its teacher's estimate. The rest is the truth.
_TAUGHT = 0.85
# How many of a scene's patches the estimator sees in one step.
_PATCHES = 80


def _weighed(error: Tensor, batch: Batch) -> Tensor:
    cast = error.mean((2, 3)).square().mean(1)
    return (batch.emphasis * error.square()).mean((1, 2, 3)) + _CAST_WEIGHT * cast


def denoiser_loss(model: Denoiser, batch: Batch, teacher: Denoiser | None = None) -> Tensor:
    """A teacher's error is mostly what no network can know. Taking some of it off the pupil's
    leaves the expected loss nearly as it is, and makes its gradient far steadier.
    """
    error = model(batch.given) - batch.clean
    if teacher is None or not model.training:
        total = _weighed(error, batch)
    else:
        with torch.no_grad():
            unknowable = teacher(batch.given) - batch.clean
        total = _weighed(error - _TAUGHT * unknowable, batch)
        total = total + _TAUGHT * (2 - _TAUGHT) * _weighed(unknowable, batch)
    return (total + _LOSS_FLOOR).log().mean() + _DORMANCY_WEIGHT * model.dormancy() * model.training


def estimator_losses(model: Estimator, truth: Records) -> dict[str, Tensor]:
    features = truth["features"]
    some = torch.rand(features.shape[1], device=features.device).argsort()[:_PATCHES]
    log_variance, log_error, log_spectrum, kinds, moments, compression = model(features[:, some])
    miss = log_variance - truth["log_variance"][:, some]
    log_error = log_error.clamp(-3, 3)
    # The coefficients that hold most of the noise matter most.
    importance = (truth["log_spectrum"] / 2).softmax(2)
    coefficient_miss = miss.mean(1)[..., None] + log_spectrum - truth["log_spectrum"]
    of_noise = {
        "level": 0.3 * (miss.abs() / log_error.exp() + log_error).mean((1, 2)),
        "spectrum": 3 * (importance * coefficient_miss.abs()).sum(2).mean(1),
        "moments": (moments - truth["moments"]).abs().mean((1, 2)),
        "compression": (compression - truth["compression"]).abs(),
    }
    losses = {name: (each * truth["has_noise"]).mean() for name, each in of_noise.items()}
    return losses | {"kind": -(truth["kinds"] * kinds.log_softmax(1)).sum(1).mean()}
