"""Clean, textured and dim pictures come back whole, and a quiet part decides nothing."""

import logging
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ExifTags, Image

from experiments.clean_scenes import SCENES, print_on_paper, scatter_plot, star_field
from experiments.hard_scenes import blurred
from tests.images import blobs, cells, eight_bit, film, gain, grey_photo, load, noisy, rms, save
from wpdenoise import denoise, estimate_noise
from wpdenoise.noise import estimation
from wpdenoise.noise.network import judge
from wpdenoise.pictures.rounding import round_keeping_sums


@pytest.fixture
def notes(caplog):
    caplog.set_level(logging.INFO, "wpdenoise")
    return lambda: "\n".join(caplog.messages)


def drawn(scene):
    return scene(np.random.default_rng(0))


@pytest.mark.parametrize("name", SCENES)
def test_a_clean_picture_stays_within_40_db(name):
    picture = drawn(SCENES[name])
    assert rms(denoise(picture), picture) < 255 / 100


@pytest.mark.parametrize("name", ["herringbone", "plaster"])
def test_noise_on_a_texture_is_not_made_worse(name):
    clean = drawn(SCENES[name]).astype(float)
    assert gain(noisy(clean, 5), denoise(noisy(clean, 5)), clean) > -0.1


@pytest.mark.parametrize("scene", [print_on_paper, scatter_plot, star_field])
def test_ink_dots_and_stars_are_neither_impulses_nor_speckle(scene, notes):
    denoise(drawn(scene), noise="auto", strength=1.01)
    assert "impulses" not in notes() and "speckle" not in notes()


def with_chance(monkeypatch, chance_for):
    """Make the estimator as sure as `chance_for` says, given its number of patches."""

    def doubting(features, weights):
        verdict, chance = judge(features, weights), chance_for(len(features))
        kinds = np.append(1 - chance, chance * verdict.kinds[1:] / verdict.kinds[1:].sum())
        return replace(verdict, kinds=kinds)

    monkeypatch.setattr(estimation, "judge", doubting)


def test_the_result_follows_the_estimators_belief(monkeypatch, notes):
    image, changes = noisy(grey_photo(96, 96), 10), []
    for chance in (0.05, 0.5, 0.99):
        with_chance(monkeypatch, lambda _, chance=chance: chance)
        changes.append(denoise(image) - image)
    assert not changes[0].any()
    assert_allclose(changes[1][8:-8, 8:-8].std(), changes[2][8:-8, 8:-8].std() / 2, rtol=0.02)
    assert notes().count("only 50% of it is removed; two exposures") == 1


@pytest.mark.parametrize("clean", [grey_photo(96, 96), np.full((96, 96), 100.0)])
def test_an_ordinary_noisy_picture_gets_no_note(notes, clean):
    denoise(noisy(clean, 10))
    assert not notes()


def test_planes_that_are_in_doubt_are_judged_with_their_stack(monkeypatch, cli):
    clean = np.array([grey_photo(64, 64) + 3 * z * blobs(64, 4) for z in range(6)])
    stack = noisy(clean, 10).astype(np.float32)
    stack[5] = noisy(clean[5], 0.3)
    with_chance(monkeypatch, lambda patches: 0.99 if patches > 60 else 0.1)
    assert_array_equal(denoise(stack[0]), stack[0])
    result = denoise(stack)
    assert min(map(gain, stack[:5], result, clean)) > 3
    assert_array_equal(result[5], stack[5])
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    cli("denoise in.tif out.tif")
    assert_array_equal(tifffile.imread("out.tif"), result)


@given(st.integers(1, 70), st.integers(1, 70), st.floats(0.001, 5), st.integers(0, 9))
def test_rounding_keeps_each_cells_sum(height, width, level, seed):
    exact = np.random.default_rng(seed).random((height, width)) * level
    rounded = exact.copy()
    round_keeping_sums(rounded)
    assert not (rounded % 1).any() and np.abs(rounded - exact).max() < 1
    for top, left in np.ndindex(3, 3):
        assert abs((rounded - exact)[32 * top :, 32 * left :][:32, :32].sum()) <= 0.5 + 1e-9


@pytest.mark.parametrize("level", [0.01, 0.3, 2.4])
def test_few_counts_keep_their_light_as_integers(level, notes):
    counts = np.random.default_rng(0).poisson(level * (0.5 + 2 * cells(256))).astype(np.uint16)
    result = denoise(counts)
    assert result.dtype == np.uint16 and (result != counts).any()
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)
    assert "float32" in notes()


def test_a_photomultipliers_zeros_are_no_impulses():
    rng = np.random.default_rng(0)
    clean = 0.3 + 0.8 * cells(192)
    frame = eight_bit(55 * rng.standard_gamma(rng.poisson(clean) * 3) / 3)
    result = denoise(frame)
    assert result.mean() == pytest.approx(frame.mean(), rel=0.03)
    assert gain(frame, result, 55 * clean) > 8


def test_light_that_unclipping_takes_is_told(notes):
    denoise(eight_bit(noisy(4 + 20 * cells(128), 25)), sigma=25)
    assert "clipped at black" in notes() and "`noise='poisson'`" in notes()


def test_the_ground_beside_glaring_spots_is_not_pulled_down():
    rows, columns = np.indices((192, 192)) % 48 - 24
    radius = np.hypot(rows, columns)
    truth = 1.5 + 20000 / (1 + np.exp(3 * (radius - 5).clip(max=20)))
    counts = np.random.default_rng(0).poisson(truth).astype(np.float32)
    result, rim = denoise(counts), (truth < 3) & (radius < 11)
    assert np.mean(result[rim] < truth[rim] / 4) < 0.03
    assert_array_equal(result[truth > 100], counts[truth > 100])


def test_quiet_bars_do_not_decide_for_the_frame():
    clean = np.pad(grey_photo(128, 256), [(64, 64), (0, 0)], constant_values=16)
    image = noisy(clean, np.pad(np.full((128, 1), 12.0), [(64, 64), (0, 0)], constant_values=0.7))
    assert gain(image, denoise(image), clean) > 4


def test_a_depth_maps_holes_are_kept_and_its_noise_goes():
    rng, (rows, columns) = np.random.default_rng(0), np.indices((192, 192))
    clean = np.where(np.hypot(rows - 90, columns - 70) < 40, 400, 1500 + 14 * rows)
    holes = blurred(rng.standard_normal(clean.shape), 2) > 0.23
    depth = np.where(holes, 0, np.rint(noisy(clean, 8))).astype(np.uint16)
    result = denoise(depth)
    assert holes.mean() > 0.02 and not result[holes].any()
    assert gain(depth[~holes], result[~holes], clean[~holes]) > 10


def test_magnitudes_of_zero_filled_data_gain_from_their_flag():
    clean, frequencies = 200 * cells(192), np.abs(np.fft.fftfreq(192)) < 0.25
    noise = np.random.default_rng(0).normal(0, 30, (2, 192, 192))
    noise = np.fft.ifft2(np.fft.fft2(noise[0] + 1j * noise[1]) * np.outer(frequencies, frequencies))
    image = np.abs(clean + 60 + noise)
    assert gain(image, denoise(image, noise="rician"), clean + 60) > 4


@pytest.mark.parametrize("levels", [np.geomspace(2, 30, 8), np.repeat([4.0, 20], 4)])
def test_no_frame_is_behind_when_the_noise_changes_along_a_series(levels):
    clean = film(8, 96, 96)
    stack = noisy(clean, levels[:, None, None])
    assert min(map(gain, denoise(stack), denoise(stack, along=0), clean)) > -0.1


def test_an_estimate_that_is_given_back_keeps_its_doubt(monkeypatch):
    with_chance(monkeypatch, lambda _: 0.5)
    image = noisy(grey_photo(64, 64), 10)
    assert_allclose(denoise(image, noise=estimate_noise(image)), denoise(image), atol=1e-3)


@pytest.mark.parametrize(("iso", "is_denoised"), [(100, False), (6400, True)])
def test_a_high_iso_settles_a_doubt(monkeypatch, cli, iso, is_denoised):
    with_chance(monkeypatch, lambda _: 0.2)
    image, exif = eight_bit(noisy(grey_photo(64, 64), 6)), Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ISOSpeedRatings] = iso
    save("in.png", image, exif=exif.tobytes())
    cli("denoise in.png out.png")
    assert (rms(load("out.png"), image) > 4) == is_denoised


def test_the_parts_of_a_large_frame_outvote_the_whole(monkeypatch):
    chances = iter([0.1] + [0.1, 0.99] * 4 + [0.99])
    with_chance(monkeypatch, lambda _: next(chances))
    assert estimate_noise(noisy(np.zeros((1024, 1024)), 5), linear=False).sigma == pytest.approx(
        5, 0.05
    )


@pytest.mark.parametrize("width", [2, 3, 4])
def test_a_smooth_random_picture_is_not_taken_for_coarse_noise(width):
    for seed in range(3):
        clean = 1000 + 100 * blobs(96, width, seed)
        image = noisy(clean, 30, seed + 50)
        assert gain(image, denoise(image), clean) > 5


@pytest.mark.parametrize("module", [1, 2, 3, 4, 5])
def test_a_code_that_fills_the_frame_is_left_alone(module):
    for seed in range(3):
        modules = np.random.default_rng(seed).integers(2, size=(240 // module,) * 2, dtype=np.uint8)
        code = 255 * modules.repeat(module, 0).repeat(module, 1)
        assert np.array_equal(denoise(code), code)
