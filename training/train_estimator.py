"""Train a noise estimator: ``python -m training.train_estimator NAME PHOTOS RUN_FOLDER``."""

from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import torch
from numpy.random import Generator
from PIL import Image
from torch import Tensor
from torch.nn import functional
from tqdm import trange

from training import pictures, scenes
from training.drawings import pick
from training.estimator import Estimator
from training.optimise import fit
from wpdenoise.noise.network import KINDS
from wpdenoise.noise.patches import patch_statistics, sample_patches

CHANNELS = {"grey-noise": 1, "colour-noise": 3}
SEED = 0
_STEPS = 8000
_PATCHES = 192
Sources = dict[Callable[[Generator, list[Image.Image], int], scenes.Scene], float]
USUAL: Sources = {scenes.real_scene: 0.58, scenes.white_scene: 0.27, scenes.noiseless_scene: 0.15}
# Each set is cached on its own.
_SETS: dict[str, tuple[Sources, int]] = {
    "usual": (USUAL, 16000),
    "dim": ({scenes.few_photon_scene: 1}, 1000),
}
# The "noiseless" photographs have grain of their own, and people denoise pictures that look noisy.
# So they count for little, and teach nothing about the level.
_KIND_WEIGHTS = torch.tensor([0.2 if kind == "none" else 1.0 for kind in KINDS])

Examples = dict[str, np.ndarray]


def _example(
    rng: Generator, sources: Sources, photos: list[Image.Image], channels: int
) -> Examples:
    while True:
        scene = pick(rng, sources)(rng, photos, channels)
        top, left = rng.integers(8, size=2) * (rng.random() < 0.3)  # off the JPEG grid
        side = scenes.SIZE if rng.random() < 0.9 else rng.integers(24, 128)
        image = scene.noisy.transpose(1, 2, 0)[top : top + side, left : left + side]
        patches = sample_patches(image, None)
        if patches is not None and patches.shape[-1] > 1:
            break
    statistics = patch_statistics(patches, (image.min(), image.max()))
    chosen = np.resize(rng.permutation(patches.shape[-1]), _PATCHES)
    log_spectrum = 2 * np.log(scene.noise.spectrum)
    centre = log_spectrum.mean(axis=1, keepdims=True)
    log_variance = np.zeros((channels, _PATCHES))
    if scene.noise.sigma > 0:
        level = scene.noise.level_at(statistics.brightness[chosen])
        log_variance = 2 * np.log(level / statistics.unit) + centre
    return {
        "features": statistics.features[chosen].astype(np.float16),
        "log_variance": log_variance.T.astype(np.float32),
        "log_spectrum": (log_spectrum - centre).astype(np.float32),
        "kind": np.array(KINDS.index(scene.noise.kind if scene.noise.sigma > 0 else "none")),
    }


def make_examples(
    sources: Sources, photos: Path, channels: int, count: int, *, validation: bool
) -> Examples:
    loaded = pictures.load_photographs(photos, validation=validation)
    examples = [
        _example(np.random.default_rng([SEED, 4, validation, index]), sources, loaded, channels)
        for index in trange(count, desc="simulating noise", disable=None)
    ]
    return {key: np.stack([example[key] for example in examples]) for key in examples[0]}


def _losses(model: Estimator, batch: Examples) -> dict[str, Tensor]:
    truth = {key: torch.from_numpy(value) for key, value in batch.items()}
    log_variance, log_error, log_spectrum, kinds = model(truth["features"].float())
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
        "kind": 0.5 * functional.cross_entropy(kinds, truth["kind"], _KIND_WEIGHTS),
    }


def train(examples: Examples, validation: Examples, checkpoint: Path, steps: int) -> Estimator:
    torch.manual_seed(SEED)
    model = Estimator(examples["log_spectrum"].shape[1])

    def loss_at(step: int) -> Tensor:
        rng = np.random.default_rng([SEED, 5, step])
        chosen = rng.integers(len(examples["kind"]), size=32)
        patches = rng.permutation(_PATCHES)[: rng.choice([48, 96, 128])]
        batch = {key: examples[key][chosen] for key in ("log_spectrum", "kind")}
        batch |= {
            key: examples[key][chosen[:, None], patches] for key in ("features", "log_variance")
        }
        return torch.stack(list(_losses(model, batch).values())).sum()

    def report() -> str:
        return ", ".join(f"{name} {loss:.4f}" for name, loss in _losses(model, validation).items())

    fit(model, loss_at, report, checkpoint, steps, rate=2e-3, decay=0.03)
    return model


@click.command()
@click.argument("name", type=click.Choice(list(CHANNELS)))
@click.argument("photos", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("run", type=click.Path(file_okay=False, path_type=Path))
def main(name: str, photos: Path, run: Path) -> None:
    torch.set_num_threads(1)
    run.mkdir(parents=True, exist_ok=True)
    sets, partial = [], run / f"{name}-partial.npz"
    for label, (sources, count) in _SETS.items():
        cache = run / f"{name}-{label}.npz"
        if not cache.exists():
            examples = make_examples(sources, photos, CHANNELS[name], count, validation=False)
            np.savez(partial, allow_pickle=False, **examples)
            partial.replace(cache)
        sets.append(np.load(cache))
    examples = {key: np.concatenate([part[key] for part in sets]) for key in sets[0]}
    validation = make_examples(USUAL, photos, CHANNELS[name], 400, validation=True)
    train(examples, validation, run / f"{name}.pt", _STEPS)


if __name__ == "__main__":
    main()
