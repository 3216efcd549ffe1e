"""OME-Zarr, read back by two other libraries."""

import json
import shutil
from pathlib import Path

import ngff_zarr
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from ome_zarr_models import open_ome_zarr

from tests.images import assert_same_result, film, gain, noisy, ribbon, save, small_noisy
from tests.stores import files_of, levels, write_bare, write_store
from wpdenoise import denoise
from wpdenoise.common.grids import blocks_from
from wpdenoise.files import store_tasks
from wpdenoise.files.cluster import Workers
from wpdenoise.io.ome_zarr import pyramid
from wpdenoise.io.ome_zarr.reader import Level

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
LONG = noisy(100 + ribbon(2400, 24), 15).astype(np.uint16)[None]
SMALL = LONG[..., :40]


@pytest.mark.parametrize(("version", "options"), [("0.4", {}), ("0.5", {"chunks_per_shard": 2})])
def test_all_is_kept_and_the_pyramid_rebuilt(cli, version, options):
    write_store("in.zarr", LONG, version=version, **options)
    run = cli("denoise in.zarr/ out.zarr --sigma 15 --uncertainty u.zarr --residual r.zarr")
    assert run.status == 0, run.err
    expected, spread = denoise(LONG, sigma=15, return_uncertainty=True)
    full, half = levels("out.zarr")
    assert_allclose(full, expected, atol=1)
    assert np.mean(full != expected) < 1e-3
    assert_allclose(half, full.reshape(1, 12, 2, 1200, 2).mean(axis=(2, 4)), atol=0.5)
    assert_allclose(levels("u.zarr")[0], spread, atol=0.01)
    assert_array_equal(levels("r.zarr")[0], LONG - full.astype(float))
    before, after = files_of("in.zarr"), files_of("out.zarr")
    assert [path.name for path in before.keys() ^ after.keys()] == [".wpdenoise-hashes.json"]
    changed = {path for path in before if before[path] != after[path] and path.parent.parts}
    assert all(path.name.isdecimal() and path.parts[0] != "labels" for path in changed)
    for name in ("out.zarr", "u.zarr"):
        assert ngff_zarr.from_ngff_zarr(name, validate=True).metadata.type == "mean"
        assert (
            open_ome_zarr(zarr.open_group(name, mode="r", use_consolidated=False)).ome_zarr_version
            == version
        )
    assert sorted(path.name for path in Path().iterdir()) == [
        "in.zarr",
        "out.zarr",
        "r.zarr",
        "u.zarr",
    ]


def test_along_with_a_model_per_channel_as_floats(cli):
    clean = np.array([100 + film(4, 48, 48), 2000 + 20 * film(4, 48, 48)])
    seen = (clean + (noisy(0 * clean, 1).T * [20, 400]).T).astype(np.uint16)
    write_store("in.zarr", seen, "czyx", (2, 3, 32, 32), "0.5")
    assert cli("denoise in.zarr out.zarr").err.count("--along z") == 1
    assert cli("denoise in.zarr no.zarr --along t").failed_with(1, "in.zarr", "--along z")
    record = json.loads(cli("denoise in.zarr out.zarr --along z --dtype float32 --json").out)
    assert [each["sigma"] for each in record["noise"]] == pytest.approx([20, 400], rel=0.1)
    assert levels("out.zarr")[1].dtype == np.float32
    assert_allclose(levels("out.zarr")[0], denoise(seen, along=1, dtype="float32"), rtol=1e-4)
    assert json.loads(cli("noise in.zarr --json").out)["noise"][1]["sigma"] > 300


def test_a_plate_goes_well_by_well_and_a_store_is_one_image(cli):
    wells = {"A/1": SMALL, "B/1": 10 * SMALL}
    plate = zarr.open_group("in/plate.zarr", mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": name} for name in wells]}
    for name, values in wells.items():
        plate.create_group(name, attributes={"well": {"images": [{"path": "0"}]}})
        write_store(f"in/plate.zarr/{name}/0", values)
    save("in/plate.zarr/thumbnail.png", small_noisy())
    save("in/a.png", small_noisy())
    assert "2 images: 2 denoised" in cli("denoise in -r --out-dir out").err
    for name, values in wells.items():
        assert_allclose(levels(f"out/plate.zarr/{name}/0")[0], denoise(values), atol=1)
    assert zarr.open_group("out/plate.zarr").attrs["plate"] == plate.attrs["plate"]
    assert "2 skipped" in cli("denoise in --out-dir out --skip-existing").err


def test_an_interrupted_run_is_no_store_and_goes_on(cli, monkeypatch):
    write_store("in.zarr", LONG)
    cli("denoise in.zarr out.zarr --sigma 0")
    real, calls, allowed = store_tasks.denoise, [], 1

    def counted(task, scheduler):
        if len(calls) == allowed:
            raise KeyboardInterrupt
        calls.append(task[1])
        return real(task, scheduler)

    monkeypatch.setattr(store_tasks, "denoise", counted)
    for sigma, allowed in ((3, 1), (15, 2)):  # noqa: B007  (other settings start afresh)
        with pytest.raises(Exception, match=r"^$"):
            cli("denoise in.zarr out.zarr -j 1 --sigma", sigma)
    assert calls[0] == calls[1]
    assert_array_equal(levels("out.zarr")[0], LONG)
    assert not any(b"multiscales" in data for data in files_of("out.zarr.partial").values())
    allowed = None
    assert "went on from 1" in cli("denoise in.zarr out.zarr --sigma 15").err
    assert len(calls) == 4
    assert gain(LONG, levels("out.zarr")[0], 100 + ribbon(2400, 24)) > 6
    assert_allclose(levels("out.zarr")[0], denoise(LONG, sigma=15), atol=1)
    assert not Path("out.zarr.partial").exists()


def test_what_cannot_be_done_is_refused(cli):
    write_store("in.zarr", SMALL)
    zarr.create_array("bare.zarr", data=SMALL)
    save("mine.zarr/precious.png", small_noisy())
    shutil.copytree("in.zarr", "torn.zarr")
    for chunk in Path("torn.zarr/scale0").rglob("0"):
        if chunk.is_file():
            chunk.write_bytes(b"torn")
    for arguments, status, words in [
        ("in.zarr out.tif", 2, "must end in .zarr"),
        ("in.zarr in.zarr", 2, "--overwrite"),
        ("in.zarr in.zarr/inner.zarr", 1, "inside"),
        ("in.zarr mine.zarr", 1, "not replaced"),
        ("in.zarr out.zarr --max-pixels 100", 1, "--max-pixels"),
        ("bare.zarr out.zarr", 1, "no multiscales"),
        ("mine.zarr out.zarr", 1, "not a Zarr store"),
        ("missing.zarr out.zarr", 1, "No such file"),
        ("torn.zarr out.zarr", 1, "torn.zarr: damaged"),
    ]:
        assert cli("denoise", arguments).failed_with(status, words), arguments
    assert Path("mine.zarr/precious.png").exists()
    assert not [*Path().glob("out.zarr*"), *Path().glob("*.partial")]


@pytest.mark.parametrize(("count", "expected"), [(2, [0.5, 3]), (3, [0.5, 3, 4])])
def test_odd_sizes_and_nan_in_a_pyramid(tmp_path, count, expected):
    zarr.create_array(tmp_path / "0", data=np.array([[0, 1, np.nan, 3, 4]]))
    smaller = zarr.create_array(tmp_path / "1", shape=(1, count), dtype=float)
    first, second = (
        Level(name, (1, size), (1, size), np.dtype(float), (1, scale), (0, 0))
        for name, size, scale in (("0", 5, 1), ("1", count, 2))
    )
    pyramid.rebuild(tmp_path, first, second, *pyramid.blocks_of(second))
    assert smaller[0].tolist() == expected


@pytest.mark.parametrize(
    ("count", "ratio", "shift", "first_centre"),
    [(511, 1023 / 511, 0, 512 / 1022), (511, 2, 0.5, 0.5), (511, 2, 1, 1), (341, 3, 1, 1)],
)
def test_a_ramp_lies_where_the_pyramid_declares(tmp_path, count, ratio, shift, first_centre):
    zarr.create_array(tmp_path / "0", data=np.arange(1023.0)[None])
    smaller = zarr.create_array(tmp_path / "1", shape=(1, count), dtype=float)
    first, second = (
        Level(name, (1, size), (1, size), np.dtype(float), (1, 0.1 * step), (0, 7 + 0.1 * start))
        for name, size, step, start in (("0", 1023, 1, 0), ("1", count, ratio, shift))
    )
    pyramid.rebuild(tmp_path, first, second, *pyramid.blocks_of(second))
    assert_allclose(smaller[0], first_centre + ratio * np.arange(count), atol=0.002)


def test_floats_and_unreadable_side_arrays_in_a_consolidated_plate(cli):
    zarr.open_group("in.zarr", mode="w").create_group("A")
    write_store("in.zarr/A/0", SMALL, version="0.5")
    zarr.create_array("in.zarr/A/0/table", data=np.arange(3))
    zarr.consolidate_metadata("in.zarr")
    record = Path("in.zarr/A/0/table/zarr.json")
    record.write_text(record.read_text().replace('"zstd"', '"unheard-of"'))
    assert cli("denoise in.zarr out.zarr --dtype float32").status == 0
    expected = denoise(SMALL, dtype="float32")
    assert_same_result(zarr.open_group("out.zarr", mode="r")["A/0/scale0/image"], expected)
    assert_same_result(zarr.open_group("out.zarr/A/0", mode="r")["scale0/image"], expected)
    assert files_of("out.zarr/A/0/table") == files_of("in.zarr/A/0/table")


def test_arrays_that_are_no_levels_are_copied_and_maps_name_their_channels(cli):
    mask = (SMALL > 200).astype(SMALL.dtype)
    arrays = {"0": SMALL, "mask": mask, "mask1": mask[:, ::2, ::2], "1": SMALL[:, ::2, ::2]}
    window = {"min": 0, "max": 65535, "start": 100, "end": 300}
    channels = [{"label": "DAPI", "color": "0000FF", "window": window}]
    root = write_bare("in.zarr", {name: values.shape for name, values in arrays.items()})
    root.attrs["omero"] = {"channels": channels}
    for name, values in arrays.items():
        root[name][...] = values
    assert "mask, mask1" in cli("denoise in.zarr out.zarr --sigma 15 --residual r.zarr").err
    result, residual = zarr.open_group("out.zarr"), zarr.open_group("r.zarr")
    assert_array_equal(result["mask"], mask)
    assert_array_equal(result["mask1"], arrays["mask1"])
    assert_allclose(result["1"], result["0"][:].reshape(1, 12, 2, 20, 2).mean((2, 4)), atol=0.5)
    assert [each["path"] for each in residual.attrs["multiscales"][0]["datasets"]] == ["0", "1"]
    (channel,) = residual.attrs["omero"]["channels"]
    assert (channel["label"], channel["window"]["end"]) == ("DAPI", residual["0"][:].max())


@pytest.mark.parametrize("shape", [(1, 10**9, 10**9), (10**6, 64, 64)])
def test_an_absurd_size_is_refused(cli, shape):
    write_bare("in.zarr", {"0": shape})
    for command in ("denoise in.zarr out.zarr", "noise in.zarr"):
        assert cli(command).failed_with(1, "in.zarr", "over the limit")
    assert not list(Path().glob("out*"))


def test_blocks_are_not_listed_beforehand():
    blocks = blocks_from([range(10**8), range(0, 10**8, 3)], (10**8, 10**8))
    assert [next(blocks), next(blocks)] == [np.s_[0:1, 0:3], np.s_[0:1, 3:6]]
    assert list(blocks_from([range(0, 4, 3)], [7])) == [(slice(0, 3),), (slice(3, 7),)]


def test_the_fields_of_a_plate_are_shared_out_together(cli, monkeypatch):
    zarr.open_group("in.zarr", mode="w", zarr_format=2)
    for field in range(3):
        write_bare(f"in.zarr/{field}", {"0": SMALL.shape, "1": (1, 12, 20)})["0"][...] = SMALL
    real, counts = Workers.map, []
    monkeypatch.setattr(Workers, "map", lambda *given: counts.append(len(given[2])) or real(*given))
    assert cli("denoise in.zarr out.zarr").status == 0
    assert counts == [3, 3, 3]
