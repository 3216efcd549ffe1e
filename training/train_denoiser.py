"""Training a first pass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from training.batches import Batch, Example, WhiteCrops, collate
from training.calibrate import calibrate
from training.denoiser import Architecture, Denoiser
from training.layout import load_exported, numpy_weights
from training.optimise import Scores, fit
from training.real_crops import real_crops
from training.recipe import Outcome, Run, Stage
from wpdenoise.nn.weights import FIRST_PASSES, WHITE

_DRAWINGS, _HELD_OUT_DRAWINGS = 2000, 150
_VALIDATION_CROPS, _CALIBRATION_CROPS = 192, 8
CALIBRATION_BATCHES = 300
# Keeps nearly empty crops, whose error can shrink without limit, from ruling the loss.
_LOSS_FLOOR = 0.015
# A cast, or lost light, shows more than its share of the squared error.
_CAST_WEIGHT = 2
# Without this penalty whole blocks fall silent early on, and never recover.
_DORMANCY_WEIGHT = 0.01
WEIGHT_DECAY = 0.1

Crops = Callable[[Generator], Example]


@dataclass(frozen=True)
class Design:
    shape: Architecture
    batch: int


_GREY = Design(Architecture(1, 64, 1, 2, 128, 32, 1, 96, 2), 12)
_COLOUR = Design(Architecture(3, 96, 1, 2, 192, 48, 1, 128, 2), 10)
_GREY_FAST = Design(Architecture(1, 48, 2, 0, 64), 12)
_COLOUR_FAST = Design(Architecture(3, 64, 2, 0, 96), 10)
DESIGNS = {
    **{"grey" + suffix: _GREY for suffix in FIRST_PASSES},
    **{"colour" + suffix: _COLOUR for suffix in FIRST_PASSES},
    **{"grey-fast" + suffix: _GREY_FAST for suffix in ("", WHITE)},
    **{"colour-fast" + suffix: _COLOUR_FAST for suffix in ("", WHITE)},
}


def batch_at(step: int, stage: Stage, crops: Crops, size: int) -> Batch:
    rng = np.random.default_rng([stage.number, 2, step])
    return collate([crops(rng) for _ in range(size)])


def _squared_error(estimate: Tensor, batch: Batch) -> Tensor:
    return (estimate - batch.clean).square().mean((1, 2, 3))


def loss_of(model: Denoiser, batch: Batch) -> Tensor:
    error = model(batch) - batch.clean
    cast = error.mean((2, 3)).square().mean(1)
    total = (batch.emphasis * error.square()).mean((1, 2, 3)) + _CAST_WEIGHT * cast + _LOSS_FLOOR
    return total.log().mean() + _DORMANCY_WEIGHT * model.dormancy()


def train(
    run: Run, batches: Callable[[int], Batch], validation: dict[str, Batch]
) -> tuple[Denoiser, Scores, Scores]:
    """Return the model, and the dB that it gains on each validation batch before and after."""
    stage = run.stage
    torch.manual_seed(stage.number)
    model = Denoiser(DESIGNS[stage.network].shape)
    model.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    if run.start.exists():
        load_exported(model, run.start)

    def loss_at(step: int) -> Tensor:
        return loss_of(model, batches(step))

    def gain(batch: Batch) -> float:
        errors = [_squared_error(each, batch) + 1e-3 for each in (batch.noisy, model(batch))]
        return 10 * (errors[0] / errors[1]).log10().mean().item()

    def scores() -> Scores:
        return {name: gain(batch) for name, batch in validation.items()}

    if run.compiled:
        model.compile_stages()
    return model, *fit(
        model, loss_at, scores, run.checkpoint, stage.steps, stage.rate, WEIGHT_DECAY
    )


def _crops(run: Run, *, held_out: bool) -> Crops:
    if not run.stage.network.endswith(WHITE):
        return real_crops(run, held_out=held_out)
    drawn, seed = (_HELD_OUT_DRAWINGS, 0) if held_out else (_DRAWINGS, run.stage.number)
    return WhiteCrops(run.photos, run.stage.channels, drawn, seed, held_out)


def run_stage(run: Run) -> Outcome:
    stage, crops, unseen = run.stage, _crops(run, held_out=False), _crops(run, held_out=True)
    rng = np.random.default_rng(0)
    validation = {"crops": collate([unseen(rng) for _ in range(_VALIDATION_CROPS)])}
    if isinstance(crops, WhiteCrops):
        validation["σ = 25"] = crops.validation()
    batches = partial(batch_at, stage=stage, crops=crops, size=DESIGNS[stage.network].batch)
    model, before, after = train(run, batches, validation)
    trials = partial(batches, crops=unseen, size=_CALIBRATION_CROPS)
    head = calibrate(model.eval(), trials, CALIBRATION_BATCHES)
    return Outcome(numpy_weights(model, head), before, after)
