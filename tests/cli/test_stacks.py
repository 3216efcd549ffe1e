"""``--along`` on a file's axes and on a batch's files, and stacks that stay on disk."""

import json
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import assert_same_result, eight_bit, film, load, noisy, save
from wpdenoise import denoise
from wpdenoise.io.tiff import writer

STACK = noisy(100 + film(5, 32, 40), 20).astype(np.uint16)
HYPER = noisy(100 + film(12, 24, 24), 20).astype(np.uint16).reshape(2, 3, 2, 24, 24)


def write(name, stack=STACK):
    if name.endswith(".tif"):
        tifffile.imwrite(name, stack, photometric="minisblack", metadata=None, compression="zlib")
    elif name.endswith(".fits"):
        fits.PrimaryHDU(stack).writeto(name, checksum=True)
    else:
        (np.save if name.endswith(".npy") else mrcfile.write)(name, stack)


def read(name):
    readers = {
        ".tif": tifffile.imread,
        ".npy": np.load,
        ".fits": fits.getdata,
        ".mrc": mrcfile.read,
    }
    return readers[Path(name).suffix](name)


@pytest.mark.parametrize(
    ("source", "axis", "target"),
    [("tif", "pages", "fits"), ("npy", "pages", "tif"), ("fits", "z", "mrc"), ("mrc", "z", "npy")],
)
def test_stacks_go_through_the_disk_with_their_maps(cli, monkeypatch, source, axis, target):
    monkeypatch.setattr("wpdenoise.common.spill.MOST_IN_MEMORY", 0)
    write(f"in.{source}")
    maps = f"--uncertainty u.{target} --residual r.{source} --compare c.png"
    record = json.loads(cli(f"denoise in.{source} out.{target} --along {axis} --json", maps).out)
    assert len(record["noise"]) == 1
    expected, spread = denoise(STACK, along=0, return_uncertainty=True)
    assert_same_result(read(f"out.{target}"), expected)
    assert_allclose(read(f"u.{target}"), spread)
    assert_array_equal(read(f"r.{source}"), STACK - expected.astype(float))
    assert len(list(Path().iterdir())) == 5
    assert cli(f"denoise in.{source} out.{source}").err.count(f"--along {axis}") == 1


@pytest.mark.parametrize(
    ("flavour", "order"), [("imagej", "TZCYX"), ("ome", "CTZYX"), ("shaped", "ZCTYX")]
)
@pytest.mark.parametrize("axis", "zt")
def test_axes_come_from_the_file_and_channels_never_mix(cli, flavour, order, axis):
    stack = HYPER.transpose(["TZCYX".index(name) for name in order])
    tifffile.imwrite(
        "in.tif", stack, photometric="minisblack", metadata={"axes": order}, **{flavour: True}
    )
    record = json.loads(cli("denoise in.tif out.tif --json --sigma 20 --along", axis).out)
    assert len(record["noise"]) == 2
    expected = denoise(stack, sigma=20, along=order.index(axis.upper()))
    assert_allclose(tifffile.imread("out.tif"), expected, atol=1)
    assert cli("denoise in.tif no.tif --along pages").failed_with(1, "in.tif", "z or t")


def test_an_axis_that_is_not_there(cli):
    write("plain.tif")
    write("volume.mrc")
    write("unnamed.npy", HYPER)
    fits.PrimaryHDU(STACK, fits.Header({"CTYPE3": "TIME"})).writeto("time.fits")
    tifffile.imwrite("channels.tif", STACK, imagej=True, metadata={"axes": "CYX"})
    save("one.png", STACK[0])
    tifffile.imwrite("mixed.tif", STACK[0])
    tifffile.imwrite("mixed.tif", STACK[0, :9], append=True)
    for name, axis, advice in [
        ("plain.tif", "z", "--along pages"),
        ("volume.mrc", "t", "--along z"),
        ("time.fits", "z", "--along t"),
        ("unnamed.npy", "pages", "without names"),
        ("channels.tif", "pages", "channels"),
        ("one.png", "t", "single image"),
        ("mixed.tif", "pages", "40x32 uint16 and 40x9"),
    ]:
        assert cli("denoise", name, "out.tif --along", axis).failed_with(1, name, advice)
    assert not Path("out.tif").exists()


@pytest.mark.parametrize("name", ["in.tif", "in.npy", "in.fits", "in.mrc"])
def test_the_pixel_limit_guards_what_is_held(cli, name):
    write(name)
    assert cli("denoise", name, name, "--overwrite --max-pixels 1280").status == 0
    assert_same_result(read(name), denoise(STACK))
    assert cli("denoise", name, "out.tif --max-pixels 1279").failed_with(1, "--max-pixels")
    assert cli("denoise", name, "out.tif --max-pixels 6000 --along pages").failed_with(1, name)


def test_damage_half_way_leaves_the_old_output(cli):
    write("in.tif")
    with tifffile.TiffFile("in.tif") as tiff, open("in.tif", "r+b") as file:
        file.seek(tiff.pages[3].dataoffsets[0])
        file.write(bytes(50))
    Path("out.tif").write_text("old")
    assert cli("denoise in.tif out.tif --overwrite").failed_with(1, "in.tif", "damaged")
    assert Path("out.tif").read_text() == "old"


@pytest.mark.parametrize("is_imagej", [False, True])
def test_past_the_classic_limit(cli, monkeypatch, is_imagej):
    """ImageJ reads no BigTIFF, and takes a long stack from behind its first page."""
    monkeypatch.setattr(writer, "_CLASSIC_LIMIT", 1000)
    tifffile.imwrite("in.tif", STACK, imagej=is_imagej, metadata={"axes": "ZYX"})
    cli("denoise in.tif out.tif --sigma 0")
    with tifffile.TiffFile("out.tif") as tiff:
        assert (tiff.is_bigtiff, len(tiff.pages)) == ((False, 1) if is_imagej else (True, 5))
        assert_array_equal(tiff.asarray(), STACK)
    cli("denoise out.tif again.tif --along z")
    assert_same_result(tifffile.imread("again.tif"), denoise(STACK, along=0))


@pytest.fixture
def frames(cli):
    stack = eight_bit(noisy(film(5, 32, 40), 20))
    names = [f"f{number}.png" for number in (1, 2, 10, 11, 100)]
    for name, frame in zip(names, stack):
        save(f"in/{name}", frame)
    return names, denoise(stack, along=0)


def test_files_are_frames_in_natural_order(cli, frames):
    names, expected = frames
    Path("in/f5.png").write_text("no picture")
    run = cli("denoise in --out-dir out --along files --uncertainty u --json")
    records = [json.loads(line) for line in run.out.splitlines()]
    assert (run.status, [each["status"] for each in records]) == (1, ["failed"] + ["ok"] * 5)
    assert len({str(each["noise"]) for each in records[1:]}) == 1
    assert_same_result([load(f"out/{name}") for name in names], expected)
    assert tifffile.imread("u/f10.tif").min() > 0


def test_finished_and_replaced_frames_are_still_neighbours(cli, frames):
    names, expected = frames
    for name in names[:3]:
        save(f"out/{name}", expected[0])
    assert cli("denoise in --out-dir out --along files --skip-existing").status == 0
    assert_same_result([load(f"out/{name}") for name in names[2:]], expected[[0, 3, 4]])
    assert cli("denoise in --out-dir in --along files --overwrite -j 1").status == 0
    assert_same_result([load(f"in/{name}") for name in names], expected)


def test_a_frame_of_another_size_is_told_before_any_work(cli, frames):
    save("in/f999.png", frames[1][0, :20])
    assert cli("denoise in --out-dir out --along files").failed_with(
        1, "f999.png", "40x20", "40x32"
    )
    assert not list(Path("out").iterdir())
