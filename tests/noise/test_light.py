"""The amount of light is kept."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.images import assert_same_result, cells, gain, load, save, small_noisy
from wpdenoise import denoise, train_means
from wpdenoise.noise.photons import with_light_kept
from wpdenoise.pictures.picture import Picture, Place


@pytest.mark.parametrize(("ground", "peak"), [(0.02, 1), (0.3, 2), (1, 8)])
def test_few_photons_keep_their_sum_on_the_ground_and_in_the_cells(ground, peak):
    shape = cells(256)
    clean = ground + peak * shape
    counts = np.random.default_rng(0).poisson(clean).astype(np.uint16)
    result = denoise(counts, dtype="float32")
    assert result.sum() == pytest.approx(counts.sum(), rel=0.02)
    for part in (shape < 0.01, shape > 0.01):
        assert result[part].sum() == pytest.approx(counts[part].sum(), rel=0.1)
    assert gain(counts, result, clean) > 10


def test_a_dim_ground_that_was_pulled_to_black_comes_back_without_false_points():
    shape, place = cells(256), Place(slice(None), slice(None), slice(None))
    counts = np.random.default_rng(0).poisson(0.02 + shape)
    pulled = shape - 0.005 + 0.04 * counts * (shape < 0.01)
    picture = Picture(place, counts[..., None], None, (0, counts.max()))
    ground = with_light_kept(picture, pulled[None], is_counted=True)[0][shape < 0.01]
    assert ground.sum() == pytest.approx(counts[shape < 0.01].sum(), rel=0.05)
    assert (ground - pulled[shape < 0.01]).max() < 0.05


def test_a_note_says_when_rounding_loses_light(cli):
    counts = np.random.default_rng(0).poisson(0.1 + 0.5 * cells()).astype(np.uint16)
    tifffile.imwrite("in.tif", counts)
    assert "--dtype float32" in cli("denoise in.tif out.tif").err
    assert "rounding" not in cli("denoise in.tif out.tif --dtype float32").err
    assert_same_result(tifffile.imread("out.tif"), denoise(counts, dtype=np.float32), strict=True)


def test_float_output_is_the_unrounded_result(cli):
    save("in.png", np.dstack([small_noisy(), np.full((40, 48), 200, np.uint8)]))
    assert "rounding" not in cli("denoise in.png out.png").err
    cli("denoise in.png out.npy --dtype float32")
    # Half a level is rounding, and half is the dither.
    assert 0.4 < np.abs(np.load("out.npy") - load("out.png")).max() <= 1
    grey = small_noisy(1)
    assert 0.4 < np.abs(denoise(grey, dtype="float32") - denoise(grey)).max() <= 0.5
    assert cli("denoise in.png out.png --dtype float32").failed_with(1, "PNG", "TIFF")


@pytest.mark.parametrize("rate", [0.3, 2])
@pytest.mark.parametrize("case", ["grey", "colour", "own prior"])
def test_counts_shown_black_on_white_keep_their_sum(rate, case):
    light, keywords = rate * (0.3 + 3 * cells(128)), {}
    if case == "colour":
        light, keywords = light[..., None] * [1, 0.8, 0.6], {"channel_axis": -1}
    if case == "own prior":
        keywords = {"means": train_means([255 - 8 * light])}
    counts = np.random.default_rng(0).poisson(light)
    shown = 255 - denoise(255.0 - 8 * counts, **keywords)
    assert shown.sum() == pytest.approx(8 * counts.sum(), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_enlarged_counts_do_not_mind_which_end_is_black(seed):
    counts = np.random.default_rng(seed).poisson(0.4 + 12 * cells(96)).astype(np.float32)
    enlarged = np.array(Image.fromarray(8 * counts).resize((192, 192), Image.Resampling.BILINEAR))
    shown = enlarged.round().clip(0, 255).astype(np.uint8)
    plain, inverted = denoise(shown), 255 - denoise(255 - shown)
    assert inverted.mean() == pytest.approx(plain.mean(), rel=0.015)
    assert np.std(inverted - plain.astype(float)) < 0.4 * np.std(shown - plain.astype(float))
