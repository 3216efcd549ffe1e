"""Training a prior, and its file."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from experiments.sampling import sample_tiles, sample_trees
from tests.images import (
    ROOT,
    colour_photo,
    eight_bit,
    gain,
    grey_photo,
    load,
    noisy,
    psnr,
    save,
    small_noisy,
)
from wpdenoise import Prior, PriorError, denoise, train_means
from wpdenoise.core import tree, walsh
from wpdenoise.core.posterior import Hyperparameters
from wpdenoise.priors.fitting import fit_mixtures

VERSION_1 = ROOT / "tests/data/prior-v1.npz"


def test_means_and_variance_by_hand():
    prior = train_means([np.array([[1, 2, 3, 4, 99], [3, 5, 5, 7, 99]], np.uint8)], d_max=1)
    assert_allclose(prior.means, [7.5, -1.5, -2.5, 0.5])
    assert prior.variance == pytest.approx(1)


def test_resize_makes_one_tile_of_each_image():
    image = np.kron([[10, 20], [30, 50]], np.ones((5, 7))).astype(np.uint8)
    assert_allclose(train_means([image], d_max=1, resize=True).means, [55, -15, -25, 5])


def test_em_recovers_the_model_that_made_the_data():
    rng, levels = np.random.default_rng(0), np.array([1.0, 400.0])
    weights = np.array([[0.7, 0.1, 0.9, 0.5, 0.5], [0.3, 0.9, 0.1, 0.5, 0.5]])
    weights = np.hstack([weights, np.full((2, 16), 0.5)])
    splits = np.array([0.6, 0, 0, 0, 0])
    truth = Hyperparameters(
        np.zeros((1, 16, 1)),
        np.tile(levels[:, None, None], (1, 21, 1)),
        tree.logit(splits)[:, None],
        np.log(weights)[..., None],
    )
    coefficients = walsh.forward(sample_tiles(truth, sample_trees(truth, 6000, rng), rng))
    found_weights, found_splits = fit_mixtures(coefficients, np.zeros(16), levels, 1e-6)
    assert_allclose(found_weights[:, :5], weights[:, :5], atol=0.05)
    # Four children of one variance look like their parent, so only the root's g is identifiable.
    assert found_splits[0] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize("training", [grey_photo, colour_photo])
def test_a_prior_serves_grey_colour_and_16_bits(training):
    prior = train_means([eight_bit(training())], channel_axis=-1)
    for clean in (grey_photo(96, 96)[..., None], colour_photo(96, 96)):
        image = eight_bit(noisy(clean, 20))
        result = denoise(image, sigma=20, channel_axis=-1, means=prior)
        deep = denoise(image * np.uint16(257), sigma=20 * 257, channel_axis=-1, means=prior)
        assert psnr(result, clean) > 29
        assert_allclose(deep / 257, result, atol=0.51)


@pytest.mark.parametrize(("d_max", "floor"), [(1, 6.3), (5, 7.2), (8, 5.1)])
def test_every_depth_trains_and_denoises(d_max, floor):
    prior = train_means([eight_bit(grey_photo()), eight_bit(grey_photo()).T], d_max=d_max)
    clean = grey_photo(70, 50)
    image = noisy(clean, 20)
    assert prior.d_max == d_max
    assert gain(image, denoise(image, sigma=20, means=prior), clean) > floor
    assert gain(image, denoise(image, sigma=20, means=prior, prior="paper"), clean) > 0.1


def test_tiles_of_one_pixel_are_shrunk_towards_the_mean():
    clean = eight_bit(grey_photo())
    image, prior = noisy(clean, 20), train_means([clean], d_max=0)
    expected = clean.mean() + (image - clean.mean()) * clean.var() / (clean.var() + 20**2)
    assert_allclose(denoise(image, sigma=20, means=prior, prior="paper"), expected, rtol=1e-4)


def test_version_1_opens_whole_and_saves_again(tmp_path):
    prior = Prior.load(VERSION_1)
    assert (prior.d_max, prior.variance) == (1, pytest.approx(1))
    assert_allclose(prior.means, [7.5, -1.5, -2.5, 0.5])
    prior.save(tmp_path / "again")
    again = Prior.load(tmp_path / "again")
    with np.load(VERSION_1) as stored:
        for name in set(stored) - {"format", "version"}:
            assert_array_equal(getattr(again, name), stored[name])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "newer"),
        ({"version": 2}, "library"),
        ({"format": "other"}, "not a prior"),
        ({"means": np.zeros(5)}, "'means'"),
        ({"means": np.full(4, np.nan)}, "'means'"),
        ({"d_max": 30}, "'d_max'"),
        ({"weights": np.zeros((2, 10, 5))}, "'weights'"),
        ({"levels": np.array([{}], object)}, "damaged"),
        ({"padding": np.zeros(70 * 2**20, np.uint8)}, "too large"),
    ],
)
def test_wrong_files_are_refused(tmp_path, change, cause):
    with np.load(VERSION_1) as stored:
        np.savez_compressed(tmp_path / "bad.npz", **(dict(stored) | change))
    with pytest.raises(PriorError, match=f"bad.npz: .*{cause}"):
        Prior.load(tmp_path / "bad.npz")


def test_a_header_that_claims_a_huge_array_allocates_nothing(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    )
    with zipfile.ZipFile(tmp_path / "bad.npz", "w") as archive:
        archive.writestr("means.npy", header.getvalue())
    with pytest.raises(PriorError, match="damaged"):
        Prior.load(tmp_path / "bad.npz")


def test_train_then_denoise_from_the_command_line(cli):
    save("clean/a.png", eight_bit(grey_photo()))
    save("clean/deeper/b.jpg", eight_bit(colour_photo()))
    save("in.png", small_noisy())
    assert "2 images" in cli("train-means clean -o means.npz --d-max 2").err
    assert cli("denoise in.png out.png --means means.npz").status == 0
    assert_array_equal(
        load("out.png"), denoise(small_noisy(), channel_axis=-1, means="means.npz", prior="fitted")
    )
    Path("cut.npz").write_bytes(Path("means.npz").read_bytes()[:-40])
    for name in ("cut.npz", "in.png", "missing.npz"):
        assert cli("denoise in.png out.png --means", name).failed_with(1, name)


def test_training_reports_bad_images_and_empty_folders(cli):
    save("clean/a.png", small_noisy())
    Path("clean/bad.png").write_text("no")
    assert cli("train-means clean -o means.npz -q").failed_with(1, "bad.png")
    assert Prior.load("means.npz").d_max == 3
    Path("clean/bad.png").unlink()
    assert cli("train-means clean -o deep.npz --d-max 7").failed_with(1, "clean", "128")
    assert cli("train-means nowhere -o deep.npz").failed_with(1, "nowhere")
    assert not Path("deep.npz").exists()
