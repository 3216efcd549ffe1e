"""The second pass in NumPy against torch, and its training. Skipped without the training extra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

torch = pytest.importorskip("torch")

from tests.images import ROOT, colour_photo, noisy
from training import companion_batches
from training.batches import collate, make_example, unit_of
from training.companion_denoiser import SECOND_PASSES
from training.denoiser import Architecture
from training.layout import numpy_weights
from training.recipe import Run, Stage
from training.train_denoiser import loss_of
from wpdenoise import NoiseModel
from wpdenoise.companions.base import SOURCES, Companions
from wpdenoise.core.colour import to_opponent
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.windows import Windows
from wpdenoise.nn.weights import FOLDER
from wpdenoise.pictures.picture import Picture
from wpdenoise.priors.conditions import tile_conditions, tile_means
from wpdenoise.priors.fusing import FusingPrior
from wpdenoise.priors.guided import GuidedPrior
from wpdenoise.priors.network import Network


def small_model(channels, job):
    torch.manual_seed(0)
    model = SECOND_PASSES[job](Architecture(channels, 16, 1, 1, 16, 8, 1, 16, 1))
    for parameter in model.parameters():
        if not parameter.any():
            torch.nn.init.normal_(parameter, std=0.03)
    return model


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.usefixtures("exact_functions")
def test_numpy_agrees_with_torch(source, channels):
    job = "neighbours" if source == "neighbours" else "companions"
    rng, model = np.random.default_rng(0), small_model(channels, job).eval()
    levels, spectrum = rng.uniform(5, 20, (channels, 2)), rng.uniform(0.5, 1.5, (channels, 64))
    noise = NoiseModel("camera", np.array([20.0, 200]), levels, spectrum)
    clean = colour_photo(68, 36)[..., :channels]
    picture = Picture(None, noisy(clean, 12), None, (-99, 999))
    network = Network(numpy_weights(model, torch.nn.Linear(16, channels)))
    prior = (FusingPrior if job == "neighbours" else GuidedPrior)(network, channels, 1, source)
    windows = Windows(picture, noise, prior.needs)
    seen, pilot = (windows.normalised(np.moveaxis(each, 2, 0)) for each in (picture.pixels, clean))
    others = rng.normal(0, 0.4, (SOURCES[source], *seen.shape)).astype(np.float32)
    whole = [to_opponent(pilot), *others]
    maps = rng.normal(0, 8, (model.shape.conditions, *seen.shape[1:])).astype(np.float32)
    guided = windows.with_companions(
        lambda area: Companions([each[:, *area] for each in whole], [maps[:, *area]])
    )
    found = averaged(guided, prior, picture.everywhere, False)(picture.everywhere[0])[0]

    ends = tuple(windows.normalised(np.array(picture.clipping)))
    example = make_example(pilot, seen, windows.unit_noise, ends)
    unit = unit_of(tile_conditions(seen, windows.unit_noise, ends)[0])
    planes = torch.from_numpy(np.float32([[example[0], *(others / unit)]]))
    example[4] = np.vstack([example[4], tile_means(maps)])
    parts = [
        planes if name == source else torch.zeros(0, 1 + SOURCES[name], *seen.shape)
        for name in model.source_names
    ]
    batch = collate([example])._replace(companions=tuple(parts))
    planes[0, 0] = batch.clean[0]
    with torch.no_grad():
        change = (model(batch) - batch.noisy)[0].numpy() * unit
    assert np.abs(change).mean() > 0.1
    assert_allclose(found - to_opponent(seen), change, atol=2e-3)


@pytest.mark.parametrize("job", SECOND_PASSES)
def test_every_source_of_the_pool_reaches_its_layers(job, tmp_path, monkeypatch):
    monkeypatch.setattr(companion_batches, "SCENES_PER_STEP", dict.fromkeys(SOURCES, 2))
    monkeypatch.setattr("training.companion_scenes._DRAWINGS", 3)
    run = Run(Stage(f"grey-{job}", 1, 1, 0), ROOT / "sample_images/clean", tmp_path, FOLDER)
    model = small_model(1, job)
    pool = companion_batches.load_pool(run, model.source_names)
    batch = companion_batches.companion_batch(0, pool, dict.fromkeys(SOURCES, 3))
    pilots = torch.cat([planes[:, 0] for planes in batch.companions])
    assert (pilots - batch.clean).square().mean() < (batch.noisy - batch.clean).square().mean()
    loss_of(model, batch).backward()
    unreached = {name for name, each in model.named_parameters() if not each.grad.any()}
    assert unreached <= {"condition.weight"}  # whose inputs are all zero for white noise
