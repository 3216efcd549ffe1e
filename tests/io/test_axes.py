"""A stack's axes mean the same in the format that it is converted to."""

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal

from tests.images import blobs, noisy

# Times, slices and channels.
STACK = np.random.default_rng(0).integers(1000, size=(4, 3, 2, 8, 10), dtype="u2")


@pytest.fixture
def hyperstack(cli):
    told = {"axes": "TZCYX", "unit": "um", "spacing": 2, "finterval": 0.5, "min": 5, "max": 900}
    tifffile.imwrite("in.tif", STACK, imagej=True, resolution=(4, 4), metadata=told)


def test_channels_are_no_slices_in_nifti_and_come_back(cli, hyperstack):
    cli("denoise in.tif out.nii --sigma 0 --residual removed.nii")
    image = nibabel.load("out.nii")
    assert_array_equal(image.dataobj, STACK.transpose(4, 3, 1, 0, 2))
    assert image.header.get_zooms()[2:4] == pytest.approx((0.002, 0.5))
    assert nibabel.load("removed.nii").shape == image.shape
    cli("denoise out.nii back.tif --sigma 0")
    with tifffile.TiffFile("back.tif") as back:
        assert (back.series[0].axes, back.imagej_metadata["finterval"]) == ("TZCYX", 0.5)
        assert_array_equal(back.asarray(), STACK)


def test_arrays_get_the_stacks_shape_and_mrc_whole_volumes(cli, hyperstack):
    for suffix in ("npy", "fits", "mrc"):
        cli(f"denoise in.tif out.{suffix} --sigma 0")
    assert_array_equal(np.load("out.npy"), STACK)
    assert_array_equal(fits.getdata("out.fits"), STACK)
    assert_array_equal(mrcfile.read("out.mrc"), np.moveaxis(STACK, 2, 0).reshape(8, 3, 8, 10))


def test_a_map_has_no_range_for_display(cli, hyperstack):
    cli("denoise in.tif out.tif --sigma 0 --uncertainty sd.tif")
    with tifffile.TiffFile("sd.tif") as spread:
        assert spread.series[0].axes == "TZCYX" and "max" not in spread.imagej_metadata


def test_zeros_outside_a_mask_stay_zeros(cli):
    brain = np.rint(noisy(500 + 100 * blobs(64, 4), 30)) * (np.arange(64) > 20)
    nibabel.save(nibabel.Nifti1Image(np.dstack([brain] * 2).astype("i2"), np.eye(4)), "in.nii")
    assert "outside a mask" in cli("denoise in.nii out.fits").err
    assert "BLANK" not in fits.getheader("out.fits")
    assert not fits.getdata("out.fits")[:, :20].any()
