from io import StringIO
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from tests.images import assert_same_result, noisy, rms, save, small_noisy
from wpdenoise import denoise


def volume(*shape, dtype="f4"):
    return noisy(np.full((*shape, 32, 40), 100), 6).astype(dtype)


@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "f2", "f4", ">i2"])
@pytest.mark.parametrize("shape", [(), (3,)])
def test_the_headers_and_the_type_are_kept(cli, dtype, shape):
    with mrcfile.new("in.mrc", volume(*shape, dtype=dtype)) as file:
        file.voxel_size, file.header.origin, file.header.exttyp = (1.5, 1.5, 4), (1, 2, 3), b"SERI"
        file.set_extended_header(np.frombuffer(b"tilt -60", "V1"))
    cli("denoise in.mrc out.mrc --sigma 6")
    with mrcfile.open("out.mrc") as after:
        assert (after.voxel_size.item(), after.header.origin.item()) == ((1.5, 1.5, 4), (1, 2, 3))
        assert after.extended_header.tobytes() == b"tilt -60"
        assert "wpdenoise" in after.get_labels()[1]
        assert after.data.dtype == dtype
        assert_same_result(after.data, denoise(volume(*shape, dtype=dtype), sigma=6))
        assert after.header.rms == pytest.approx(after.data.std(dtype=float), rel=1e-4)
    assert "the MRC header" in cli("denoise in.mrc out.tif --sigma 0").err
    assert_array_equal(tifffile.imread("out.tif"), volume(*shape, dtype=dtype))


def test_imods_unsigned_bytes_in_a_file_without_a_mark(cli):
    mrcfile.write("whole.mrc", (volume() + 28).astype("u1").view("i1"))
    data = bytearray(Path("whole.mrc").read_bytes())
    data[152:160], data[208:216] = b"IMOD" + bytes(4), bytes(8)
    Path("in.st").write_bytes(data)
    cli("denoise in.st out.st --sigma 6")
    assert rms(np.fromfile("out.st", "u1", offset=1024), 127.5) < 1.5


def test_from_other_formats(cli):
    tifffile.imwrite("in.tif", volume(5, dtype="f8"))
    assert "stored as float32" in cli("denoise in.tif out.mrc --sigma 0").err
    assert mrcfile.validate("out.mrc", StringIO())
    assert_array_equal(mrcfile.read("out.mrc"), volume(5))
    save("in.png", small_noisy())
    assert cli("denoise in.png out.mrc").failed_with(1, "3 channels", "TIFF")


def test_the_headers_range_tells_unsigned_bytes(cli):
    values = volume(2, dtype="u1") + np.uint8(28)
    with mrcfile.new("in.mrc", values.view("i1")) as file:
        file.header.dmin, file.header.dmax = values.min(), values.max()
    assert "unsigned" in cli("denoise in.mrc out.mrc --sigma 6").err
    with mrcfile.open("out.mrc") as after:
        assert_same_result(after.data.view("u1"), denoise(values, sigma=6))
        assert after.header.dmax == after.data.view("u1").max()


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize("shape", [(), (3,)])
def test_the_voxel_size_passes_through_tiff(cli, name, shape):
    mrcfile.write("in.mrc", volume(*shape), voxel_size=(1.25, 1.5, 4))
    cli("denoise in.mrc --sigma 0", name)
    with tifffile.TiffFile(name) as tiff:
        assert_array_equal(tiff.asarray(), volume(*shape))
        if tiff.is_ome:
            assert 'PhysicalSizeZ="0.0004"' in tiff.ome_metadata
        else:
            assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["spacing"]) == ("nm", 0.4)
            assert tiff.pages[0].resolution == pytest.approx((8, 1 / 0.15))
    cli("denoise --sigma 0", name, "out.mrc --residual r.mrc")
    for result in ("out.mrc", "r.mrc"):
        with mrcfile.open(result) as after:
            assert after.voxel_size.item() == pytest.approx((1.25, 1.5, 4))
