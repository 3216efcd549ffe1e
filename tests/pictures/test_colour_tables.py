"""One channel that was exported through a colour table."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.images import blobs, colour_photo, eight_bit, gain, grey_photo, load, noisy, save
from wpdenoise import denoise
from wpdenoise.guesses.colour_table import find_colour_table
from wpdenoise.pictures.raster import Raster

CLEAN = 20 + 0.8 * grey_photo(96, 96)
GREY = eight_bit(noisy(CLEAN, 10))


def table(name):
    return pytest.importorskip("matplotlib").colormaps[name](np.arange(256), bytes=True)[:, :3]


@pytest.mark.parametrize("name", ["viridis", "inferno", "jet", "turbo", "hot"])
def test_it_is_denoised_as_its_grey_picture_would_be(name):
    colours = table(name)
    image, truth = colours[GREY], colours[eight_bit(CLEAN)].astype(float)
    result = denoise(image, channel_axis=-1)
    assert gain(image, result, truth) > gain(image, colours[denoise(GREY)], truth) - 0.7
    assert np.abs(result[:, :, None] - 1.0 * colours).max(axis=3).min(axis=2).mean() < 0.1


def test_annotation_stays_and_the_guess_can_be_overruled(cli):
    image = table("viridis")[GREY]
    image[80:84, 10:50] = 255
    save("in.png", image)
    assert "--no-lut overrules" in cli("denoise in.png out.png --uncertainty sd.tif").err
    assert_array_equal(load("out.png")[80:84, 10:50], 255)
    assert "colour table" not in cli("denoise in.png rgb.png --no-lut").err


def test_a_class_map_and_a_smooth_plot_stay():
    classes = np.random.default_rng(0).integers(0, 256, (12, 12)).repeat(8, 0).repeat(8, 1)
    for indices in (classes, eight_bit(128 + 40 * blobs(96, 6))):
        image = table("turbo")[indices]
        assert_array_equal(denoise(image, channel_axis=-1), image)


@pytest.mark.parametrize("side", [16, 32, 200])
def test_a_photograph_has_no_table(side):
    assert find_colour_table(Raster(eight_bit(noisy(colour_photo(side, side), 2)))) is None
