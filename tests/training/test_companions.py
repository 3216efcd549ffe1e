"""The second pass in NumPy against torch, and its training. Skipped without the training extra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

torch = pytest.importorskip("torch")

from dataclasses import replace

from tests.images import colour_photo, noisy
from tests.training.batches import ring_of, whole_batch
from training.feeds.examples import make_example, unit_of
from training.feeds.pool import Task
from training.feeds.ring import batch_of
from training.loop.losses import denoiser_loss
from training.models.companion_denoiser import SECOND_PASSES
from training.models.layout import numpy_weights
from wpdenoise import NoiseModel
from wpdenoise.companions.base import SOURCES, Companions
from wpdenoise.core.colour import to_opponent
from wpdenoise.engine.blending import averaged
from wpdenoise.engine.windows import Windows
from wpdenoise.pictures.picture import Picture
from wpdenoise.priors.conditions import tile_conditions, tile_means
from wpdenoise.priors.devices.model import Architecture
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
    job = "-neighbours" if source == "neighbours" else "-companions"
    rng, model = np.random.default_rng(0), small_model(channels, job).eval()
    levels, spectrum = rng.uniform(5, 20, (channels, 2)), rng.uniform(0.5, 1.5, (channels, 64))
    noise = NoiseModel("camera", np.array([20.0, 200]), levels, spectrum)
    clean = colour_photo(68, 36)[..., :channels]
    picture = Picture(None, noisy(clean, 12), None, (-99, 999))
    network = Network(numpy_weights(model, torch.nn.Linear(16, channels)))
    prior = (FusingPrior if job == "-neighbours" else GuidedPrior)(network, channels, 1, source)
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
    planes = torch.from_numpy(np.float32([[example["noisy"], *(others / unit)]]))
    example["tile_conditions"] = np.vstack([example["tile_conditions"], tile_means(maps)])
    example["correction"] = to_opponent(pilot - seen) / unit  # without its rounding
    parts = [
        planes if name == source else torch.zeros(0, 1 + SOURCES[name], *seen.shape)
        for name in model.source_names
    ]
    batch = whole_batch(example)
    batch = batch._replace(given=batch.given._replace(companions=tuple(parts)))
    planes[0, 0] = batch.clean[0]
    with torch.no_grad():
        change = (model(batch.given) - batch.given.noisy)[0].numpy() * unit
    assert np.abs(change).mean() > 0.1
    assert_allclose(found - to_opponent(seen), change, atol=2e-3)


@pytest.mark.parametrize("job", SECOND_PASSES)
def test_every_source_of_the_pool_reaches_its_layers(job, pool):
    model = small_model(1, job)
    for source in model.source_names:
        replace(pool, shard_share=0.2 if source == "repeats" else 0.5).write_shard(
            Task(source, 1, False), 1
        )
    batch = batch_of([ring_of(pool, source, 1).crops(3, 84) for source in model.source_names])
    pilots = torch.cat([planes[:, 0] for planes in batch.given.companions])
    assert (pilots - batch.clean).square().mean() < (
        batch.given.noisy - batch.clean
    ).square().mean()
    denoiser_loss(model, batch).backward()
    unreached = {name for name, each in model.named_parameters() if not each.grad.any()}
    assert unreached <= {"condition.weight"}  # whose inputs are all zero for white noise
