"""What the user knows of the noise: a map of its level, or that the picture is a magnitude."""

import json
import os

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from experiments.hard_scenes import draw
from tests.images import (
    assert_same_result,
    cells,
    colour_photo,
    film,
    gain,
    grey_photo,
    noisy,
    ribbon,
    rms,
)
from tests.stores import levels, write_store
from wpdenoise import ImageError, OptionError, denoise
from wpdenoise.noise.rician import magnitude_noise, without_floor


def ramp(shape):
    return np.broadcast_to(np.linspace(4, 40, shape[-1], dtype=np.float32), shape[-2:]).copy()


def uneven(clean):
    return (clean + ramp(clean.shape) * noisy(0 * clean, 1)).astype(np.float32)


@pytest.mark.parametrize(("name", "least"), [("stacked_frames", 19.5), ("parallel_mri", 18.3)])
def test_a_map_is_used(name, least):
    scene = draw(name)
    assert scene.gain(denoise(scene.noisy, sigma=scene.sigma)) > least


def test_an_even_map_is_that_sigma():
    image = noisy(colour_photo(48, 48), 20)
    mapped = denoise(image, sigma=np.full((48, 48), 20), channel_axis=-1)
    assert_allclose(mapped, denoise(image, sigma=20, channel_axis=-1), atol=0.02)


def test_zero_keeps_a_pixel_and_nan_masks_it():
    image, sigma = noisy(grey_photo(64, 64), 20), np.full((64, 64), 20.0)
    sigma[:10], sigma[30, 30], sigma[40, 40] = 0, np.nan, np.inf
    result, spread = denoise(image, sigma=sigma, return_uncertainty=True)
    assert_array_equal(result == image, ~(np.isfinite(sigma) & (sigma > 0)))
    assert not spread[:10].any()
    image[30, 30] = image[40, 40] = 1e6
    assert_allclose(denoise(image, sigma=sigma)[31], result[31])


def test_one_plane_serves_a_stack_with_its_neighbours():
    clean = film(3)
    stack, sigma = uneven(clean), ramp(clean.shape)
    alone = denoise(stack, sigma=sigma)
    assert_same_result(alone[1], denoise(stack[1], sigma=sigma))
    result, spread = denoise(stack, sigma=sigma, along=0, return_uncertainty=True)
    assert gain(alone, result, clean) > 0.5
    assert 0.82 < np.mean(np.abs(result - clean) < 1.645 * spread) < 0.97


def test_a_lazy_map_gives_the_same():
    da = pytest.importorskip("dask.array")
    clean = ribbon(2300)
    image, sigma = uneven(clean), ramp(clean.shape)
    lazy = denoise(da.from_array(image, 1100), sigma=da.from_array(sigma, 700))
    assert_allclose(lazy.compute(), denoise(image, sigma=sigma), atol=0.05)


@pytest.mark.parametrize("sigma", [np.ones((8, 9)), -np.ones((32, 32))], ids=["shape", "negative"])
def test_a_bad_map_is_refused(cli, sigma):
    image = noisy(grey_photo(32, 32), 10)
    with pytest.raises((ImageError, OptionError), match="sigma"):
        denoise(image, sigma=sigma)
    np.save("in.npy", image)
    np.save("map.npy", sigma)
    assert cli("denoise in.npy out.npy --sigma map.npy").failed_with(1, "map.npy")
    assert not os.path.exists("out.npy")


def test_a_map_in_a_file_is_never_an_output(cli):
    image = uneven(grey_photo(48, 48))
    tifffile.imwrite("in.tif", image)
    tifffile.imwrite("map.tif", ramp(image.shape))
    assert cli("denoise in.tif out.tif --sigma map.tif").status == 0
    assert_same_result(tifffile.imread("out.tif"), denoise(image, sigma=ramp(image.shape)))
    assert cli("denoise in.tif out.tif --sigma map.tif --residual map.tif").status == 2
    assert_array_equal(tifffile.imread("map.tif"), ramp(image.shape))


def test_a_fits_extension_is_offered_and_used(cli):
    fits = pytest.importorskip("astropy.io.fits")
    image = uneven(grey_photo(48, 48))
    hdus = [fits.PrimaryHDU(image), fits.ImageHDU(ramp(image.shape), name="ERR")]
    fits.HDUList(hdus).writeto("in.fits")
    assert "[ERR]" in cli("denoise in.fits out.fits").err
    for name in ("in.fits[ERR]", "[ERR]"):
        assert cli("denoise in.fits out.fits --sigma", name).status == 0
        assert_allclose(fits.getdata("out.fits"), denoise(image, sigma=ramp(image.shape)))
    assert cli("denoise in.fits out.fits --sigma in.fits[VAR]").failed_with(1, "VAR")


def test_a_store_takes_a_map(cli):
    pytest.importorskip("zarr")
    stack = uneven(film(2))
    write_store("in.zarr", stack, "zyx")
    np.save("map.npy", ramp(stack.shape))
    assert cli("denoise in.zarr out.zarr --sigma map.npy").status == 0
    assert_allclose(levels("out.zarr")[0], denoise(stack, sigma=ramp(stack.shape)), atol=0.05)


def test_the_floor_is_that_of_simulated_magnitudes():
    signals, rng = np.array([0.7, 1, 2, 4, 30]), np.random.default_rng(0)
    real, imaginary = rng.normal(size=(2, 10**6, 1))
    means = np.hypot(signals + real, imaginary).mean(axis=0)
    assert_allclose(without_floor(100 * means, 100), 100 * signals, atol=8)


@pytest.mark.parametrize("sigma", [None, 100])
def test_only_rician_takes_the_floor_away(sigma):
    scene = draw("rician_floor")
    empty = scene.truth < 1
    result = denoise(scene.noisy, noise="rician", sigma=sigma)
    assert scene.gain(result) > 21
    assert result[empty].mean() < 20
    assert denoise(scene.noisy, sigma=sigma)[empty].mean() == pytest.approx(125, abs=6)


def test_the_noise_of_magnitudes_is_rayleighs_in_the_dark_and_sigma_in_the_light():
    levels = magnitude_noise(10, np.ones((1, 64))).level_at(
        np.array([10 * (np.pi / 2) ** 0.5, 500])
    )
    assert_allclose(levels, [[10 * (2 - np.pi / 2) ** 0.5, 10]], rtol=0.005)


def test_rician_noise_is_reported(cli):
    np.save("in.npy", np.hypot(noisy(400 * cells(), 50), noisy(0 * cells(), 50, 1)))
    (found,) = json.loads(cli("denoise in.npy out.npy --noise rician --json").out)["noise"]
    assert (found["kind"], found["sigma"]) == ("rician", pytest.approx(50, rel=0.08))
    assert rms(np.load("out.npy"), 400 * cells()) < 20
