"""Training a noise estimator."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training import pool
from training.estimator import Estimator
from training.layout import load_grown
from training.optimise import fit
from training.recipe import Outcome, Run
from wpdenoise.nn.weights import load_weights
from wpdenoise.noise.network import KINDS

# The "noiseless" photographs have grain of their own, and people denoise pictures that look noisy.
# So they count for little, and teach nothing about the level.
_KIND_WEIGHTS = torch.tensor([0.3 if kind == "none" else 1.0 for kind in KINDS])
_PER_SCENE = ("log_spectrum", "kind", "moments", "compression")
_PER_PATCH = ("features", "log_variance")

Examples = dict[str, np.ndarray]


def _losses(model: Estimator, batch: Examples) -> dict[str, Tensor]:
    truth = {key: torch.from_numpy(value) for key, value in batch.items()}
    log_variance, log_error, log_spectrum, kinds, moments, compression = model(
        truth["features"].float()
    )
    miss = log_variance - truth["log_variance"]
    log_error = log_error.clamp(-3, 3)
    noisy = (truth["kind"] != KINDS.index("none")).float()
    # The coefficients that hold most of the noise matter most.
    importance = (truth["log_spectrum"] / 2).softmax(2)
    coefficient_miss = miss.mean(1)[..., None] + log_spectrum - truth["log_spectrum"]
    laplace = (miss.abs() / log_error.exp() + log_error).mean((1, 2))
    return {
        "level": 0.3 * (laplace * noisy).mean(),
        "spectrum": 3 * ((importance * coefficient_miss.abs()).sum(2).mean(1) * noisy).mean(),
        "moments": ((moments - truth["moments"]).abs().mean((1, 2)) * noisy).mean(),
        "compression": ((compression - truth["compression"]).abs() * noisy).mean(),
        "kind": 0.7 * functional.cross_entropy(kinds, truth["kind"], _KIND_WEIGHTS),
    }


def train(run: Run, scenes: np.ndarray, held_out: np.ndarray) -> Outcome:
    stage = run.stage
    torch.manual_seed(stage.number)
    examples, validation = (
        {key: np.array(records[key]) for key in _PER_SCENE + _PER_PATCH}
        for records in (scenes, held_out)
    )
    model = Estimator(stage.channels)
    if run.start.exists():
        load_grown(model, load_weights(stage.network, run.weights))

    def loss_at(step: int) -> Tensor:
        rng = np.random.default_rng([stage.number, 5, step])
        chosen = rng.integers(len(scenes), size=32)
        patches = rng.permutation(pool.PATCHES)[: rng.choice([40, 64, 112])]
        batch = {key: examples[key][chosen] for key in _PER_SCENE}
        batch |= {key: examples[key][chosen[:, None], patches] for key in _PER_PATCH}
        return torch.stack(list(_losses(model, batch).values())).sum()

    def scores() -> dict[str, float]:
        return {name: -loss.item() for name, loss in _losses(model, validation).items()}

    before, after = fit(model, loss_at, scores, run.checkpoint, stage.steps, stage.rate, decay=0.05)
    return Outcome({key: value.numpy() for key, value in model.state_dict().items()}, before, after)


def run_stage(run: Run) -> Outcome:
    return train(run, pool.load(run), pool.load(run, held_out=True))
