"""Every result carries a record, and nothing without one is replaced."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image

from tests.images import load, save, small_noisy
from tests.programs import needs, output_of
from tests.stores import files_of, write_store

WITH_RECORD = "png jpg tif webp avif heic jxl pgm fits fits.gz mrc nii nii.gz ome.tif"


@pytest.fixture
def grey(cli):
    save("secret.png", small_noisy(1))


@pytest.mark.parametrize("suffix", WITH_RECORD.split())
def test_a_result_says_how_it_was_made_and_may_be_made_again(cli, grey, suffix):
    save("mask.png", np.ones((40, 48), bool))
    for sigma in (9, 15):
        command = f"denoise secret.png out.{suffix} --sigma {sigma} --no-markers --mask mask.png"
        assert cli(command).status == 0
    data = Path(f"out.{suffix}").read_bytes()
    data = gzip.decompress(data) if suffix.endswith("gz") else data
    for words in (b"wpdenoise 0.2", b"--sigma 15", b"--no-markers", b"white"):
        assert words in data
    assert b"secret" not in data and b"mask.png" not in data


@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif", "heic", "jxl", "png", "tif", "ppm"])
def test_an_unchanged_file_keeps_its_pixels_and_gets_one_record(cli, suffix):
    save("clean.png", small_noisy())
    lossy = "" if suffix in ("png", "tif", "ppm") else "--quality 80"
    cli(f"denoise clean.png in.{suffix} --sigma 1", lossy)
    assert cli(f"denoise in.{suffix} out.{suffix} --sigma 0").status == 0
    data = Path(f"out.{suffix}").read_bytes()
    assert data.count(b"Denoised by wpdenoise") == data.count(b"--sigma 0") == 1
    for name in ("in", "out"):
        assert "not kept" not in cli(f"denoise {name}.{suffix} {name}.bmp --sigma 0").err
    assert np.array_equal(load("in.bmp"), load("out.bmp"))


@needs("exiftool")
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "fits"])
def test_exiftool_shows_the_record(cli, grey, suffix):
    cli(f"denoise secret.png out.{suffix} --sigma 9")
    assert b"Denoised by wpdenoise" in output_of("exiftool", "-a", f"out.{suffix}")


@pytest.mark.parametrize(
    "command",
    ["a.png b.png", "a.png new.png --residual b.png", "a.png new.png --compare b.png"],
)
def test_an_original_is_replaced_only_on_request(cli, command):
    for name in "ab":
        save(f"{name}.png", small_noisy())
    before = Path("b.png").read_bytes()
    for more in ("", "--dry-run"):
        assert cli("denoise", command, more).failed_with(1, "b.png", "no result", "--overwrite")
    assert Path("b.png").read_bytes() == before and not Path("new.png").exists()
    assert cli("denoise", command, "--overwrite").status == cli("denoise", command).status == 0


def test_a_batch_passes_over_an_original_and_goes_on(cli):
    for name in ("in/a.png", "in/b.png", "out/a.png"):
        save(name, small_noisy())
    assert "1 denoised, 1 failed" in cli("denoise in --out-dir out").err
    assert np.array_equal(load("out/a.png"), small_noisy())


def test_an_empty_file_and_a_format_without_a_record_are_replaced(cli, grey):
    Path("out.png").touch()
    np.save("out.npy", [1])
    assert cli("denoise secret.png out.png").status == cli("denoise secret.png out.npy").status == 0
    Path("photo").write_bytes(Path("secret.png").read_bytes())
    assert cli("denoise out.npy photo").failed_with(1, "no result")


def test_a_raw_store_is_replaced_only_on_request(cli):
    for name in ("well1.zarr", "well2.zarr"):
        write_store(name, small_noisy(1)[None])
    before, command = files_of("well2.zarr"), "denoise well1.zarr well2.zarr --sigma 9"
    assert cli(command).failed_with(1, "well2.zarr", "no result")
    assert files_of("well2.zarr") == before
    assert cli(command, "--overwrite").status == cli(command).status == 0
    assert "--sigma 9" in zarr.open_group("well2.zarr", mode="r").attrs["wpdenoise"]


def test_the_other_commands_replace_no_original(cli, grey):
    save("in/a.png", small_noisy(1))
    assert cli("tree in/a.png --plot secret.png").failed_with(1, "secret.png", "no result")
    assert cli("train-means in -o secret.png").failed_with(1, "secret.png", "no prior")
    assert [cli("tree in/a.png --plot tree.png").status for _ in range(2)] == [0, 0]


def test_a_preview_is_no_finished_result(cli):
    save("in/a.jpg", small_noisy())
    cli("denoise in --out-dir out --crop 0,0,16,16")
    assert "1 denoised" in cli("denoise in --out-dir out --skip-existing").err
    assert Image.open("out/a.jpg").size == (48, 40)
    assert "1 skipped" in cli("denoise in --out-dir out --skip-existing").err


def test_a_batch_copies_the_side_cars_of_bids(cli):
    own = ["sub-1/dwi/sub-1_dwi.json", "sub-1/dwi/sub-1_dwi.bval", "sub-1/dwi/sub-1_events.tsv"]
    inherited, foreign = ["dwi.bvec", "dataset_description.json"], ["sub-1/dwi/sub-2_dwi.json"]
    save("in/sub-1/dwi/sub-1_dwi.ome.tif", small_noisy(1))
    for name in own + inherited + foreign:
        Path("in", name).write_text(name)
    assert "passed over" not in cli("denoise in --out-dir out -r --sigma 9").err
    assert [Path("out", name).read_text() for name in own + inherited] == own + inherited
    assert not Path("out", foreign[0]).exists()
    Path("out", own[0]).write_text("edited")
    assert "is left" in cli("denoise in --out-dir out -r --sigma 9").err
    assert Path("out", own[0]).read_text() == "edited"
