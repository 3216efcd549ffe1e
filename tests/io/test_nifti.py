"""NIfTI, written and read back by nibabel's images, which wpdenoise does not use."""

import gzip
import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import assert_same_result, blobs, gain, noisy
from wpdenoise import denoise
from wpdenoise.io.rescaling import Rescaling

AFFINE = np.array([[0, -1.0, 0, 30], [1, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
CLEAN = 500 + 100 * np.dstack([blobs(64, 4)[:56] + z / 20 for z in range(5)])
VOLUME = np.rint(noisy(CLEAN, 30)).astype(np.int16)


def save(name, values, affine=AFFINE, kind=nibabel.Nifti1Image, dtype=None, order="<"):
    header = kind.header_class(endianness=order)
    header.set_data_dtype(dtype or values.dtype)
    image = kind(values, affine, header)
    image.set_qform(affine, 1)
    image.set_sform(affine, 4)
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 1500
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    nibabel.save(image, name)


def assert_unchanged(name, original):
    """All is the same to the byte, but for the records, which move the voxels back."""
    after, before = nibabel.load(name), nibabel.load(original)
    assert after.header.binaryblock == before.header.binaryblock
    assert (after.dataobj.slope, after.dataobj.inter) == (
        before.dataobj.slope,
        before.dataobj.inter,
    )
    assert after.dataobj.get_unscaled().tobytes() == before.dataobj.get_unscaled().tobytes()
    kept, *records = (each.content for each in after.header.extensions)
    assert kept == b"kept" and {each[:21] for each in records} == {b"Denoised by wpdenoise"}


def values_in(name):
    return nibabel.load(name).get_fdata()


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("steps", [(1, 1, 1), (4, 1, 1), (1, 4, 1)])
@pytest.mark.parametrize("dtype", ["int16", "uint8", "float32"])
def test_without_noise_the_file_is_the_same(cli, kind, order, steps, dtype):
    values = noisy(np.zeros((7, 6, 5, 2, 3)), 50) + 9000  # integers need a slope and an intercept
    save("in.nii", values, np.diag([*steps, 1]), kind, dtype, order)
    assert cli("denoise in.nii out.nii.gz --sigma 0").status == 0
    assert cli("denoise out.nii.gz out.nii --sigma 0").status == 0
    assert_unchanged("out.nii", "in.nii")


@given(st.floats(1e-6, 1e6), st.floats(-1e7, 1e7), st.sampled_from(["i2", "u2", "u1", "i4"]))
def test_every_stored_number_comes_back(slope, intercept, dtype):
    ends, line = np.iinfo(dtype), Rescaling(slope, intercept)
    stored = np.linspace(ends.min, ends.max, 999).astype(dtype)
    values = line.applied(stored).astype(line.type_for(stored.dtype))
    assert_array_equal(line.undone(values, stored.dtype), stored)


@pytest.mark.parametrize("axis", range(3))
def test_slices_lie_in_the_plane_of_the_finest_spacing(cli, axis):
    volume = np.moveaxis(VOLUME, 2, axis)
    save("in.nii", volume, np.diag([*np.where(np.arange(3) == axis, 3, 1), 1]))
    cli("denoise in.nii out.nii --sigma 30")
    expected = np.moveaxis(denoise(VOLUME.T, sigma=30).T, 2, axis)
    assert np.abs(values_in("out.nii") - expected).max() <= 1


def test_a_volume_has_one_noise_and_its_neighbours_help(cli):
    save("in.nii.gz", np.stack([VOLUME, noisy(CLEAN, 30, 1), noisy(CLEAN, 30, 2)], 3), dtype="i2")
    (found,) = json.loads(cli("denoise in.nii.gz alone.nii --json").out)["noise"]
    assert found["sigma"] == pytest.approx(30, rel=0.1)  # in the units that a viewer shows
    gains = {}
    for name in ("alone", "z", "t"):
        if name != "alone":
            cli(f"denoise in.nii.gz {name}.nii --along {name}")
        gains[name] = gain(VOLUME, values_in(f"{name}.nii")[..., 0], CLEAN)
    assert min(gains["z"], gains["t"]) > gains["alone"] + 1 > 8


def test_floats_and_maps_lie_where_the_volume_does(cli):
    save("in.nii.gz", VOLUME / 7, dtype="i2")
    cli("denoise in.nii.gz --out-dir out --dtype float32 --residual less --uncertainty sd")
    images = [nibabel.load(f"{folder}/in.nii.gz") for folder in ("out", "less", "sd")]
    for image in images:
        assert image.get_data_dtype() == np.float32
        assert_allclose(image.affine, AFFINE)
        assert image.header.extensions[0].get_content() == b"kept"
    assert_allclose(
        images[0].get_fdata() + images[1].get_fdata(), values_in("in.nii.gz"), atol=1e-3
    )


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_zeros_outside_a_mask_stay_and_have_no_say(cli, dtype):
    inside = np.broadcast_to(blobs(64, 5, 1)[:56, :, None] > -0.2, VOLUME.shape)
    save("in.nii", np.where(inside, VOLUME, 0).astype(dtype))
    assert "outside a mask" in cli("denoise in.nii out.nii --along z").err
    result = values_in("out.nii")
    assert_array_equal(result != 0, inside)
    assert gain(VOLUME[inside], result[inside], CLEAN[inside]) > 7
    assert "outside a mask" not in cli("denoise in.nii out.nii --no-markers").err


@pytest.mark.parametrize("light", [0.05, 1.5])
def test_zeros_among_noise_are_no_mask(cli, light):
    save("in.nii", np.random.default_rng(0).poisson(light * CLEAN / 500).astype("i2"))
    assert "outside a mask" not in cli("denoise in.nii out.nii").err


@pytest.mark.parametrize("flags", ["", "--along z", "--noise rician", "--sigma 2 --hot-pixels"])
def test_labels_come_back_unchanged(cli, flags):
    save("in.nii", np.digitize(CLEAN, [400, 470, 540, 600]).astype("f4"))
    assert "taken for labels" in cli("denoise in.nii out.nii", flags).err
    assert_unchanged("out.nii", "in.nii")


def test_colours_are_kept(cli):
    colours = np.random.default_rng(0).integers(256, size=(9, 8, 2, 3), dtype="u1")
    save("in.nii", colours.view([(name, "u1") for name in "RGB"])[..., 0])
    cli("denoise in.nii out.nii --sigma 0")
    assert_unchanged("out.nii", "in.nii")


def test_the_steps_go_to_ome_and_back(cli):
    save("in.nii", np.stack([VOLUME, VOLUME[::-1]], 3))
    assert "orientation" in cli("denoise in.nii out.ome.tif --sigma 0").err
    assert_array_equal(tifffile.imread("out.ome.tif"), values_in("in.nii").T)
    cli("denoise out.ome.tif back.nii --sigma 0")
    assert_array_equal(values_in("back.nii"), values_in("in.nii"))
    assert nibabel.load("back.nii").header.get_zooms()[:3] == (1, 1, 3)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_damaged_files_get_one_line(cli, pack):
    save("in.nii", VOLUME)
    whole = Path("in.nii").read_bytes()
    huge = whole[:40] + np.array([4] + [30000] * 4, "<i2").tobytes() + whole[50:]
    for content in (whole[:-9], whole[:200], huge):
        Path("bad.nii").write_bytes(pack(content))
        assert cli("denoise bad.nii out.nii").failed_with(1, "bad.nii")
    assert not Path("out.nii").exists()


def test_a_volumes_own_profile_gives_the_same_voxels(cli):
    save("in.nii", VOLUME)
    Path("profile.json").write_text(cli("noise in.nii --json").out)
    cli("denoise in.nii plain.nii")
    cli("denoise in.nii out.nii --noise profile.json")
    assert_same_result(values_in("out.nii"), values_in("plain.nii"))


def _ball():
    ball = np.linalg.norm(np.moveaxis(np.indices((64, 64, 160)), 0, 3) - (30, 30, 21), axis=3) < 4.9
    return 3 * ball.astype("i2")


def _tissues():
    """Three classes, in folds that are about three voxels thick."""
    folds = np.dstack([blobs(64, 1.3, seed) for seed in range(5)])
    return np.digitize(folds, [-1.2, -0.3, 0.5]).astype("u1")


def _atlas():
    """A thousand regions, each a few voxels wide."""
    seeds = np.random.default_rng(0).uniform(0, (40, 40, 12), (1000, 3))
    places = np.indices((40, 40, 12)).reshape(3, -1).T
    nearest = np.argmin(np.sum(seeds**2, axis=1) - 2 * places @ seeds.T, axis=1)
    return nearest.reshape(40, 40, 12).astype("i2")


@pytest.mark.parametrize("draw", [_ball, _tissues, _atlas])
@pytest.mark.parametrize("flags", ["--sigma 10", "--along z --noise rician"])
def test_small_and_thin_labels_are_kept(cli, draw, flags):
    save("in.nii", draw())
    assert cli("denoise in.nii out.nii", flags).status == 0
    assert_unchanged("out.nii", "in.nii")


@pytest.mark.parametrize("flags", ["", "--along t", "--across t"])
def test_labels_among_images_are_kept(cli, flags):
    images = [np.rint(noisy(CLEAN, 30, seed)) for seed in range(3)]
    labels = np.digitize(CLEAN, [400, 470, 540, 600])
    save("in.nii", np.stack([*images, labels], axis=3).astype("i2"))
    assert cli("denoise in.nii out.nii", flags).status == 0
    assert_array_equal(values_in("out.nii")[..., 3], labels)
    assert gain(images[0], values_in("out.nii")[..., 0], CLEAN) > 4


@pytest.mark.parametrize("light", [0.2, 1, 4])
def test_few_photons_are_no_labels(cli, light):
    save("in.nii", np.random.default_rng(0).poisson(light * CLEAN / 500).astype("i2"))
    assert "labels" not in cli("noise in.nii").out


@pytest.mark.parametrize("intent", ["vector", "displacement vector", 2006])
def test_vectors_and_warps_are_kept(cli, intent):
    image = nibabel.Nifti1Image(noisy(np.zeros((32, 32, 3, 1, 3)), 2).astype("f4"), AFFINE)
    image.header["intent_code"] = nibabel.nifti1.intent_codes.code[intent]
    nibabel.save(image, "in.nii")
    assert "vectors or a warp" in cli("denoise in.nii out.nii").err
    assert_array_equal(values_in("out.nii"), values_in("in.nii"))


def test_spare_bits_in_the_units_are_no_damage(cli):
    image = nibabel.Nifti1Image(VOLUME, AFFINE)
    image.header["xyzt_units"] = 0xC0 | 2 | 8
    nibabel.save(image, "in.nii")
    assert cli("denoise in.nii out.nii --sigma 0").status == 0
    assert nibabel.load("out.nii").header["xyzt_units"] == 0xCA


def test_a_map_has_no_range_for_display(cli):
    image = nibabel.Nifti1Image(VOLUME, AFFINE)
    image.header["cal_min"], image.header["cal_max"] = 200, 800
    nibabel.save(image, "in.nii")
    cli("denoise in.nii out.nii --sigma 30 --uncertainty sd.nii")
    assert [nibabel.load(name).header["cal_max"] for name in ("out.nii", "sd.nii")] == [800, 0]


def test_dark_tissue_within_a_mask_is_not_taken_for_air(cli):
    radius = np.hypot(*np.indices((96, 96)) - 48)[..., None].repeat(4, axis=2)
    brain = np.where(radius < 20, 35, 110 + 8 * blobs(96, 3)[..., None])
    scan = np.hypot(noisy(brain, 6), noisy(0 * brain, 6, 1)) * (radius < 42)
    save("in.nii", scan.astype("f4"))
    cli("denoise in.nii out.nii --noise rician")
    result, is_inside = values_in("out.nii"), radius < 42
    assert result[radius < 17].mean() == pytest.approx(35, abs=0.5)
    assert gain(scan[is_inside], result[is_inside], brain[is_inside]) > 3
