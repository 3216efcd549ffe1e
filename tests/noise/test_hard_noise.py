"""With no flags: uneven noise, compression, impulses and speckle; and ripple and banding."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from experiments.hard_scenes import blurred, draw, photograph, speckled
from experiments.sensors import WHITE, Camera, mosaic_of
from tests.images import cells, colour_photo, eight_bit, gain, load, noisy, ribbon, rms, save
from wpdenoise import denoise, estimate_noise
from wpdenoise.guesses.speckle import find_logarithm


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("stacked_frames", 19.8),
        ("parallel_mri", 18.7),
        ("ct_streaks", 18.3),
        ("crowded_stars", 0.4),
        ("deep_galaxy", 2.65),
        ("compressed", 1.95),
    ],
)
def test_gain(name, least):
    scene = draw(name)
    assert scene.gain(denoise(scene.noisy)) > least


def test_the_noisy_half_is_denoised_and_the_clean_half_stays(cli):
    scene = draw("half_clean")
    np.save("in.npy", scene.noisy)
    assert "uneven" in cli("denoise in.npy out.npy").err
    result, clean, dirty = np.load("out.npy"), np.s_[:, :112], np.s_[:, 144:]
    assert gain(scene.noisy[dirty], result[dirty], scene.truth[dirty]) > 7
    assert rms(result[clean], scene.truth[clean]) < 3
    low, high = json.loads(cli("noise in.npy --json").out)["noise"][0]["range"]
    assert low < 4
    assert high == pytest.approx(20, rel=0.2)


def test_blocks_agree_on_uneven_noise():
    da = pytest.importorskip("dask.array")
    clean = ribbon(2300)
    image = clean + np.linspace(0, 30, 2300) * noisy(0 * clean, 1)
    assert estimate_noise(image).is_uneven
    assert_allclose(denoise(da.from_array(image, 1100)).compute(), denoise(image), atol=0.05)


@pytest.mark.parametrize("colour", [False, True])
def test_a_good_jpeg_of_a_clean_picture_stays(cli, colour):
    save("in.jpg", eight_bit(blurred(photograph(colour=colour), 0.7)), quality=95)
    assert "no noise" in cli("denoise in.jpg out.png").err
    assert_array_equal(load("out.png"), load("in.jpg"))


@pytest.mark.parametrize(("colour", "least"), [(False, 1.95), (True, 1.5)])
def test_a_bad_jpeg_of_a_clean_picture_gains(cli, colour, least):
    clean = eight_bit(photograph(colour=colour))
    save("in.jpg", clean, quality=15)
    assert "compression noise" in cli("denoise in.jpg out.png").err
    assert gain(load("in.jpg"), load("out.png"), clean) > least


def test_impulses_are_a_guess_that_is_told_and_can_be_overruled(cli):
    scene = draw("salt_and_pepper")
    save("in.png", scene.noisy)
    told = cli("denoise in.png out.png --json")
    assert json.loads(told.out)["taken_for"] == ["impulses"]
    assert "--no-impulses" in told.err
    assert scene.gain(load("out.png")) > 23
    assert json.loads(cli("denoise in.png out.png --json --no-impulses").out)["taken_for"] == []


@pytest.mark.parametrize("sigma", [0, 3, 12])
def test_the_uncertainty_of_a_replaced_impulse_covers_its_error(sigma):
    clean = 60 + colour_photo(128, 128) / 2
    hit = np.random.default_rng(1).random(clean.shape) < 0.06
    image = np.where(hit, 255, noisy(clean, sigma))
    result, spread = denoise(
        image, sigma=sigma, impulses=True, channel_axis=-1, return_uncertainty=True
    )
    assert 0.85 < np.mean((np.abs(result - clean) <= 1.645 * spread)[hit]) < 0.97


@pytest.mark.parametrize(
    "image",
    [
        eight_bit(noisy(photograph(), 50)),
        np.random.default_rng(0).poisson(0.05 + cells()).astype(np.uint8),
        draw("crowded_stars").noisy.clip(0, 900),
    ],
    ids=["clipped noise", "photons", "saturated stars"],
)
def test_other_extremes_are_no_impulses(cli, image):
    np.save("in.npy", image)
    assert "impulses" not in json.loads(cli("noise in.npy --json").out)["taken_for"]


@pytest.mark.parametrize(("looks", "least"), [(1, 15), (4, 12), (16, 9)])
def test_speckle_leaves_no_pits_and_keeps_targets_and_means(looks, least):
    scene = speckled(np.random.default_rng(looks), looks)
    result, targets = denoise(scene.noisy), scene.truth == 60
    assert scene.gain(result) > least
    assert result[targets].min() > 0.8 * 60
    within_fields = np.abs(blurred(scene.truth, 1.5) - scene.truth) < 0.02
    assert (result / scene.truth)[within_fields].min() > 0.3
    assert result.min() > 0.2 * scene.truth.min()  # edges ring
    before, after = (x.reshape(2, 128, 2, 128).mean(axis=(1, 3)) for x in (scene.noisy, result))
    assert_allclose(after, before, rtol=0.02)


def test_speckle_of_one_look_is_found_whatever_the_draw():
    draws = (speckled(np.random.default_rng(seed), 1).noisy for seed in range(20))
    assert all(find_logarithm(each[..., None], None) for each in draws)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "least"), [("mains_ripple", 21), ("row_stripes", 16.5)])
def test_ripple_and_row_offsets_on_several_draws(name, least, seed):
    scene = draw(name, seed)
    assert scene.gain(denoise(scene.noisy, stripes=True)) > least


def test_plain_ripple_gets_the_note(cli):
    np.save("in.npy", draw("mains_ripple").noisy)
    assert "--stripes" in cli("denoise in.npy out.npy").err


def test_a_clear_sky_shows_no_bands():
    scene = draw("dusk_sky")
    image = scene.noisy.copy()
    image[:24, :24] = 90
    result = denoise(image, channel_axis=-1)
    assert blurred((result - scene.truth)[32:], 3).std() < 0.14
    assert (result[:24, :24] == 90).all()


@pytest.mark.parametrize("black", [512, 0], ids=["with a pedestal", "clipped at black"])
def test_a_grey_patch_of_one_electron_keeps_its_colour(black):
    camera = Camera(32, 24, black)
    light = camera.light(colour_photo(256, 384)) / 8
    light[:, :192] = 32 * np.array([0.5, 1, 0.625])
    light[100:130, 300:330] = 2 * WHITE
    image = camera.exposed(mosaic_of(light))
    result = denoise(image, mosaic=True, dtype="float32")
    patch, truth = result[16:-16, 16:176] - black, mosaic_of(light)[16:-16, 16:176]
    for row, column in np.ndindex(2, 2):
        assert patch[row::2, column::2].mean() == pytest.approx(truth[row, column], rel=0.1)
    assert (result[image == WHITE] == WHITE).all()
