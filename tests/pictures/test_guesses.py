"""What a file is taken for: mosaics, composites, linear light and repeated pixels."""

import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import (
    ROOT,
    assert_same_result,
    cells,
    colour_photo,
    eight_bit,
    gain,
    grey_photo,
    load,
    noisy,
    rms,
)
from wpdenoise import ImageError, denoise


@pytest.fixture
def run(cli):
    """Denoise an array as a TIFF. Return the result, and what it was taken for."""

    def denoised(image, flags=""):
        tifffile.imwrite("in.tif", image, photometric="rgb" if image.ndim == 3 else None)
        result = cli("denoise in.tif out.tif --json", flags)
        guesses = json.loads(result.out)["taken_for"]
        assert result.err.count("overrules") == len(guesses)
        return tifffile.imread("out.tif"), guesses

    return denoised


def mosaic(pattern, scene):
    colours = np.tile(np.reshape(["RGB".index(c) for c in pattern], (2, 2)), (80, 80))
    return np.choose(colours[: len(scene), : scene.shape[1]], np.moveaxis(scene, 2, 0))


@pytest.mark.parametrize("pattern", ["RGGB", "GRBG", "GBRG", "BGGR"])
@pytest.mark.parametrize(
    ("balance", "light", "floor"),
    [((0.5, 1, 0.6), 2, 3), ((0.5, 1, 0.6), 0.1, 7), ((0.93, 1, 0.96), 1, 4)],
    ids=["plain", "dim", "nearly grey"],
)
def test_mosaics_are_recognised(run, pattern, balance, light, floor):
    photo = colour_photo(151, 158)
    scene = photo if balance[0] < 0.9 else photo.mean(axis=2, keepdims=True)
    clean = mosaic(pattern, scene * balance * light)
    image = (64 + 4 * np.random.default_rng(0).poisson(clean)).astype(np.uint16)
    result, guesses = run(image)
    assert guesses == ["mosaic"]
    assert gain(image, result, 64 + 4 * clean) > floor


def test_the_mosaic_guess_is_overruled_either_way(run):
    image = eight_bit(noisy(grey_photo(64, 64), 15))
    result, guesses = run(image, "--mosaic")
    assert guesses == []
    assert_same_result(result, denoise(image, mosaic=True))
    assert (result != denoise(image)).mean() > 0.5
    assert run(eight_bit(noisy(mosaic("RGGB", colour_photo(64, 64)), 5)), "--no-mosaic")[1] == []
    with pytest.raises(ImageError, match="mosaic"):
        denoise(colour_photo(16, 16), channel_axis=-1, mosaic=True)


@pytest.mark.parametrize(
    "colours",
    [[(0, 1, 0), (1, 0, 1)], [(0, 1, 1), (1, 0, 0)], [(1, 0.5, 0), (0, 0.5, 1)], [(0, 1, 0.6)]],
    ids=["green and magenta", "cyan and red", "mixed", "one stain"],
)
def test_composites_are_denoised_stain_by_stain(run, colours):
    stains = np.dstack([10 + 150 * cells(seed=seed) for seed in range(len(colours))])
    image = eight_bit(
        eight_bit(6 * np.random.default_rng(0).poisson(stains / 6)) @ np.array(colours)
    )
    result, guesses = run(image)
    assert guesses == ["composite"]
    assert gain(image, result, stains @ np.array(colours)) > 10
    assert run(image, "--no-composite")[1] == []


def test_a_coloured_scale_bar_stays_on_a_grey_micrograph(run):
    clean = 30 + 150 * cells()
    image = np.dstack([eight_bit(noisy(clean, 15))] * 3)
    image[115:119, 80:120] = 255, 220, 0
    result, guesses = run(image)
    assert guesses == ["composite"]
    assert_array_equal(result[115:119, 80:120], image[115:119, 80:120])
    assert (result[:110] == result[:110, :, :1]).all()
    assert gain(image[:110, :, 0], result[:110, :, 0], clean[:110]) > 10


def test_composite_can_be_forced():
    image = noisy(colour_photo(48, 48), 15)
    singly = np.dstack([denoise(plane) for plane in np.moveaxis(image, 2, 0)])
    assert_allclose(denoise(image, channel_axis=-1, composite=True), singly, atol=1e-3)


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("window", [50, 1000])
def test_linear_light_of_many_stops(run, colour, window):
    clean = ((colour_photo if colour else grey_photo)(160, 160) / 255) ** 2.2 + 0.01
    clean[30:90, 70:130] *= window
    image = (np.random.default_rng(0).poisson(clean * 100) / 100).astype(np.float32)
    result, guesses = run(image)
    assert guesses == ["linear"]
    assert gain(*(np.maximum(each, 0) ** (1 / 2.2) for each in (image, result, clean))) > 3
    assert result[100:].mean() == pytest.approx(image[100:].mean(), rel=0.03)
    assert run(image, "--no-linear")[1] == []


@pytest.mark.parametrize("photons", [2, 10])
def test_a_deep_frame_with_detail_everywhere_gains(run, photons):
    rows, columns = np.mgrid[:192, :192] - 96
    detail = 0.6 + grey_photo(192, 192) / 255
    clean = 40 + 3000 * np.exp(-np.hypot(rows, columns) / 18) * detail
    image = (np.random.default_rng(0).poisson(clean * photons) / photons).astype(np.float32)
    assert gain(image, run(image)[0], clean) > 0.5


@pytest.mark.parametrize("factor", [2, 3, 1.5])
def test_repeated_pixels_are_denoised_at_their_true_size(run, factor):
    small = eight_bit(noisy(grey_photo(64, 64), 20))
    index = (np.arange(1, 64 * factor) / factor).astype(int)
    result, guesses = run(small[np.ix_(index, index)])
    assert guesses == ["repeated"]
    assert_same_result(result, denoise(small)[np.ix_(index, index)])


@pytest.mark.parametrize("path", sorted(ROOT.glob("sample_images/*/*.*g")), ids=lambda p: p.name)
def test_photographs_are_taken_for_nothing_else(cli, path):
    assert json.loads(cli("noise --json", path).out)["taken_for"] == []


def test_a_photograph_with_faint_colours_is_no_composite(run):
    clean = grey_photo(96, 96)[..., None] + np.zeros(3)
    image = np.dstack([eight_bit(noisy(clean[..., 0], 15))] * 3)
    image[:14, :, 2] = eight_bit(image[:14, :, 2] + 2.0)
    assert run(image)[1] == []


def test_a_16_bit_photograph_is_not_linear(run):
    clean = load(ROOT / "sample_images/clean/coffee.png")[100:260, 200:360] * 257.0
    image = noisy(clean, 1500).clip(0, 65535).astype(np.uint16)
    result, guesses = run(image)
    assert guesses == []
    assert rms(result, clean) < 1100
