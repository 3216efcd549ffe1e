"""Every route to the denoiser finds the same, and says the same."""

import json
import logging
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import ROOT, colour_photo, gain, grey_photo, noisy, save, small_noisy
from tests.stores import write_store
from wpdenoise import (
    ImageError,
    OptionError,
    denoise,
    denoise_file,
    estimate_noise,
    tree_posterior,
)
from wpdenoise.cli.console import as_flags


def enlarged():
    return noisy(100 + grey_photo(48, 48), 15).repeat(2, 0).repeat(2, 1)


def mosaic():
    rgb = colour_photo(96, 96) * [0.5, 1, 0.3]
    return noisy(100 + np.choose(np.tile([[0, 1], [1, 2]], (48, 48)), rgb.transpose(2, 0, 1)), 8)


def hot():
    plane = noisy(100 + grey_photo(96, 96), 4)
    plane[tuple(np.random.default_rng(0).integers(96, size=(2, 20)))] = 4000
    return plane


@pytest.mark.parametrize(
    ("scene", "taken_for", "word"),
    [
        (enlarged, ["repeated"], "repeated"),
        (mosaic, ["mosaic"], "mosaic"),
        (hot, ["markers"], "hot pixels"),
    ],
)
def test_all_routes_agree(cli, caplog, scene, taken_for, word):
    plane = scene().astype(np.uint16)
    tifffile.imwrite("in.tif", plane)
    write_store("in.zarr", plane, "yx")
    commands = "denoise in.tif o.tif", "denoise in.zarr o.zarr", "noise in.tif", "noise in.zarr"
    first, *others = (json.loads(cli(command, "--json").out) for command in commands)
    assert first["taken_for"] == taken_for
    assert word in first["notices"][-1]
    for other in others:
        assert (other["taken_for"], other["notices"]) == (taken_for, first["notices"])
        assert [each["sigma"] for each in other["noise"]] == [n["sigma"] for n in first["noise"]]
    caplog.set_level(logging.INFO, "wpdenoise")
    for function, image in [(denoise, plane), (denoise, da.array(plane)), (tree_posterior, plane)]:
        caplog.clear()
        result = function(image)
        assert list(map(as_flags, caplog.messages)) == first["notices"]
        assert not any("--" in message for message in caplog.messages)
        if function is denoise:
            assert_array_equal(result, tifffile.imread("o.tif"))


def test_the_noise_is_estimated_after_the_repairs(cli):
    tifffile.imwrite("in.tif", hot())
    record = json.loads(cli("noise in.tif --hot-pixels --json").out)
    assert record["notices"] == ["found 20 hot or dead pixels"]
    expected = estimate_noise(hot(), hot_pixels=True).sigma
    assert record["noise"][0]["sigma"] == pytest.approx(expected, rel=1e-5)


def test_the_function_writes_what_the_command_writes(cli):
    source = ROOT / "sample_images/noisy/coffee.jpg"
    run = cli("denoise", source, "a.jpg --effort fast --residual a.tif --json")
    report = denoise_file(str(source), Path("b.jpg"), effort="fast", residual="b.tif")
    for suffix in (".jpg", ".tif"):
        assert Path("a" + suffix).read_bytes() == Path("b" + suffix).read_bytes()
    record = json.loads(run.out)
    assert record.keys() == vars(report).keys()
    assert record["noise"][0]["sigma"] == pytest.approx(report.noise[0].sigma, rel=1e-5)


def test_messages_in_python_name_keywords(cli):
    save("in.png", small_noisy())
    with pytest.raises(ImageError, match="denoise_file"):
        denoise("in.png")
    with pytest.raises(OptionError, match="`overwrite=True`"):
        denoise_file("in.png", "in.png")
    with pytest.raises(ImageError, match=r"^in\.png: .*`max_pixels`"):
        denoise_file("in.png", "out.png", max_pixels=10)


def test_a_masked_array_keeps_its_mask_and_its_fill_values():
    clean, hidden = grey_photo(96, 96), np.zeros((96, 96), bool)
    hidden[:, 60:] = True
    image = np.ma.masked_array(np.where(hidden, -9999, noisy(clean, 15)), hidden, fill_value=-9999)
    result = denoise(image)
    assert_array_equal(result.mask, hidden)
    assert_array_equal(result.data[hidden], result.fill_value)
    assert gain(image[:, :60], result[:, :60], clean[:, :60]) > 5


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_data_array_comes_back_as_one(is_lazy):
    values = small_noisy().transpose(2, 0, 1)
    image = xarray.DataArray(values, {"band": [*"rgb"]}, ("band", "y", "x"), "scene", {"unit": "K"})
    result = denoise(image.chunk(16) if is_lazy else image, channel_axis=0)
    assert isinstance(result.data, da.Array) == is_lazy
    assert_allclose(result, denoise(values, channel_axis=0))
    assert result.copy(data=values).identical(image)
