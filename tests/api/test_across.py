"""Channels that share their structure, on every route."""

import json
import logging
import subprocess
import sys
from pathlib import Path

import dask.array as da
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import blobs, gain, grey_photo, noisy, rms
from wpdenoise import OptionError, denoise
from wpdenoise.pictures.rounding import round_largest_first
from wpdenoise.recordings.components import find_components
from wpdenoise.recordings.followers import find_followers

RNG = np.random.default_rng(0)
PHOTO = grey_photo()
MAPS = np.array([PHOTO[:96, 64:160], PHOTO[128:224, 100:196], 128 + 30 * blobs(96, 3)])
CLEAN = np.tensordot(RNG.random((24, 3)), MAPS / 2, 1)
LEVELS = RNG.uniform(8, 24, (24, 1, 1))
CUBE = RNG.normal(CLEAN, LEVELS).astype(np.float32)
PEAKS = 100 * np.exp(-((np.arange(24)[:, None, None] - 12 - 2 * blobs(96, 0.8)) ** 2) / 10)
SHIFTING = noisy(PEAKS, 1).astype(np.float32)


def test_it_finds_each_channels_noise_and_the_rank():
    found = find_components([np.moveaxis(CUBE, 0, 2)])
    assert_allclose(found.sigmas, LEVELS.ravel(), rtol=0.06)
    assert found.basis.shape == (24, 3)
    assert_allclose(found.basis.T @ found.basis, np.eye(3), atol=1e-5)


def test_it_gains_on_plane_by_plane_and_knows_its_error(caplog):
    with caplog.at_level(logging.INFO):
        apart = denoise(CUBE, channel_axis=0)
    assert "`across=0`" in caplog.text
    mean, deviation = denoise(CUBE, across=0, return_uncertainty=True)
    assert gain(CUBE, mean, CLEAN) > gain(CUBE, apart, CLEAN) + 3
    assert np.mean(np.abs(mean - CLEAN) < 1.645 * deviation) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("shared", [0, 6])
def test_unrelated_channels_lose_nothing(shared, caplog):
    unrelated = [
        PHOTO[top : top + 80, left : left + 80]
        for top, left in 80 * np.mgrid[:3, :3].reshape(2, -1).T
    ]
    clean = np.array([*unrelated, *CLEAN[:shared, :80, :80]])
    cube = noisy(clean, 20)
    with caplog.at_level(logging.INFO):
        apart = denoise(cube, channel_axis=0)
    assert "across" not in caplog.text
    assert (
        gain(cube[:9], denoise(cube, across=0)[:9], clean[:9])
        > gain(cube[:9], apart[:9], clean[:9]) - 0.3
    )


@pytest.mark.parametrize("width", [0.1, 1.5])
@pytest.mark.parametrize("is_scattered", [False, True])
def test_a_rare_spectrum_keeps_its_height(width, is_scattered):
    where = np.zeros(MAPS.shape[1:])
    where[40:44, 60:65] = 1
    where = (
        np.random.default_rng(1).permutation(where.ravel()).reshape(96, 96)
        if is_scattered
        else where
    )
    line = 5 * LEVELS * np.exp(-((np.arange(24) - 9)[:, None, None] ** 2) / (2 * width**2)) * where
    kept = denoise(CUBE + line, across=0) - CLEAN
    assert np.sum(kept * line) / np.sum(line**2) > 0.8


def test_a_peak_that_shifts_costs_less_than_its_many_components():
    """A projection keeps the noise of each component, and these are too rough to lose much more."""
    count = find_components([np.moveaxis(SHIFTING, 0, 2)]).basis.shape[1]
    mean, deviation = denoise(SHIFTING, across=0, return_uncertainty=True)
    assert rms(mean, PEAKS) ** 2 < 0.7 * count / len(PEAKS)
    assert np.mean(np.abs(mean - PEAKS) < 1.645 * deviation) == pytest.approx(0.9, abs=0.05)


def test_a_pixel_far_from_the_surface_of_the_others_is_kept():
    cube = SHIFTING.copy()
    cube[:, 30, 30] += cube[:, 60, 60] + 2 * cube[:, 10, 70]
    assert rms(denoise(cube, across=0)[:, 30, 30], cube[:, 30, 30]) < 2.5


@given(st.integers(0, 99))
@settings(max_examples=5)
def test_independent_components_follow_none(seed):
    spreads = [30, 9, 4, 2, 1.2]
    assert find_followers([np.random.default_rng(seed).normal(0, spreads, (40, 40, 5))]) is None


def test_counts_keep_their_light():
    counts = np.random.default_rng(0).poisson(CLEAN / 400).astype(np.uint8)
    result = denoise(counts, across=0)
    assert result.dtype == np.uint8
    assert_allclose(result.sum(axis=(1, 2)), counts.sum(axis=(1, 2)), rtol=0.02)
    assert gain(counts, denoise(counts, across=0, dtype="float32"), CLEAN / 400) > 14


@given(st.integers(1, 70), st.integers(1, 70), st.integers(0, 9))
def test_rounding_keeps_each_cells_sum(height, width, seed):
    values = np.random.default_rng(seed).uniform(0, 3, (height, width, 2))
    rounded = round_largest_first(values)
    assert np.abs(rounded - values).max() < 1
    assert np.abs((rounded - values)[:32, :32].sum(axis=(0, 1))).max() <= 0.5


def test_what_is_missing_or_flat_stays():
    cube = CUBE.copy()
    cube[:, :20], cube[7, 50, 50] = 0, np.inf
    cube[3], cube[4] = np.nan, 5
    result = denoise(cube, across=0)
    for part in (np.s_[3:5], np.s_[:, :20], np.s_[:, 50, 50]):
        assert_array_equal(result[part], cube[part])
    assert gain(cube[8:, 20:], result[8:, 20:], CLEAN[8:, 20:]) > 11


def test_the_other_options():
    whole = denoise(CUBE, across=0)
    assert_allclose(denoise(CUBE, across=0, strength=0.5), (CUBE + whole) / 2, atol=1e-3)
    assert_array_equal(denoise(CUBE, across=0, sigma=0), CUBE)
    assert_allclose(denoise(CUBE.transpose(1, 0, 2), across=1), whole.transpose(1, 0, 2), atol=1e-3)
    for keywords in ({"stripes": True}, {"sigma": np.ones((96, 96))}, {"channel_axis": 1}):
        with pytest.raises(OptionError, match="across"):
            denoise(CUBE, across=0, **keywords)


@pytest.mark.parametrize(("clean", "sigma"), [(CLEAN[:8], 15), (PEAKS[6:18], 1)])
def test_blocks_give_what_the_whole_does(clean, sigma, monkeypatch):
    monkeypatch.setattr("wpdenoise.pipeline.across._VALUES_OF_A_BLOCK", 1)
    cube = noisy(np.tile(clean[:, :40], (1, 1, 8)), sigma)
    lazy = denoise(da.from_array(cube, (3, 40, 100)), across=0, return_uncertainty=True)
    assert_allclose(da.compute(*lazy), denoise(cube, across=0, return_uncertainty=True), atol=0.02)


def test_a_files_axis_goes_with_another(cli):
    clean = np.stack([CLEAN[:8, :64, :64]] * 3)
    stack = noisy(clean, 15).astype(np.float32)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    assert "8 channels are denoised as" in cli("denoise in.tif out.tif --across c").err
    assert_allclose(tifffile.imread("out.tif"), denoise(stack, across=1), atol=1e-3)
    cli("denoise in.tif both.tif --across c --along z --uncertainty sd.tif")
    assert_allclose(tifffile.imread("both.tif"), denoise(stack, across=1, along=0), atol=1e-3)
    assert cli("denoise in.tif out.tif --across t").failed_with(1, "in.tif", "--across c or z")


def test_pages_samples_and_files_are_channels_too(cli):
    expected = denoise(CUBE, across=0)
    tifffile.imwrite("pages.tif", CUBE)
    tifffile.imwrite("bands.tif", np.moveaxis(CUBE, 0, 2), planarconfig="contig", photometric=1)
    tifffile.imwrite("named.tif", CUBE.astype("f4"), imagej=True, metadata={"axes": "CYX"})
    assert "--across c uses that" in cli("denoise named.tif out.tif").err
    assert "--across" not in cli("denoise pages.tif out.tif").err
    cli("denoise pages.tif out.tif --across pages")
    assert_allclose(tifffile.imread("out.tif"), expected, atol=1e-3)
    cli("denoise bands.tif out.tif --across c")
    assert_allclose(np.moveaxis(tifffile.imread("out.tif"), 2, 0), expected, atol=1e-3)
    Path("in").mkdir()
    for number, plane in enumerate(CUBE):
        np.save(f"in/{number}.npy", plane)
    assert cli("denoise in --out-dir out --across files").status == 0
    assert_allclose([np.load(f"out/{number}.npy") for number in range(24)], expected, atol=1e-3)


def test_a_store(cli):
    group, axes = zarr.create_group("in.zarr", zarr_format=2), [{"name": name} for name in "tczyx"]
    group.create_array("0", data=CUBE[None, :, None], chunks=(1, 5, 1, 64, 64))
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [{"path": "0"}]}]
    assert cli("denoise in.zarr out.zarr --across c --residual less.zarr").status == 0
    result, less = (zarr.open_array(f"{name}.zarr/0")[0, :, 0] for name in ("out", "less"))
    assert_allclose(result, denoise(CUBE, across=0), atol=1e-3)
    assert_allclose(result + less, CUBE, atol=1e-3)


def scan(sigma=5):
    """Return ``(volumes, slices, H, W)``. The first volume has detail of its own, as a b0 has."""
    weights = np.random.default_rng(0).uniform(0.3, 1, (24, 3))
    maps = np.array([[100 + 30 * blobs(48, 2, 3 * z + n) for z in range(2)] for n in range(3)])
    clean = np.tensordot(weights, maps, 1)
    clean[0] += 40 * blobs(48, 0.6)
    return clean, noisy(clean, sigma).astype(np.float32)


def through_nifti(cli, volumes, flags=""):
    nibabel.save(nibabel.Nifti1Image(volumes.T, np.eye(4)), "in.nii")
    run = cli("denoise in.nii out.nii --across t --json", flags)
    sigmas = [each["sigma"] for each in json.loads(run.out)["noise"]]
    return nibabel.load("out.nii").get_fdata().T, sigmas


def test_the_volumes_of_a_scan_have_one_noise(cli):
    clean, volumes = scan()
    result, sigmas = through_nifti(cli, volumes)
    assert sigmas == pytest.approx([5] * 24, rel=0.08)
    assert rms(result[0], clean[0]) < 5.2


@pytest.mark.parametrize("share", [0.016, 0.12])
def test_zeros_within_a_mask_neither_hide_the_brain_nor_lose_the_mask(cli, share):
    volumes, is_inside = scan()[1], np.hypot(*np.indices((48, 48)) - 24) < 20
    volumes[1:][np.random.default_rng(0).random(volumes[1:].shape) < share] = 0
    result = through_nifti(cli, volumes * is_inside)[0]
    assert not result[..., ~is_inside].any()
    assert np.mean((result != volumes).any(axis=0)[:, is_inside]) > 0.95


def test_a_marker_in_one_channel_stays():
    clean, cube = (each[:, 0] for each in scan())
    places = (3, 7, 20), (5, 30, 41), (9, 12, 40)
    cube[places] = -9999
    result = denoise(cube, across=0)
    assert_array_equal(result[places], -9999)
    assert gain(cube[1:3], result[1:3], clean[1:3]) > 6


def test_more_files_than_may_be_open(tmp_path):
    resource = pytest.importorskip("resource")
    for number, plane in enumerate(noisy(np.array([100 + 20 * blobs(32, 2)] * 80), 5)):
        tifffile.imwrite(tmp_path / f"{number}.tif", plane.astype(np.float32))
    command = ["denoise", ".", "--out-dir", "out", "--across", "files", "-q"]
    subprocess.run(
        [sys.executable, "-m", "wpdenoise", *command],
        cwd=tmp_path,
        check=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48)),
    )
    assert len(list((tmp_path / "out").iterdir())) == 80


def test_the_floor_of_magnitudes_leaves_the_air():
    clean = scan()[0] * (np.hypot(*np.indices((48, 48)) - 24) < 16)
    volumes = np.hypot(noisy(clean, 5), noisy(0 * clean, 5, 1))
    air = denoise(volumes, across=0, noise="rician")[clean == 0]
    assert air.mean() < 0.25 * volumes[clean == 0].mean()
