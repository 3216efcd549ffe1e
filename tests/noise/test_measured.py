"""Noise that is measured from the differences of frames."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from experiments.hard_scenes import blurred
from tests.images import (
    ROOT,
    assert_same_result,
    blobs,
    cells,
    film,
    gain,
    grey_photo,
    load,
    noisy,
    rms,
    save,
)
from wpdenoise import denoise, denoise_file, estimate_noise

# One picture cannot tell this from noise.
METAL = 1000 + 40 * blobs(96, 0.6)


def repeats(count, sigma=8):
    return noisy(np.array([METAL] * count), sigma).astype(np.float32)


@pytest.mark.parametrize("count", [2, 6])
def test_texture_repeats_and_noise_does_not(count):
    stack = repeats(count)
    (found,) = {(each.source, each.sigma) for each in estimate_noise(stack)}
    assert found == ("measured", pytest.approx(8, rel=0.05))
    assert min(gain(*pair, METAL) for pair in zip(stack, denoise(stack))) > 0


def test_the_level_follows_the_light():
    clean = 20 + 2 * grey_photo(128, 128)
    noise = estimate_noise(np.random.default_rng(0).poisson([clean] * 4))[0]
    light = np.quantile(clean, (0.2, 0.9))
    assert noise.level_at(light)[0] == pytest.approx(np.sqrt(light), rel=0.1)


@pytest.mark.parametrize("speed", [1, 5])
def test_a_clean_moving_video_stays_as_it_is(speed):
    video = np.array([grey_photo()[60:, speed * t :][:96, :96] for t in range(6)])
    assert rms(denoise(video), video) <= rms([denoise(frame) for frame in video], video) + 0.05


def test_rising_gain_is_followed_in_every_format(cli):
    clean = film(6, 64, 64)
    stack = np.array([noisy(frame, 3 * 1.5**t, t) for t, frame in enumerate(clean)], np.float32)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    nibabel.save(nibabel.Nifti1Image(stack.T, np.eye(4)), "in.nii")
    for name in ("tif", "nii"):
        cli(f"denoise in.{name} out.{name}")
    alone = [gain(frame, denoise(frame), truth) for frame, truth in zip(stack, clean)]
    for result in (tifffile.imread("out.tif"), nibabel.load("out.nii").get_fdata().T):
        assert min(np.subtract(list(map(gain, stack, result, clean)), alone)) > -0.5


def test_a_masked_volume_is_measured_within_its_mask(cli):
    is_inside = np.hypot(*np.indices((96, 96)) - 48) < 40
    volumes = np.rint(repeats(12)).reshape(4, 3, 96, 96) * is_inside
    nibabel.save(nibabel.Nifti1Image(volumes.T, np.eye(4)), "in.nii")
    (noise,) = json.loads(cli("denoise in.nii out.nii --json").out)["noise"]
    assert (noise["source"], noise["sigma"]) == ("measured", pytest.approx(8, rel=0.07))
    assert not nibabel.load("out.nii").get_fdata().T[..., ~is_inside].any()


def test_two_exposures_calibrate_an_instrument(cli):
    for name, frame in zip("abc", repeats(3)):
        tifffile.imwrite(f"{name}.tif", frame)
    Path("camera.json").write_text(cli("noise a.tif b.tif --pool --json").out)
    (noise,) = json.loads(Path("camera.json").read_text())["noise"]
    assert (noise["source"], noise["sigma"]) == ("measured", pytest.approx(8, rel=0.05))
    assert cli("denoise c.tif out.tif --noise camera.json").err.splitlines()[0].endswith("given")
    assert gain(repeats(3)[2], tifffile.imread("out.tif"), METAL) > 0


def test_a_stacks_own_profile_gives_what_no_flags_do(cli):
    tifffile.imwrite("in.tif", repeats(5)[:, :48, :48], photometric="minisblack")
    Path("own.json").write_text(cli("noise in.tif --json").out)
    cli("denoise in.tif plain.tif")
    cli("denoise in.tif own.tif --noise own.json")
    assert_same_result(tifffile.imread("own.tif"), tifffile.imread("plain.tif"))


def test_a_profile_of_a_clean_picture_does_not_switch_denoising_off(cli):
    save("clean.png", np.uint8(np.indices((64, 64)).sum(axis=0)))
    save("in.png", np.uint8(noisy(grey_photo(64, 64), 15).clip(0, 255)))
    run = cli("noise clean.png --json")
    assert "no noise" in run.err
    Path("none.json").write_text(run.out)
    cli("denoise in.png out.png --noise none.json")
    assert_same_result(load("out.png"), denoise(load("in.png")))


def test_a_profile_of_version_1_opens_and_an_edited_sigma_counts(cli):
    profile = json.loads((ROOT / "tests/data/profile-v1.json").read_text())
    image = load(ROOT / "sample_images/noisy/camera.png")[:64, :64]
    save("in.png", image)
    for sigma in (profile["noise"][0]["sigma"], 10):
        profile["noise"][0]["sigma"] = sigma
        Path("p.json").write_text(json.dumps(profile))
        assert cli("denoise in.png out.png --noise p.json").status == 0
        assert_same_result(load("out.png"), denoise(image, sigma=sigma))


def test_other_files_of_a_batch_stay_independent(cli):
    for name, frame in zip("ab", repeats(2)):
        tifffile.imwrite(f"{name}.tif", frame)
    cli("denoise a.tif b.tif --out-dir out")
    cli("denoise a.tif alone.tif")
    assert_array_equal(tifffile.imread("out/a.tif"), tifffile.imread("alone.tif"))


def through_focus():
    """Photons from cells that grow brighter and sharper, and then fade again."""
    distances = np.abs(np.arange(-4, 5))
    light = [40 + 250 / 1.6**each * blurred(cells(128), 0.6 + each) for each in distances]
    return 100 + 5.0 * np.random.default_rng(0).poisson(light)


def test_a_series_through_focus_has_one_noise_and_is_no_speckle(cli):
    tifffile.imwrite("focus.tif", through_focus().astype(np.uint16), photometric="minisblack")
    report = denoise_file("focus.tif", "clean.tif")
    assert len(report.noise) == 1 and not report.taken_for


def test_a_blurred_scene_is_not_taken_for_more_coarse_noise_than_the_frames_show():
    rng, scene = np.random.default_rng(0), 1000 + 12 * blobs(128, 2.5)
    noise = np.array([blurred(each, 1.2) for each in rng.normal(size=(6, 128, 128))])
    frames = scene + 2 * noise / noise.std()
    assert rms(denoise(frames) - scene) < rms(frames - scene)
