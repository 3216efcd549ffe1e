"""Noise that is dwarfed by a pedestal, a slope, or a value that marks where there are no data."""

import json

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import blobs, colour_photo, eight_bit, gain, grey_photo, noisy, rms
from wpdenoise import denoise, estimate_noise

SIDE = 128
ROWS, COLUMNS = np.indices((SIDE, SIDE))
PHOTO = grey_photo(SIDE, SIDE)
MARKED = {
    "pixel": (ROWS == 40) & (COLUMNS == 50),
    "lines": ROWS % 37 == 5,
    "border": (ROWS < 5) | (COLUMNS > 114),
    "corners": np.hypot(ROWS - 64, COLUMNS - 64) > 63,
}


@pytest.mark.parametrize("place", MARKED)
@pytest.mark.parametrize(("marker", "dtype"), [(0, "u2"), (-9999, "f4"), (2**31 - 1, "i4")])
def test_a_marker_stays_and_does_not_hide_the_noise(place, marker, dtype):
    clean, is_marked = 20000 + PHOTO, MARKED[place]
    whole = np.rint(noisy(clean, 20)).astype(dtype)
    result = denoise(np.where(is_marked, marker, whole).astype(dtype))
    assert (result[is_marked] == marker).all()
    masked = denoise(whole, mask=~is_marked)
    errors = [rms((each - clean)[~is_marked]) for each in (result, masked)]
    assert errors[0] < 1.03 * errors[1] < 8


def test_a_marker_is_a_guess_that_is_told_and_can_be_overruled(cli):
    np.save("in.npy", np.where(MARKED["lines"], -9999, noisy(PHOTO, 20)))
    told = cli("denoise in.npy out.npy --json --sigma 20")
    assert json.loads(told.out)["taken_for"] == ["markers"]
    assert "--no-markers" in told.err
    overruled = cli("denoise in.npy other.npy --json --sigma 20 --no-markers")
    assert json.loads(overruled.out)["taken_for"] == []
    assert (np.load("other.npy")[MARKED["lines"]] != -9999).any()


def test_a_marker_close_to_the_other_values_can_be_stated():
    image = np.where(MARKED["lines"], 0, noisy(PHOTO, 20).clip(1))
    assert denoise(image)[MARKED["lines"]].any()
    assert not denoise(image, markers=True)[MARKED["lines"]].any()


@pytest.mark.parametrize("sign", [1, -1])
def test_clipping_is_seen_beside_a_marker(sign):
    clean, is_marked = PHOTO / 6, MARKED["border"]
    whole = sign * noisy(clean, 20).clip(0)
    results = denoise(np.where(is_marked, sign * -9999, whole)), denoise(whole, mask=~is_marked)
    errors = [rms((sign * each - clean)[~is_marked]) for each in results]
    assert errors[0] < 1.05 * errors[1]


def test_a_marker_in_colour_has_no_uncertainty():
    image = noisy(colour_photo(48, 48), 15)
    image[20] = -9999
    result, spread = denoise(image, channel_axis=-1, return_uncertainty=True)
    assert (result[20] == -9999).all()
    assert (spread[20] == 0).all()
    assert (spread[19] > 1).all()


def test_blocks_agree_with_the_whole_beside_markers():
    image = np.where(MARKED["lines"], -9999, noisy(PHOTO, 20))
    lazy = denoise(da.from_array(image, chunks=64), sigma=20)
    assert_allclose(lazy.compute(), denoise(image, sigma=20), atol=0.01)


def test_the_zeros_between_sparse_photons_are_no_marker():
    rng = np.random.default_rng(0)
    image = (rng.random((SIDE, SIDE)) < 0.2) * rng.uniform(60, 200, (SIDE, SIDE))
    assert denoise(image, impulses=False)[image == 0].mean() == pytest.approx(26, rel=0.15)


def test_dead_pixels_that_read_noise_are_not_taken_for_black():
    is_dead = np.random.default_rng(1).random(PHOTO.shape) < 0.0005
    image = noisy(np.where(is_dead, 0, 20000 + PHOTO), 20)
    assert estimate_noise(image).sigma == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize(
    "ground",
    [
        20.0 * COLUMNS,
        4000.0 * ROWS,
        -5 * np.hypot(ROWS - 64, COLUMNS - 64) ** 2,
        5000 * blobs(SIDE, 14, seed=1),
        20000.0 * (COLUMNS < 40),
        5000.0 * (COLUMNS // 56),
    ],
    ids=["ramp", "cliff", "vignette", "hills", "overscan", "amplifiers"],
)
def test_noise_is_found_on_large_shapes(ground):
    clean = ground + PHOTO / 2
    image = noisy(clean, 20)
    assert estimate_noise(image).sigma == pytest.approx(20, rel=0.1)
    assert gain(image, denoise(image), clean) > 2


@pytest.mark.parametrize("width", [6, 14, 30])
def test_smooth_terrain_is_not_coarse_noise(width):
    terrain = 1000 * blobs(SIDE, width)
    assert_array_equal(denoise(terrain), terrain)


@pytest.mark.parametrize("power", [3.3, 4])
def test_rough_terrain_is_not_coarse_noise(power):
    frequency = np.hypot(np.fft.fftfreq(512)[:, None], np.fft.rfftfreq(512)) + 1 / 512
    spectrum = np.fft.rfft2(noisy(np.zeros((512, 512)), 1)) * frequency ** (-power / 2)
    assert estimate_noise(np.fft.irfft2(spectrum)[:256, :256]).sigma == 0


def test_a_gradient_in_8_bits_is_clean():
    image = eight_bit(0.9 * ROWS + 0.7 * COLUMNS)
    assert_array_equal(denoise(image), image)


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
def test_no_slope_is_made_worse(effort):
    for slope in (3, 7, 30, 1000):
        ramp = slope * COLUMNS[:40, :40]
        assert rms(denoise(noisy(ramp, 1), sigma=1, effort=effort), ramp) < 1
