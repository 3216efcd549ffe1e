"""Strength, grain, crops, saved profiles and masks."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from experiments.hard_scenes import draw
from experiments.sensors import Camera, mosaic_of, save_dng
from tests.images import (
    assert_same_result,
    blobs,
    colour_photo,
    eight_bit,
    film,
    gain,
    grey_photo,
    load,
    noisy,
    rms,
    save,
    shown,
)
from tests.stores import write_store
from wpdenoise import denoise

LUMA = [0.299, 0.587, 0.114]


def grainy(side=96, seed=0):
    return colour_photo(side, side) + np.dstack([8 * blobs(side, 0.7, seed + n) for n in range(3)])


def turned(path, pixels, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    save(path, pixels, exif=exif, quality=97)


def test_a_strength_below_one_removes_that_share_everywhere():
    image = 60 + grainy() / 2
    removed = [image - denoise(image, channel_axis=-1, strength=each) for each in (1, 0.5, 0.25, 0)]
    for found, share in zip(removed[1:], (0.5, 0.25, 0)):
        assert np.quantile(np.abs(found - share * removed[0]), 0.999) < 1e-3


def test_a_strength_above_one_smooths_more():
    image = grainy()
    plain, strong = (denoise(image, channel_axis=-1, strength=each) for each in (1, 2))
    assert rms(image, strong) > 1.03 * rms(image, plain)


@settings(max_examples=10)
@given(st.sampled_from([0.1, 0.6, 1.2]), st.booleans(), st.floats(1, 3), st.integers(0, 9))
def test_what_is_removed_rises_with_the_strength(grain, follows_light, strength, seed):
    clean = 30 + grey_photo(64, 64) / 2
    image = clean + (clean / 7 if follows_light else 12) * blobs(64, grain, seed)
    strengths = 1, 1.05 * strength, 1.6 * strength
    removed = [rms(denoise(image, strength=each), image) for each in strengths]
    assert removed == sorted(removed)


def test_with_sigma_strength_is_a_factor_on_it():
    image = noisy(grey_photo(64, 64), 10)
    assert_same_result(denoise(image, sigma=10, strength=0.5), denoise(image, sigma=5))


@pytest.mark.parametrize("grain", [0.3, 1])
def test_grain_puts_back_brightness_and_no_colour(grain):
    image = np.pad(grainy(), [(1, 0), (0, 0), (0, 0)])
    image[0, :2] = [[-99], [400]]  # results stay within the input's range
    plain, kept = (denoise(image, channel_axis=-1, markers=False, grain=g) for g in (0, grain))
    added = grain * (image - plain) @ LUMA
    assert_allclose((kept - plain)[1:], np.dstack([added] * 3)[1:], atol=1e-3)


def test_grain_works_on_a_mosaic_and_is_checked(cli):
    camera = Camera(64, 50)
    save_dng("in.dng", camera.exposed(mosaic_of(camera.light(colour_photo(96, 96)))))
    for name, flags in (("in", "--sigma 0"), ("clean", ""), ("grain", "--grain 0.5")):
        assert cli(f"denoise in.dng {name}.npy", flags).status == 0
    before, clean, grain = (np.load(f"{name}.npy") for name in ("in", "clean", "grain"))
    assert 0.5 < rms(before, grain) / rms(before, clean) < 0.9
    assert cli("denoise in.dng out.dng --grain 2").failed_with(2, "--grain")


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
def test_a_crop_is_that_part_of_the_full_result(cli, orientation):
    turned("in.jpg", eight_bit(grainy(260)[:200]), orientation)
    cli("denoise in.jpg full.png")
    assert cli("denoise in.jpg part.png --crop 130,101,50,33 --compare sheet.png").status == 0
    difference = load("part.png").astype(int) - load("full.png")[101:134, 130:180]
    assert np.abs(difference).max() <= 1 and np.mean(difference != 0) < 0.01
    assert cli("denoise in.jpg part.jpg --crop 130,101,50,33").status == 0
    assert rms(shown("part.jpg"), load("part.png")) < 3


def test_crops_of_raw_files_and_stacks(cli):
    camera = Camera(64, 50)
    save_dng("in.dng", camera.exposed(mosaic_of(camera.light(colour_photo(144, 192)))))
    tifffile.imwrite(
        "in.tif", noisy(film(5, 80, 96), 9).astype("f4"), imagej=True, metadata={"axes": "TYX"}
    )
    for source, flags, tolerance in (("in.dng", "", 128), ("in.tif", "--along t", 0.05)):
        cli(f"denoise {source} full.tif", flags)
        assert cli(f"denoise {source} part.tif --crop 41,33,30,20", flags).status == 0
        full = tifffile.imread("full.tif")
        expected = full[33:53, 41:71] if source == "in.dng" else full[:, 33:53, 41:71]
        assert_allclose(tifffile.imread("part.tif"), expected, atol=tolerance)
    assert cli("denoise in.dng out.dng --crop 0,0,9,9").failed_with(1, "in.dng", "--crop")


def test_what_a_crop_cannot_do_is_refused(cli):
    save("in.png", eight_bit(grainy()))
    write_store("in.zarr", eight_bit(grainy())[None, ..., 0])
    assert cli("denoise in.png out.png --crop 90,0,9,9").failed_with(1, "96x96")
    assert cli("denoise in.png out.png --crop 1,2,3").failed_with(2, "--crop")
    assert cli("denoise in.png in.png --crop 0,0,9,9 --overwrite").failed_with(2, "would be lost")
    assert cli("denoise in.zarr out.zarr --crop 0,0,9,9").failed_with(1, "Dask")


def profile(cli, *parts):
    Path("noise.json").write_text(cli("noise --json", *parts).out)
    return json.loads(Path("noise.json").read_text())


@pytest.mark.parametrize(
    "scene", ["coarse_grain", "colour_blotches", "bright_window", "two_stains", "dim_timelapse"]
)
def test_a_files_own_profile_gives_the_same_pixels(cli, scene):
    image = draw(scene).noisy.astype(np.float32)
    image = image[:3, :96, :96] if scene == "dim_timelapse" else image
    tifffile.imwrite("in.tif", image, photometric="rgb" if image.shape[-1] == 3 else "minisblack")
    assert profile(cli, "in.tif")["version"] == 1
    cli("denoise in.tif plain.tif")
    assert cli("denoise in.tif again.tif --noise noise.json").status == 0
    plain = tifffile.imread("plain.tif")
    assert rms(tifffile.imread("again.tif"), plain) < 1e-4 * rms(image, plain)


def test_a_pooled_profile_serves_other_pictures_of_that_kind_alone(cli):
    for seed in range(2):
        save(f"{seed}.png", eight_bit(noisy(np.full((64 + 16 * seed, 64), 120), 6, seed)))
    (found,) = profile(cli, "0.png 1.png --pool")["noise"]
    assert found["sigma"] == pytest.approx(6, rel=0.1)
    assert len(cli("noise 0.png 1.png --json").out.splitlines()) == 2
    clean = grey_photo(96, 96)
    save("in.png", eight_bit(noisy(clean, 6)))
    cli("denoise in.png out.png --noise noise.json")
    assert gain(load("in.png"), load("out.png"), clean) > 3
    assert_same_result(denoise(load("in.png"), noise="noise.json"), load("out.png"))
    save("deep.png", load("in.png") * np.uint16(257))
    save("colour.png", eight_bit(grainy()))
    assert cli("denoise deep.png out.png --noise noise.json").failed_with(1, "deep.png", "uint8")
    assert cli("denoise colour.png out.png --noise noise.json").failed_with(1, "channels")


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2}', '{"version": 1, "noise": [{}]}'])
def test_a_bad_profile_gets_one_line(cli, text):
    save("in.png", eight_bit(grainy()))
    Path("bad.json").write_text(text)
    assert cli("denoise in.png out.png --noise bad.json").failed_with(2, "bad.json")


def test_a_mask_lies_as_the_picture_is_shown_and_its_greys_blend(cli):
    turned("in.jpg", eight_bit(grainy(128)[:96]), 6)
    shares = np.repeat([0, 64, 255, 255], 32)[:, None] * np.ones(96, np.uint8)
    save("grey.png", shares.astype(np.uint8))
    save("black.png", np.uint8(shares > 0) * 255)
    for name in ("grey", "black"):
        assert cli(f"denoise in.jpg by-{name}.png --mask {name}.png").status == 0
    before, whole = shown("in.jpg").astype(float), load("by-black.png")
    assert rms(whole[32:], before[32:]) > 3
    assert_allclose(
        load("by-grey.png"), before + shares[..., None] / 255 * (whole - before), atol=0.51
    )
    assert_array_equal(whole[:32], before[:32])
    save("small.png", shares[:50].astype(np.uint8))
    assert cli("denoise in.jpg out.png --mask small.png").failed_with(1, "96x128", "96x50")
