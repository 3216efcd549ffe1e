"""Blind estimation, on noise made here and not by training's simulator."""

import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from experiments import patterns
from tests.images import (
    assert_same_result,
    colour_photo,
    eight_bit,
    grey_photo,
    load,
    noisy,
    psnr,
    rms,
    save,
    small_noisy,
)
from wpdenoise import denoise, estimate_noise
from wpdenoise.noise.clipping import declip
from wpdenoise.noise.curve import evaluate_curve, fit_curve


def photon_image(gain=3.0):
    clean = grey_photo() ** 2 / 255 + 5
    return clean, gain * np.random.default_rng(0).poisson(clean / gain)


def smeared_noise(shape, sigma):
    noise = noisy(np.zeros(shape), sigma / 2)
    noise = noise + np.roll(noise, 1, 0)
    return noise + np.roll(noise, 1, 1)


@pytest.mark.parametrize("sigma", [8, 25, 50])
@pytest.mark.parametrize("stored", [np.asarray, eight_bit])
@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
def test_white_noise_is_found_clipped_or_not(photo, stored, sigma):
    found = estimate_noise(np.atleast_3d(stored(noisy(photo(), sigma))), channel_axis=-1)
    assert found.kind == "white"
    assert found.sigma == pytest.approx(sigma, rel=0.06)


def test_regular_texture_is_not_noise():
    assert estimate_noise(noisy(patterns.rings(), 8)).sigma == pytest.approx(8, rel=0.15)


def test_photon_noise_follows_brightness():
    clean, image = photon_image()
    found = estimate_noise(image)
    assert found.kind == "poisson"
    assert_allclose(found.level_at(np.array([20, 80, 160]))[0], np.sqrt([60, 240, 480]), rtol=0.15)
    result = denoise(image)
    assert rms(result, clean) < 0.9 * rms(denoise(image, sigma=rms(image, clean)), clean)
    assert result.mean() == pytest.approx(clean.mean(), rel=0.005)


def test_correlated_noise_has_a_falling_spectrum():
    clean = colour_photo()
    image = clean + smeared_noise(clean.shape, 12)
    found = estimate_noise(image, channel_axis=-1)
    assert found.kind == "camera"
    assert found.sigma == pytest.approx(12, rel=0.15)
    assert (found.spectrum[:, 1] > 3 * found.spectrum[:, 48]).all()
    for prior, gain in (("adaptive", 5), ("fitted", 3.5)):
        assert psnr(denoise(image, channel_axis=-1, prior=prior), clean) > psnr(image, clean) + gain


def test_a_noisy_jpeg_is_cleaned_with_no_flags(cli):
    clean = colour_photo()
    save("in.jpg", eight_bit(clean + smeared_noise(clean.shape, 8)), quality=92)
    assert "assumed camera noise" in cli("denoise in.jpg out.jpg").err
    assert psnr(load("out.jpg"), clean) > psnr(load("in.jpg"), clean) + 2


@pytest.mark.parametrize("draw", [patterns.text, patterns.line_art])
def test_clean_drawings_are_left_alone(draw):
    image = eight_bit(draw())
    assert_array_equal(denoise(image), image)


def test_a_clean_photograph_barely_changes():
    image = eight_bit(colour_photo())
    assert rms(denoise(image, channel_axis=-1), image) < 2.55


def test_one_row_is_estimated_from_differences():
    assert estimate_noise(noisy(np.linspace(0, 200, 2000)[None], 7)).sigma == pytest.approx(
        7, rel=0.1
    )


def test_a_kind_can_be_forced_and_a_model_reused():
    image = photon_image()[1]
    assert [estimate_noise(image, noise=k).kind for k in ("white", "camera")] == ["white", "camera"]
    assert (estimate_noise(image, noise="poisson").spectrum == 1).all()
    assert_same_result(denoise(image, noise=estimate_noise(image)), denoise(image))


def test_curve_is_exact_for_a_line():
    brightness = np.random.default_rng(0).exponential(20, 500)
    knots, variances = fit_curve(brightness, 2 * brightness[None] + 3, np.ones((1, 500)))
    assert_allclose(evaluate_curve(knots, variances, np.array([10, 50, 200]))[0], [23, 103, 403])


def test_declipping_inverts_the_mean_of_clipped_noise():
    values = np.array([0.0, 0.5, 2, 5, 9.5])
    means = np.clip(noisy(np.tile(values, (400_000, 1)), 1), 0, 10).mean(axis=0)
    assert_allclose(declip(means, 0, 10), values, atol=0.01)


def test_noise_command_reports_the_photon_gain(cli):
    tifffile.imwrite("in.tif", photon_image()[1].astype(np.uint16))
    (found,) = json.loads(cli("noise in.tif --json").out)["noise"]
    assert found["gain"] == pytest.approx(3, rel=0.15)
    assert np.shape(found["spectrum"]) == (1, 64)
    assert "poisson noise" in cli("noise in.tif").out


def test_maps_of_uncertainty_and_residual(cli):
    image = small_noisy()
    save("in.png", image)
    assert cli("denoise in.png out.png --uncertainty u.tif --residual r.tif").status == 0
    spread = denoise(image, channel_axis=-1, return_uncertainty=True)[1]
    assert_allclose(tifffile.imread("u.tif"), spread, rtol=1e-4)
    assert_array_equal(tifffile.imread("r.tif"), image - load("out.png").astype(float))
    assert "white is" in cli("denoise in.png out.png --uncertainty u.png --residual r.png").err
    assert np.corrcoef(load("u.png").ravel(), spread.ravel())[0, 1] > 0.99
    assert load("r.png").mean() == pytest.approx(128, abs=4)


@pytest.mark.parametrize("size", [32, 72, 200])
def test_busy_flat_colour_graphics_are_not_noise(size):
    cells = np.random.default_rng(0).integers(0, 256, (50, 50, 3), np.uint8)
    image = cells.repeat(5, axis=0).repeat(7, axis=1)[:size, :size]
    assert estimate_noise(image, channel_axis=-1).sigma == 0


def test_few_photons_are_noise_although_most_pixels_agree():
    clean = 8 + grey_photo() / 12
    image = 40 * np.random.default_rng(0).poisson(clean / 40)
    result = denoise(image.astype(np.float32))
    assert rms(result, clean) < 0.25 * rms(image, clean)
    assert result.mean() == pytest.approx(clean.mean(), rel=0.1)
