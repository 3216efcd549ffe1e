import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import wpdenoise
from experiments.patterns import PATTERNS
from tests import brute_force
from tests.images import (
    ROOT,
    assert_same_result,
    colour_photo,
    eight_bit,
    grey_photo,
    load,
    noisy,
    psnr,
    rms,
)
from wpdenoise import ImageError, OptionError, denoise
from wpdenoise.nn.weights import FOLDER

MODELS = {
    "normal": {},
    "fast": {"effort": "fast"},
    "best": {"effort": "best"},
    "fitted": {"prior": "fitted"},
}
DTYPES = ["u1", "i1", "u2", ">u2", "i2", "u4", "i8", "f2", "f4", "f8"]


@pytest.mark.parametrize(
    ("model", "grey_floor", "colour_floor"),
    [
        ("fitted", 29.4, 30.3),
        ("fast", 30.73, 31.75),
        ("normal", 31.1, 32.27),
        ("best", 31.25, 32.58),
    ],
)
def test_quality_floors(model, grey_floor, colour_floor):
    for clean, axis, floor in (
        (grey_photo(), None, grey_floor),
        (colour_photo(), -1, colour_floor),
    ):
        assert (
            psnr(denoise(noisy(clean, 25), sigma=25, channel_axis=axis, **MODELS[model]), clean)
            > floor
        )


@pytest.mark.parametrize("sigma", [2, 25, 100])
@pytest.mark.parametrize("name", ["photo", *PATTERNS])
def test_adaptive_beats_fitted(name, sigma):
    clean = PATTERNS.get(name, grey_photo)()
    adaptive, fitted = (
        denoise(noisy(clean, sigma), sigma=sigma, prior=prior) for prior in ("adaptive", "fitted")
    )
    assert rms(adaptive, clean) < rms(fitted, clean)


@pytest.mark.parametrize("shape", [(128, 128, 1), (128, 128, 3)])
def test_draws_no_structure_into_pure_noise(shape):
    result = denoise(noisy(np.zeros(shape), 1), sigma=1, channel_axis=-1)
    assert rms(result) < 0.06
    assert np.abs(result).max() < 0.4


@given(
    st.integers(1, 45),
    st.integers(1, 45),
    st.integers(1, 5),
    st.sampled_from(DTYPES),
    st.sampled_from(["adaptive", "fitted", "paper"]),
    st.sampled_from([None, 9]),
)
def test_shape_and_type_are_kept(height, width, channels, dtype, prior, sigma):
    image = np.random.default_rng(0).uniform(0, 127, (channels, height, width)).astype(dtype)
    before = image.copy()
    result, spread = denoise(
        image, sigma=sigma, channel_axis=0, prior=prior, return_uncertainty=True
    )
    assert (result.shape, result.dtype, spread.shape) == (image.shape, image.dtype, image.shape)
    assert np.isfinite(result).all()
    assert (spread >= 0).all()
    assert_array_equal(image, before)
    assert_array_equal(denoise(image, sigma=0, channel_axis=0, prior=prior), image)


@pytest.mark.parametrize("prior", ["adaptive", "fitted"])
@pytest.mark.parametrize("sigma", [None, 20])
@pytest.mark.parametrize(("scale", "offset"), [(1e-7, 0), (257, -3000), (1, 1e9), (1e30, 0)])
def test_scale_and_offset_pass_through(prior, sigma, scale, offset):
    image = noisy(colour_photo(64, 72), 20)
    expected = denoise(image, sigma=sigma, channel_axis=-1, prior=prior)
    found = denoise(
        scale * image + offset, sigma=sigma and scale * sigma, channel_axis=-1, prior=prior
    )
    assert_allclose((found - offset) / scale, expected, atol=0.01)


def test_paper_prior_is_the_papers_formula():
    rng, names = np.random.default_rng(0), brute_force.nodes(2)
    training, image = eight_bit(rng.normal(100, 4, (5, 4, 4))), rng.normal(100, 5, (4, 8))
    means = {}
    for node in names:  # the footnote
        coefficients = training.reshape(5, -1) @ brute_force.basis(node, 2).T
        means[node] = np.full(coefficients.shape[1], coefficients.mean())
    prior = dict.fromkeys(names, (10,)), dict.fromkeys(names, (1,)), dict.fromkeys(names[:5], 0.3)
    options = {
        "sigma": 2,
        "prior": "paper",
        "prior_variance": 10,
        "split_prob": 0.3,
        "means": wpdenoise.train_means(training, d_max=2),
    }
    result, trees = denoise(image, **options), wpdenoise.tree_posterior(image, **options)
    for column, tile in enumerate((np.s_[:, :4], np.s_[:, 4:])):
        _, probabilities, estimates, _ = brute_force.posterior(
            image[tile].ravel(), 2, means, *prior, 4
        )
        assert_allclose(result[tile].ravel(), probabilities @ estimates, atol=1e-9)
        assert trees.map_probability[0, column] == pytest.approx(probabilities.max())
        assert trees.probability(np.zeros(5, bool))[0, column] == pytest.approx(probabilities[0])


def test_strength_scales_sigma():
    image = noisy(grey_photo(48, 48), 10)
    assert_same_result(denoise(image, sigma=5, strength=2), denoise(image, sigma=10))


def test_values_that_are_not_finite_stay_and_do_not_spread():
    clean = grey_photo(96, 96) * 1e-6 - 1e-4
    image = noisy(clean, 1e-5).astype(np.float32)
    image[10:14, 20:40], image[50, 50], image[70, 3] = np.nan, np.inf, -np.inf
    result, spread = denoise(image, return_uncertainty=True)
    finite = np.isfinite(image)
    assert_array_equal(result[~finite], image[~finite])
    assert_array_equal(np.isnan(spread), ~finite)
    assert rms(result[finite], clean[finite]) < 6e-6


def test_a_wild_value_harms_only_its_neighbours():
    clean = grey_photo(128, 128)
    image = noisy(clean, 10).astype(np.float32)
    image[5, 5] = -3e38
    result = denoise(image)
    assert np.isfinite(result).all()
    assert rms(result[24:], clean[24:]) < 6


@pytest.mark.parametrize("value", [0, 77, np.nan])
def test_constant_images_are_unchanged(value):
    image = np.full((40, 40), value)
    for sigma in (None, 5):
        assert_array_equal(denoise(image, sigma=sigma), image)


def test_zeros_around_a_disc_stay_zero():
    inside = np.hypot(*(np.mgrid[:128, :128] - 64)) < 40
    image = eight_bit(noisy(np.full((128, 128), 120), 12) * inside)
    assert wpdenoise.estimate_noise(image).sigma == pytest.approx(12, rel=0.1)
    result = denoise(image)
    assert not result[~inside].any()
    assert rms(result[inside], 120) < 4


@pytest.mark.parametrize("options", [{}, {"sigma": 25}, {"sigma": 25, "prior": "fitted"}], ids=str)
def test_clipping_does_not_bias_the_result(options):
    clean = np.repeat([[4.0, 251.0]], 64, axis=1).repeat(128, axis=0)
    result = denoise(eight_bit(noisy(clean, 25)), **options)  # the noisy means are 12 and 243
    assert result[:, :56].mean() == pytest.approx(4, abs=2)
    assert result[:, 72:].mean() == pytest.approx(251, abs=2)


@pytest.mark.parametrize("sigma", [15, 50])
@pytest.mark.parametrize("colour", [False, True])
def test_uncertainty_covers_nine_pixels_in_ten(colour, sigma):
    # Not the astronaut, whose film grain no denoiser can recover.
    clean = load(ROOT / "sample_images/clean/chelsea.png") if colour else grey_photo()[..., None]
    result, spread = denoise(
        noisy(clean, sigma), sigma=sigma, channel_axis=-1, return_uncertainty=True
    )
    covered = (np.abs(result - clean) < 1.645 * spread).ravel()[np.argsort(spread, axis=None)]
    assert 0.86 < covered.mean() < 0.94
    assert min(tenth.mean() for tenth in np.array_split(covered, 10)) > 0.8


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": -1},
        {"sigma": np.nan},
        {"strength": np.inf},
        {"jobs": 0},
        {"prior": "best"},
        {"noise": "pink"},
        {"stride": 2},
        {"split_prob": 0.5},
        {"prior": "fitted", "effort": "fast"},
        {"prior": "fitted", "prior_variance": 1},
        {"prior": "fitted", "stride": 9},
        {"prior": "paper", "split_prob": 2},
        {"prior": "paper", "noise": "camera"},
        {"means": 3},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError, match=list(options)[-1]):
        denoise(np.zeros((8, 8)), **options)


@pytest.mark.parametrize(
    "image",
    [np.zeros(9), np.zeros((0, 5)), np.zeros((8, 8), object), np.zeros((8, 8, 3)), "in.png"],
)
def test_bad_arrays_are_refused(image):
    with pytest.raises(ImageError):
        denoise(image)


def test_bundled_weights_stay_under_11_mb():
    assert sum(path.stat().st_size for path in FOLDER.glob("*.npz")) < 11e6
