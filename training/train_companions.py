"""Training a second pass. The first pass among the stage's weights makes the pilots."""

from functools import partial

import torch
from torch import Tensor

from training.batches import Batch
from training.calibrate import calibrate
from training.companion_batches import companion_batch, load_pool
from training.companion_denoiser import CompanionDenoiser
from training.denoiser import Denoiser
from training.layout import load_exported, numpy_weights
from training.optimise import Scores, fit
from training.recipe import Outcome, Run
from training.train_denoiser import CALIBRATION_STEPS, DESIGNS, WEIGHT_DECAY, loss_of
from wpdenoise.companions.base import SOURCES
from wpdenoise.nn.weights import network_name

# Per batch and source, for grey and for colour.
_CROPS = {1: (6, 4, 2), 3: (6, 3, 1)}


def _gains_over_pilots(model: CompanionDenoiser, batch: Batch) -> Scores:
    def error(estimate: Tensor) -> Tensor:
        return 10 * ((estimate - batch.clean).square().mean((1, 2, 3)) + 0.01).log10()

    gains = error(torch.cat([planes[:, 0] for planes in batch.companions])) - error(model(batch))
    parts = gains.split([len(planes) for planes in batch.companions])
    return {name: part.mean().item() for name, part in zip(SOURCES, parts)}


def _starting_model(run: Run) -> CompanionDenoiser:
    name = network_name(run.stage.channels)
    model = CompanionDenoiser(DESIGNS[name].shape)
    model.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    if run.start.exists():
        load_exported(model, run.start)
    else:
        first = Denoiser(model.shape)
        load_exported(first, run.weights / f"{name}.npz")
        model.start_from(first)
    return model


def run_stage(run: Run) -> Outcome:
    stage = run.stage
    torch.manual_seed(stage.number)
    model, held_out, pool = _starting_model(run), load_pool(run, held_out=True), load_pool(run)
    if run.compiled:
        model.compile_stages()

    def loss_at(step: int) -> Tensor:
        return loss_of(model, companion_batch(step, pool, _CROPS[stage.channels]))

    scores = partial(_gains_over_pilots, model, companion_batch(0, held_out, (32, 24, 12)))
    before, after = fit(
        model, loss_at, scores, run.checkpoint, stage.steps, stage.rate, WEIGHT_DECAY
    )
    unseen = partial(companion_batch, pool=held_out, counts=(4, 3, 1))
    head = calibrate(model.eval(), unseen, CALIBRATION_STEPS)
    return Outcome(numpy_weights(model, head), before, after)
