"""Train a noise estimator: ``python -m training.train_estimator NAME PHOTOS RUN_FOLDER``."""

from pathlib import Path

import click
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training import pool
from training.estimator import Estimator
from training.optimise import fit
from wpdenoise.nn.weights import Weights
from wpdenoise.noise.network import KINDS

CHANNELS = {"grey-noise": 1, "colour-noise": 3}
SEED = 0
_STEPS = 8000
# The "noiseless" photographs have grain of their own, and people denoise pictures that look noisy.
# So they count for little, and teach nothing about the level.
_KIND_WEIGHTS = torch.tensor([0.3 if kind == "none" else 1.0 for kind in KINDS])
_PER_SCENE = ("log_spectrum", "kind", "moments")
_PER_PATCH = ("features", "log_variance")

Examples = dict[str, np.ndarray]


def _losses(model: Estimator, batch: Examples) -> dict[str, Tensor]:
    truth = {key: torch.from_numpy(value) for key, value in batch.items()}
    log_variance, log_error, log_spectrum, kinds, moments = model(truth["features"].float())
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
        "kind": 0.7 * functional.cross_entropy(kinds, truth["kind"], _KIND_WEIGHTS),
    }


def train(scenes: np.ndarray, held_out: np.ndarray, checkpoint: Path, steps: int) -> Estimator:
    torch.manual_seed(SEED)
    examples, validation = (
        {key: np.array(records[key]) for key in _PER_SCENE + _PER_PATCH}
        for records in (scenes, held_out)
    )
    model = Estimator(examples["log_spectrum"].shape[1])

    def loss_at(step: int) -> Tensor:
        rng = np.random.default_rng([SEED, 5, step])
        chosen = rng.integers(len(scenes), size=32)
        patches = rng.permutation(pool.PATCHES)[: rng.choice([40, 64, 112])]
        batch = {key: examples[key][chosen] for key in _PER_SCENE}
        batch |= {key: examples[key][chosen[:, None], patches] for key in _PER_PATCH}
        return torch.stack(list(_losses(model, batch).values())).sum()

    def report() -> str:
        return ", ".join(f"{name} {loss:.4f}" for name, loss in _losses(model, validation).items())

    fit(model, loss_at, report, checkpoint, steps, rate=2e-3, decay=0.05)
    return model


def trained_weights(checkpoint: Path) -> Weights:
    return {key: value.numpy() for key, value in torch.load(checkpoint)["model"].items()}


@click.command()
@click.argument("name", type=click.Choice(list(CHANNELS)))
@click.argument("photos", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("run", type=click.Path(file_okay=False, path_type=Path))
def main(name: str, photos: Path, run: Path) -> None:
    torch.set_num_threads(1)
    held_out = pool.load(photos, CHANNELS[name], run, held_out=True)
    train(pool.load(photos, CHANNELS[name], run), held_out, run / f"{name}.pt", _STEPS)


if __name__ == "__main__":
    main()
