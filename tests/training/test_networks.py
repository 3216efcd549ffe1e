"""A few training steps, and agreement of NumPy with torch. Skipped without the training extra."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

torch = pytest.importorskip("torch")

from tests.images import ROOT, colour_photo, noisy
from training import pool, train_denoiser, train_estimator
from training.batches import CROP, WhiteCrops, collate, make_example, perhaps_on_steep_ground
from training.calibrate import aimed_coverage, calibrate, calibrated_variance, trial_on
from training.companion_denoiser import SECOND_PASSES
from training.denoiser import Denoiser
from training.estimator import Estimator
from training.export import save_weights
from training.layout import load_exported, numpy_weights
from training.real_crops import RealCrops
from training.recipe import Run, Stage
from wpdenoise import NoiseModel, denoise
from wpdenoise.core.colour import channel_matrix, from_opponent
from wpdenoise.nn.weights import FOLDER, load_weights, network_name
from wpdenoise.noise.model import white_noise
from wpdenoise.noise.network import KINDS, judge
from wpdenoise.priors import adaptive
from wpdenoise.priors.conditions import image_conditions
from wpdenoise.priors.network import Network

# As in a stage. More threads would spin while the other tests hold the cores.
torch.set_num_threads(1)

PHOTOS = ROOT / "sample_images/clean"
DESIGNS = train_denoiser.DESIGNS


def short_run(name, steps, folder):
    """Return a run from scratch, as its folder has no weights."""
    folder.mkdir(exist_ok=True)
    return Run(Stage(name, 1, steps, 2e-2), PHOTOS, folder, folder, compiled=False)


@pytest.fixture(scope="module")
def pools(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pools")
    for channels in (1, 3):
        pool.simulate(PHOTOS, channels, 8, folder / f"{channels}.npy", seed=1)
    return {channels: np.load(folder / f"{channels}.npy") for channels in (1, 3)}


@pytest.fixture(scope="module")
def batches(pools):
    """By the number of channels, what gives each step's batch."""

    def mixed(channels):
        white = WhiteCrops(PHOTOS, channels, 3, 0)
        real = RealCrops(pools[channels], load_weights(network_name(channels, "-noise")))
        return lambda rng: (real if rng.random() < 0.4 else white)(rng)

    batch_at = partial(train_denoiser.batch_at, stage=Stage("grey", 1, 1, 0), size=3)
    return {channels: partial(batch_at, crops=mixed(channels)) for channels in pools}


@pytest.mark.parametrize("name", {each.shape: name for name, each in DESIGNS.items()}.values())
@pytest.mark.parametrize("kind", ["white", "camera"])
@pytest.mark.usefixtures("exact_functions")
def test_numpy_agrees_with_torch(name, kind, batches, tmp_path, monkeypatch):
    channels = DESIGNS[name].shape.channels
    model = train_denoiser.train(short_run(name, 8, tmp_path), batches[channels], {})[0].eval()
    head = calibrate(model, batches[channels], 2)
    network = Network(numpy_weights(model, head))
    monkeypatch.setattr(adaptive, "bundled_network", lambda *_: network)
    rng, noise = np.random.default_rng(0), white_noise(12, channels)
    if kind == "camera":
        noise = NoiseModel(
            kind,
            np.array([20.0, 200]),
            rng.uniform(5, 20, (channels, 2)),
            rng.uniform(0.5, 1.5, (channels, 64)),
            rng.uniform(0, 1, (channels, 3)),
            level_range=(0.9, 1.2),
            compression=0.3,
        )
    planes = (
        np.clip(noisy(60 + colour_photo(228, 68) / 2, 12), 55, 180)
        .transpose(2, 0, 1)[:channels]
        .astype(np.float32)
    )
    found, spread = denoise(planes, channel_axis=0, noise=noise, jobs=1, return_uncertainty=True)

    batch = collate([make_example(planes, planes, noise, (55, 180))])
    with torch.no_grad():
        estimate = model(batch)
        variance = calibrated_variance(model, head, trial_on(model, batch))
    unit = planes.std() / from_opponent(batch.noisy[0].numpy()).std()
    expected = from_opponent(estimate[0].numpy()) * unit + planes.mean()
    assert np.abs(expected - planes).mean() > 1
    assert_allclose(found, np.clip(expected, 55, 180), atol=0.01)
    assert_allclose(
        spread**2,
        np.tensordot(channel_matrix(channels).T ** 2, variance[0].numpy(), 1) * unit**2,
        rtol=2e-3,
    )


def test_compressed_scenes_go_mostly_to_their_own_network():
    scenes = np.zeros(8, [("kind", "i8"), ("compression", "f4")])
    scenes["kind"] = [KINDS.index(kind) for kind in ("camera",) * 6 + ("white", "none")]
    scenes["compression"] = [1, 1, 0.9, 0.8, 0.5, 0, 0, 0]
    assert RealCrops(scenes, {}).chosen.tolist() == [0, 3, 4, 5]
    assert RealCrops(scenes, {}, compressed=True).chosen.tolist() == [0, 1, 2, 3]


def test_steep_ground_leaves_the_noise_as_it_was(monkeypatch):
    monkeypatch.setattr("training.batches._STEEP_SHARE", 1)
    clean = colour_photo(CROP, CROP).transpose(2, 0, 1)
    seen, rng = noisy(clean, 1), np.random.default_rng(0)
    steep = [perhaps_on_steep_ground(rng, [clean, seen]) for _ in range(10)]
    for truth, observed in steep:
        assert_allclose(observed - truth, seen - clean, atol=1e-3)
    assert max(np.ptp(truth) for truth, _ in steep) > 4 * np.ptp(clean)


def test_only_even_real_noise_has_a_margin_of_coverage():
    white = white_noise(5, 1)
    camera = replace(white, kind="camera")
    kinds = [white, replace(white, kind="poisson"), camera, replace(camera, level_range=(0.5, 1.5))]
    told = torch.from_numpy(np.array([image_conditions(noise) for noise in kinds]))
    assert_allclose(aimed_coverage(told), [0.9, 0.925, 0.935, 0.9], rtol=1e-6)


def test_training_learns_and_resumes_exactly(batches, tmp_path):
    run = short_run("grey-fast", 30, tmp_path)
    whole = train_denoiser.train(short_run("grey-fast", 30, tmp_path / "whole"), batches[1], {})[0]

    def interrupted(step):
        if step == 16:
            raise KeyboardInterrupt
        return batches[1](step)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("training.optimise._CHECKPOINT_SECONDS", 0)
        train_denoiser.train(run, interrupted, {})
    assert torch.load(run.checkpoint)["step"] == 15
    resumed = train_denoiser.train(run, batches[1], {})[0]
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict())
    batch = batches[1](100)
    errors = [
        (model(batch) - batch.clean).square().mean() for model in (whole, Denoiser(whole.shape))
    ]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("channels", [1, 3])
def test_numpy_estimator_agrees_with_torch(channels, pools, tmp_path):
    examples = pools[channels]
    run = short_run(network_name(channels, "-noise"), 4, tmp_path)
    weights, model = train_estimator.train(run, examples, examples).weights, Estimator(channels)
    model.load_state_dict({name: torch.from_numpy(value) for name, value in weights.items()})
    features = examples["features"][0].astype(np.float32)
    verdict = judge(features, weights)
    with torch.no_grad():
        log_variance, log_error, spectrum, kinds, _, compression = (
            part[0] for part in model(torch.from_numpy(features[None]))
        )
    assert_allclose(verdict.log_variance, log_variance.T, atol=1e-4)
    assert_allclose(verdict.confidence, np.exp(-2 * log_error.T.numpy()), rtol=1e-3)
    assert_allclose(verdict.log_spectrum, spectrum, atol=1e-4)
    assert_allclose(verdict.kinds, kinds.softmax(0), atol=1e-5)
    assert verdict.compression == pytest.approx(float(compression.clamp(0, 1)), abs=1e-4)


def test_stored_weights_come_back_within_their_rounding(tmp_path):
    rng = np.random.default_rng(0)
    weights = {
        "large": rng.uniform(-1, 1, (64, 64, 3, 3)).astype("f4"),
        "coarse.0.first.weight": rng.uniform(-1, 1, (64, 64, 3, 3)).astype("f4"),
        "head.weight": rng.uniform(-1, 1, (177, 129)).astype("f4"),
        "small": rng.uniform(-1, 1, 9),
    }
    save_weights(weights, tmp_path / "net.npz")
    loaded = load_weights("net", tmp_path)
    for (name, values), error in zip(weights.items(), (0.5 / 127, 0.5 / 11, 1e-3, 1e-3)):
        assert_allclose(loaded[name], values, atol=error, err_msg=name)


@pytest.mark.parametrize(
    "name", [*DESIGNS, *map("-".join, product(("grey", "colour"), SECOND_PASSES))]
)
def test_training_can_start_from_the_bundled_weights(name):
    first, _, job = name.partition("-")
    model = SECOND_PASSES.get(job, Denoiser)(DESIGNS.get(name, DESIGNS[first]).shape)
    load_exported(model, FOLDER / f"{name}.npz")
    unused = torch.nn.Linear(model.shape.hidden, model.shape.channels)
    again, bundled = numpy_weights(model, unused), load_weights(name)
    for key in bundled.keys() - {"calibration.weight"}:
        # Conditions that a network has not yet been taught start at zero.
        grown = [(0, new - old) for new, old in zip(again[key].shape, bundled[key].shape)]
        assert_allclose(again[key], np.pad(bundled[key], grown), atol=2e-3, err_msg=key)
