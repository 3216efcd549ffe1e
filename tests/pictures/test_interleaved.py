from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import colour_photo, eight_bit, gain, grey_photo, load, noisy, save
from wpdenoise import denoise, estimate_noise
from wpdenoise.guesses.interleaved import Fields, find_fields
from wpdenoise.pictures.picture import Place

PHOTO = grey_photo()
ROWS, COLUMNS = np.indices((128, 128))


def scanned(shift, photo=PHOTO):
    lines = photo[:160, 20:180].copy()
    lines[1::2] = photo[1:160:2, 20 - shift : 180 - shift]
    return lines


def interlaced():
    lines = PHOTO[:160, :160].copy()
    lines[1::2] = PHOTO[8:168, 5:165][1::2]
    return lines


@given(st.integers(2, 9), st.integers(13, 20), st.integers(-12, 12))
def test_the_lines_are_put_back_where_they_were(height, width, shift):
    plane = np.arange(height * width * 3).reshape(height, width, 3)
    place, result = Place(slice(None), slice(None), slice(0, 3), shift=shift or 1), 0 * plane
    place.put(result, place.of(plane))
    assert_array_equal(result, plane)


@pytest.mark.parametrize("shift", [-7, -1, 2, 3, 11])
def test_a_shift_costs_nothing(shift):
    clean, straight = scanned(shift), scanned(0)
    assert find_fields(noisy(clean, 20)[..., None], forced=False) == Fields(shift)
    inner = np.s_[:, 16:-16]  # at the sides, a line has no neighbours
    gains = [
        gain(noisy(t, 20)[inner], denoise(noisy(t, 20))[inner], t[inner]) for t in (clean, straight)
    ]
    assert gains[0] > gains[1] - 0.3


def test_it_is_told_and_can_be_overruled(cli):
    clean = scanned(3, colour_photo())
    save("in.png", image := eight_bit(noisy(clean, 20)))
    assert "--no-interleaved overrules" in cli("denoise in.png out.png --uncertainty sd.tif").err
    assert "odd lines" not in cli("denoise in.png plain.png --no-interleaved").err
    assert gain(image, load("out.png"), clean) > gain(image, load("plain.png"), clean) + 1


def test_the_fields_of_a_moving_picture_are_denoised_apart():
    image = noisy(interlaced(), 15)
    result = denoise(image, sigma=15)
    for row in (0, 1):
        assert_allclose(result[row::2], denoise(image[row::2], sigma=15), atol=1e-3)


@pytest.mark.parametrize("clean", [scanned(3), interlaced()])
def test_a_movie_along_and_in_dask(clean):
    movie = noisy(np.array([clean[:96]] * 3), 20)
    result = denoise(movie, along=0)
    assert gain(movie, result, clean[:96]) > gain(movie, denoise(movie), clean[:96]) + 1
    assert_allclose(denoise(da.from_array(movie, 50), along=0), result, atol=1e-2)


@pytest.mark.parametrize("sigma", [0, 3, 30])
@pytest.mark.parametrize(
    "clean",
    [
        PHOTO,
        PHOTO[:128, :128] + 20 * (ROWS % 2),
        100 + 80 * ((ROWS + COLUMNS) % 2),
        100 + 80 * ((ROWS % 2 * 4 + COLUMNS) % 8 < 4),
        128 + 60 * np.sin(0.5 * ROWS + 0.3 * COLUMNS),
        128 + 60 * np.sin(2.9 * ROWS + 0.2 * COLUMNS),
    ],
)
def test_patterns_are_no_fields(clean, sigma):
    assert find_fields(noisy(clean, sigma)[..., None], forced=False) is None


def test_a_profile_and_a_model_serve_both_fields(cli):
    np.save("still.npy", noisy(PHOTO, 15))
    np.save("moving.npy", image := noisy(interlaced(), 15))
    Path("profile.json").write_text(cli("noise still.npy --json").out)
    assert "interlaced" in cli("denoise moving.npy out.npy --noise profile.json").err
    assert gain(image, np.load("out.npy"), interlaced()) > 5
    assert estimate_noise(image).sigma == pytest.approx(15, rel=0.15)
