"""Training a second pass. The first pass among the stage's weights makes the pilots."""

from functools import partial

import torch
from torch import Tensor

from training.batches import Batch
from training.calibrate import calibrate
from training.companion_batches import companion_batch, load_pool
from training.companion_denoiser import SECOND_PASSES, CompanionDenoiser
from training.denoiser import Denoiser
from training.layout import load_exported, numpy_weights
from training.optimise import Scores, fit
from training.recipe import Outcome, Run
from training.train_denoiser import CALIBRATION_BATCHES, DESIGNS, WEIGHT_DECAY, loss_of
from wpdenoise.nn.weights import network_name

# Each source's crops in a batch: for training in grey and colour, validation and calibration.
_CROPS = {"repeats": {1: 9, 3: 8}, "examples": {1: 3, 3: 2}, "neighbours": {1: 12, 3: 8}}
_VALIDATION_CROPS = {"repeats": 48, "examples": 16, "neighbours": 128}
_CALIBRATION_CROPS = {"repeats": 6, "examples": 2, "neighbours": 6}


def _gains_over_pilots(model: CompanionDenoiser, batch: Batch) -> Scores:
    """Return the dB gained for each source; for stacks, also on their brief events alone."""
    pilots = torch.cat([planes[:, 0] for planes in batch.companions])
    squares = (torch.stack([pilots, model(batch)]) - batch.clean).square().mean(2, keepdim=True)

    def gains(weight: Tensor) -> Tensor:
        errors = (weight * squares).mean((2, 3, 4)) / weight.mean((1, 2, 3)) + 0.01
        return 10 * (errors[0] / errors[1]).log10()

    parts = gains(torch.ones_like(batch.emphasis)).split([len(each) for each in batch.companions])
    scores = {name: part.mean().item() for name, part in zip(model.source_names, parts)}
    if (batch.emphasis > 1).any():
        scores["brief events"] = gains(batch.emphasis - 1).nanmean().item()
    return scores


def _starting_model(run: Run) -> CompanionDenoiser:
    name = network_name(run.stage.channels)
    model = SECOND_PASSES[run.stage.job](DESIGNS[name].shape)
    model.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    if run.start.exists():
        load_exported(model, run.start)
    else:
        first = Denoiser(DESIGNS[name].shape)
        load_exported(first, run.weights / f"{name}.npz")
        model.start_from(first)
    return model


def run_stage(run: Run) -> Outcome:
    stage = run.stage
    torch.manual_seed(stage.number)
    model = _starting_model(run)
    held_out, pool = (load_pool(run, model.source_names, held_out=each) for each in (True, False))
    crops = {source: counts[stage.channels] for source, counts in _CROPS.items()}
    if run.compiled:
        model.compile_stages()

    def loss_at(step: int) -> Tensor:
        return loss_of(model, companion_batch(step, pool, crops))

    scores = partial(_gains_over_pilots, model, companion_batch(0, held_out, _VALIDATION_CROPS))
    before, after = fit(
        model, loss_at, scores, run.checkpoint, stage.steps, stage.rate, WEIGHT_DECAY
    )
    unseen = partial(companion_batch, pool=held_out, counts=_CALIBRATION_CROPS)
    head = calibrate(model.eval(), unseen, CALIBRATION_BATCHES)
    return Outcome(numpy_weights(model, head), before, after)
