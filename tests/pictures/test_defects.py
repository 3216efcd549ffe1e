import json
import logging
from functools import partial

import numpy as np
import pytest
import tifffile

from experiments.patterns import aperture_sums, star_field
from tests.images import blobs, cells, colour_photo, gain, grey_photo, noisy, rms
from wpdenoise import denoise


def with_outliers(image, size):
    rng = np.random.default_rng(1)
    struck = rng.random(image.shape[:2]) < 0.002
    image = image.copy()
    image[struck] += size * rng.uniform(0.5, 1.5, image[struck].shape)
    return image, struck.sum()


@pytest.mark.parametrize("size", [3000, -900])
@pytest.mark.parametrize("channels", [1, 3])
def test_hot_and_dead_pixels(cli, size, channels):
    clean = np.dstack([1500 + 300 * cells(160, seed) for seed in range(channels)]).squeeze()
    image, count = with_outliers(noisy(clean, 10), size)
    tifffile.imwrite("in.tif", image.astype("u2"), photometric="rgb" if channels == 3 else None)
    assert "--hot-pixels" in cli("denoise in.tif out.tif").err
    result = cli("denoise in.tif out.tif --hot-pixels --json")
    found = json.loads(result.out)["hot_pixels"]
    assert count - 3 <= found <= count + 1
    assert f"found {found} hot" in result.err
    assert np.median(np.abs(tifffile.imread("out.tif") - clean)) < 2
    assert gain(image, tifffile.imread("out.tif"), clean) > 17


@pytest.mark.parametrize("peak", [5, 30, 1000])
@pytest.mark.parametrize("hot_pixels", [False, True])
def test_stars_keep_their_flux(peak, hot_pixels):
    stars, centres = star_field(peak, 256)
    image = noisy(stars, 1)
    result = denoise(image, hot_pixels=hot_pixels)
    kept = aperture_sums(result, centres).sum() / aperture_sums(image, centres).sum()
    assert kept == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("shapes", [[(192, 1)], [(1, 192)], [(192, 1), (1, 192)]], ids=str)
def test_stripes(cli, shapes):
    clean = 40 + 120 * cells(192)
    plain = noisy(clean, 10)
    image = plain + sum(noisy(np.zeros(shape), 5, seed + 1) for seed, shape in enumerate(shapes))
    np.save("in.npy", image)
    assert "--stripes" in cli("denoise in.npy out.npy").err
    left = rms(np.load("out.npy"), clean)
    assert "removed stripes" in cli("denoise in.npy out.npy --stripes").err
    assert rms(np.load("out.npy"), clean) < min(0.9 * left, 1.3)


@pytest.mark.parametrize("scene", ["photo", "horizon"])
def test_a_picture_without_defects_pays_nothing_and_gets_no_note(cli, scene):
    clean = (
        grey_photo() if scene == "photo" else np.repeat([[60.0], [160.0]], 64, 0) + np.zeros(128)
    )
    image = noisy(clean, 10)
    assert abs(gain(denoise(image), denoise(image, stripes=True), clean)) < 0.1
    np.save("in.npy", image)
    assert "note" not in cli("denoise in.npy out.npy").err


def sky(width, count=120, seed=0):
    """Return stars of this Gaussian width, off the pixels' centres, and their places."""
    rng, stars = np.random.default_rng(seed), np.zeros((192, 192))
    places = np.argwhere(np.ones((12, 12)))[:count] * 16 + 8
    down, across = np.indices(stars.shape)
    for row, column in places + rng.uniform(-0.5, 0.5, places.shape):
        star = np.exp(-((down - row) ** 2 + (across - column) ** 2) / 2 / width**2)
        stars += rng.uniform(30, 600) * star / star.max()
    return noisy(stars, 1, seed), places


@pytest.mark.parametrize("width", [0.38, 0.5, 0.65, 1.2])
def test_stars_of_any_width_are_no_hot_pixels(width, caplog):
    image, places = sky(width)
    with caplog.at_level(logging.INFO, "wpdenoise"):
        denoise(image, sigma=1)
        assert "hot_pixels" not in caplog.text
        result = denoise(image, sigma=0, hot_pixels=True)
    kept, read = (aperture_sums(each, places) for each in (result, image))
    assert np.mean(kept < 0.9 * read) < 0.03
    assert "too sharp" in caplog.text or width > 0.4


def test_hot_pixels_among_fairly_sharp_stars_still_go():
    image = sky(0.65)[0]
    image[16::32, 16::32] += 200
    assert denoise(image, sigma=0, hot_pixels=True)[16::32, 16::32].max() < 5


def test_the_coloured_dots_of_a_developed_photograph_go():
    clean = colour_photo(96, 96)
    image = noisy(clean, 3)
    dot = np.outer(*[[0.5, 1, 0.5]] * 2)[..., None] * [30, 130, 30]
    for number, (row, column) in enumerate(np.argwhere(np.ones((5, 5))) * 18 + 10):
        image[row : row + 3, column : column + 3] += np.roll(dot, number, 2)
    run = partial(denoise, image, channel_axis=-1, sigma=3)
    assert gain(run(), run(hot_pixels=True), clean) > 2


@pytest.mark.parametrize("is_upright", [False, True])
def test_offsets_on_part_of_a_line_go(is_upright):
    clean = 100 + 20 * blobs(128, 4)
    image = noisy(clean, 2)
    for row in range(10, 120, 13):
        image[row, row % 70 :][:45] += 30 if row % 2 else -20
    image, clean = (each.T if is_upright else each for each in (image, clean))
    run = partial(denoise, image, sigma=2)
    assert gain(run(), run(stripes=True), clean) > 8


def test_thin_lines_that_run_both_ways_are_the_pictures():
    clean = np.full((128, 128), 100.0)
    clean[20::30, 10:60] = clean[70:120, 20::30] = 160
    assert np.abs(denoise(noisy(clean, 2), sigma=2, stripes=True) - clean).max() < 15
