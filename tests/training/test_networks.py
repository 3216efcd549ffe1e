"""A few training steps, and agreement of NumPy with torch. Skipped without the training extra."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

torch = pytest.importorskip("torch")


from tests.images import colour_photo, noisy
from tests.training.batches import ring_of, whole_batch
from training.feeds.examples import make_example, perhaps_on_steep_ground
from training.feeds.judged import Sighting, feeds_for
from training.feeds.ring import batch_of
from training.loop.calibrate import aimed_coverage, calibrate, calibrated_variance, trial_on
from training.loop.fit import Length, Progress, fit
from training.loop.losses import denoiser_loss, estimator_losses
from training.models.companion_denoiser import SECOND_PASSES
from training.models.denoiser import Denoiser
from training.models.estimator import Estimator
from training.models.export import provenance_of, save_weights
from training.models.layout import load_exported, numpy_weights
from training.models.narrowing import load_narrowed
from training.recipe import RECIPE
from training.simulator.scenes import Scene
from wpdenoise import NoiseModel, denoise
from wpdenoise.core.colour import channel_matrix, from_opponent
from wpdenoise.nn.weights import FOLDER, load_weights
from wpdenoise.noise.model import white_noise
from wpdenoise.noise.network import judge
from wpdenoise.priors import adaptive
from wpdenoise.priors.conditions import image_conditions
from wpdenoise.priors.network import Network

# As in a run. More threads would spin while the other tests hold the cores.
torch.set_num_threads(1)


class Course:
    """Each step's batch depends on its number alone."""

    decay = 0.1

    def __init__(self, name, pool, stop_at=None):
        row, self.steps, self._stop_at = RECIPE[name], 0, stop_at
        torch.manual_seed(0)
        self.model = Denoiser(row.shape) if row.shape else Estimator(row.channels)
        self.model.to(memory_format=torch.channels_last)
        feeds = ("real", "white") if row.shape else ("patches",)
        self._rings = [ring_of(pool, feed, row.channels) for feed in feeds]

    def batch(self):
        return batch_of([ring.crops(count, 84) for count, ring in enumerate(self._rings, 1)])

    def loss(self):
        if self.steps == self._stop_at:
            raise KeyboardInterrupt
        torch.manual_seed(self.steps)
        self.steps += 1
        if isinstance(self.model, Denoiser):
            return denoiser_loss(self.model, self.batch())
        return sum(estimator_losses(self.model, self._rings[0].whole(4)).values())

    def refresh(self, steps):
        pass

    def report(self, progress):
        pass


def trained(name, pool, steps, checkpoint):
    course = Course(name, pool)
    fit(course, Length(steps), 2e-2, checkpoint)
    return course


@pytest.mark.parametrize("name", ["grey", "colour", "grey-fast", "colour-fast"])
@pytest.mark.parametrize("kind", ["white", "camera"])
@pytest.mark.usefixtures("exact_functions")
def test_numpy_agrees_with_torch(name, kind, pool, tmp_path, monkeypatch):
    channels, course = RECIPE[name].channels, trained(name, pool, 5, tmp_path / "run.pt")
    model = course.model.eval()
    head = calibrate(model, [course.batch()])
    network = Network(numpy_weights(model, head))
    monkeypatch.setattr(adaptive, "bundled_network", lambda *_: network)
    rng, noise = np.random.default_rng(0), white_noise(12, channels)
    if kind == "camera":
        noise = NoiseModel(
            kind,
            np.array([20.0, 200]),
            np.sort(rng.uniform(5, 20, (channels, 2))),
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

    batch = whole_batch(make_example(planes, planes, noise, (55, 180)))
    with torch.no_grad():
        estimate = model(batch.given)
        variance = calibrated_variance(model, head, trial_on(model, batch))
    unit = planes.std() / from_opponent(batch.given.noisy[0].numpy()).std()
    expected = from_opponent(estimate[0].numpy()) * unit + planes.mean()
    assert np.abs(expected - planes).mean() > 1
    assert_allclose(found, np.clip(expected, 55, 180), atol=0.01)
    assert_allclose(
        spread**2,
        np.tensordot(channel_matrix(channels).T ** 2, variance[0].numpy(), 1) * unit**2,
        rtol=2e-3,
    )


def test_compressed_scenes_go_mostly_to_their_own_network():
    def shares(compression):
        rng, seen = (
            np.random.default_rng(0),
            Sighting(None, Scene("camera", 0, 0, compression=compression), None, None),
        )
        found = [feeds_for(rng, seen) for _ in range(400)]
        return [np.mean([feed in each for each in found]) for feed in ("real", "compressed")]

    assert_allclose(
        [shares(each) for each in (0.5, 0.8, 1)], [[1, 0], [1, 1], [0.25, 1]], atol=0.06
    )


def test_steep_ground_leaves_the_noise_as_it_was(monkeypatch):
    monkeypatch.setattr("training.feeds.examples._STEEP_SHARE", 1)
    clean, rng = colour_photo(84, 84).transpose(2, 0, 1), np.random.default_rng(0)
    example = make_example(clean, noisy(clean, 1), white_noise(1, 3), (0, 255))
    steep = [perhaps_on_steep_ground(rng, example) for _ in range(10)]
    assert all((each["correction"] == example["correction"]).all() for each in steep)
    assert max(np.ptp(each["noisy"]) for each in steep) > 4 * np.ptp(clean)


def test_a_crops_tiles_lie_on_its_pixels(pool):
    from wpdenoise.priors.conditions import tile_means

    ring = ring_of(pool, "white", 1)
    ring._records["level"] = torch.tensor(
        np.array([tile_means(p) for p in ring._records["noisy"][: ring.written].numpy()])
    )
    crops = ring.crops(40, 84)
    for pixels, tiles in zip(crops["noisy"].numpy(), crops["level"].numpy()):
        assert_allclose(tile_means(pixels), tiles, atol=1e-3)


def test_a_run_that_is_given_minutes_cools_by_the_clock(monkeypatch):
    monkeypatch.setattr("time.time", lambda: 70)
    half_done = Progress(steps=10, share=0.5)
    assert Length(5, deadline=100).share_after(half_done, 20, 10) == pytest.approx(0.625)
    assert Length(5, deadline=69).share_after(half_done, 20, 10) == 1


def test_only_even_real_noise_has_a_margin_of_coverage():
    white = white_noise(5, 1)
    camera = replace(white, kind="camera")
    kinds = [white, replace(white, kind="poisson"), camera, replace(camera, level_range=(0.5, 1.5))]
    told = torch.from_numpy(np.array([image_conditions(noise) for noise in kinds]))
    assert_allclose(aimed_coverage(told), [0.9, 0.925, 0.935, 0.9], rtol=1e-6)


def test_training_learns_and_resumes_exactly(pool, tmp_path):
    course = trained("grey-fast", pool, 30, tmp_path / "whole.pt")
    whole, checkpoint = course.model, tmp_path / "run.pt"
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("training.loop.fit._CHECKPOINT_SECONDS", 0)
        fit(Course("grey-fast", pool, stop_at=22), Length(30), 2e-2, checkpoint)
    resumed = Course("grey-fast", pool)
    resumed.steps = torch.load(checkpoint)["steps"]
    assert resumed.steps == 20
    fit(resumed, Length(30), 2e-2, checkpoint)
    torch.testing.assert_close(resumed.model.state_dict(), whole.state_dict())
    batch = course.batch()
    errors = [
        (model(batch.given) - batch.clean).square().mean()
        for model in (whole, Denoiser(whole.shape))
    ]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("channels", [1, 3])
def test_numpy_estimator_agrees_with_torch(channels, pool, tmp_path):
    name = "grey-noise" if channels == 1 else "colour-noise"
    model = trained(name, pool, 4, tmp_path / "run.pt").model.eval()
    weights = {name: value.numpy() for name, value in model.state_dict().items()}
    features = ring_of(pool, "patches", channels).whole(1)["features"][0].numpy()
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
    save_weights(weights, tmp_path / "net.npz", {"commit": "abc"})
    assert provenance_of(tmp_path / "net.npz") == {"commit": "abc"}
    loaded = load_weights("net", tmp_path)
    for (name, values), error in zip(weights.items(), (0.5 / 127, 0.5 / 11, 1e-3, 1e-3)):
        assert_allclose(loaded[name], values, atol=error, err_msg=name)


def test_the_recipe_makes_every_bundled_network():
    assert {*RECIPE, "fitted"} == {path.stem for path in FOLDER.glob("*.npz")}


@pytest.mark.parametrize("name", [name for name, row in RECIPE.items() if row.shape])
def test_training_can_start_from_the_bundled_weights(name):
    model = SECOND_PASSES.get(RECIPE[name].suffix, Denoiser)(RECIPE[name].shape)
    load_exported(model, FOLDER / f"{name}.npz")
    unused = torch.nn.Linear(model.shape.hidden, model.shape.channels)
    again, bundled = numpy_weights(model, unused), load_weights(name)
    for key in bundled.keys() - {"calibration.weight"}:
        assert_allclose(again[key], bundled[key], atol=2e-3, err_msg=key)


def test_narrowing_drops_the_features_that_say_nothing(pool):
    narrow = replace(RECIPE["grey"].shape, width=16, hidden=16, fine_width=8, coarse_width=16)
    torch.manual_seed(0)
    original, model = Denoiser(narrow).eval(), Denoiser(narrow).eval()
    wide = Denoiser(replace(narrow, width=24, hidden=24, coarse_width=24))
    state = {name: torch.zeros_like(each) for name, each in wide.state_dict().items()}
    for name, values in original.state_dict().items():
        if name in ("down.weight", "up.weight"):  # they have the features of four cells
            axis = int(name == "down.weight")
            values, room = (each.unflatten(axis, (4, -1)) for each in (values, state[name]))
        else:
            room = state[name]
        room[*(slice(-size, None) for size in values.shape)] = values
    wide.load_state_dict(state)
    given = batch_of([ring_of(pool, "real", 1).crops(4, 84)]).given
    load_narrowed(model, wide, [given])
    with torch.no_grad():
        found, expected = (each.analyse(given).outputs for each in (model, original))
    assert_allclose(found, expected, atol=0.01 * float(expected.std()))
