"""No spelling of a name, change during a run, or damaged input loses data in silence."""

import json
import os
import shutil
import struct
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image

from tests.images import colour_photo, eight_bit, noisy, save, small_noisy
from tests.stores import files_of, write_store
from wpdenoise import ImageError, OptionError, denoise_file
from wpdenoise.common.errors import blaming
from wpdenoise.files import safety


@pytest.mark.parametrize(
    "plan",
    [
        "a.png new/../a.png",
        "a.png b.png --residual new/../a.png",
        "burst --out-dir new/../burst",
        "burst --out-dir new/../burst --along files",
        "in.zarr new/../in.zarr",
        "burst/1.png new/../a.png --sigma a.png",
        "burst/1.png new/../a.png --mask a.png",
    ],
)
def test_an_input_is_known_under_any_spelling(cli, plan):
    for name in ("a.png", "burst/1.png", "burst/2.png"):
        save(name, small_noisy(1))
    write_store("in.zarr", small_noisy(1)[None])
    before = files_of(".")
    assert cli("denoise", plan).failed_with(2, "also an input")
    with pytest.raises(OptionError):
        denoise_file("a.png", "new/../a.png")
    assert files_of(".") == before and not Path("new").exists()


def test_outputs_that_differ_in_case_collide_where_the_system_ignores_it(cli, monkeypatch):
    save("a.png", small_noisy())
    assert not safety._ignores_case(Path.cwd()) or Path("A.PNG").exists()
    monkeypatch.setattr(safety, "_ignores_case", lambda _: True)
    assert cli("denoise a.png b.png --residual B.png").failed_with(2, "would both be written")


@pytest.mark.parametrize("name", ["in.npy", "in.zarr"])
def test_an_input_that_changes_during_the_run_fails(cli, name):
    stack = np.array([small_noisy(1)] * 5)
    np.save("in.npy", stack)
    write_store("in.zarr", stack, "zyx")
    changed = {}

    def change(share):
        if share and not changed:
            with open("in.npy", "ab") as file:
                file.write(b"more")
            zarr.open_group("in.zarr").attrs["note"] = "new"
            changed.update(npy=Path("in.npy").read_bytes(), zarr=files_of("in.zarr"))

    with pytest.raises(ImageError, match=f"{name}: changed while"):
        denoise_file(name, name, overwrite=True, progress=change, jobs=1)
    assert changed == {"npy": Path("in.npy").read_bytes(), "zarr": files_of("in.zarr")}


def edited(path, change):
    node = json.loads(Path(path).read_text()) if Path(path).exists() else {}
    change(node)
    Path(path).write_text(json.dumps(node))


def correct_the_pixel_size():
    def change(node):
        node["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"][-1] = 0.7

    edited("out.zarr/.zattrs", change)


def add_channels():
    edited("out.zarr/.zattrs", lambda node: node.update(omero={"channels": []}))


def describe_an_array():
    level = next(p for p in Path("out.zarr").rglob(".zarray") if "labels" not in p.parts)
    edited(level.with_name(".zattrs"), lambda node: node.update(stain="DAPI"))


def paint_labels():
    zarr.open_array("out.zarr/labels/cells/0")[0, 3, 3] = 77
    for path in Path("in.zarr").rglob("*"):
        path.touch()


def erase_labels():
    zarr.open_array("out.zarr/labels/cells/0")[:] = 0


@pytest.mark.parametrize(
    "edit", [correct_the_pixel_size, add_channels, describe_an_array, paint_labels, erase_labels]
)
def test_an_edited_store_is_not_replaced(cli, edit):
    write_store("in.zarr", small_noisy(1)[None])
    for _ in range(2):
        assert cli("denoise in.zarr out.zarr --sigma 0").status == 0
        for litter in ("out.zarr/.DS_Store", "out.zarr/labels/._cells"):
            Path(litter).write_text("from a desktop")
    edit()
    before = files_of("out.zarr")
    assert cli("denoise in.zarr out.zarr --sigma 0").failed_with(1, "not replaced", "delete it")
    assert files_of("out.zarr") == before


def test_a_store_is_replaced_when_only_its_input_was_edited(cli):
    write_store("in.zarr", small_noisy(1)[None])
    cli("denoise in.zarr out.zarr --sigma 0")
    zarr.open_array("in.zarr/labels/cells/0")[0, 3, 3] = 77
    assert cli("denoise in.zarr out.zarr --sigma 0").status == 0
    assert zarr.open_array("out.zarr/labels/cells/0")[0, 3, 3] == 77


def coded(kind, **options):
    file = BytesIO()
    Image.fromarray(eight_bit(noisy(colour_photo(96, 96), 9))).save(file, kind, **options)
    return file.getvalue()


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_that_ends_early_is_damaged(cli, options):
    whole = coded("JPEG", quality=90, **options)
    Path("whole.jpg").write_bytes(whole)
    Path("half.jpg").write_bytes(whole[: len(whole) // 2] + b"\xff\xd9")
    size = whole.index(struct.pack(">BHH", 8, 96, 96))
    Path("vast.jpg").write_bytes(
        whole[: size + 1] + struct.pack(">HH", 9000, 9000) + whole[size + 5 :]
    )
    assert cli("denoise whole.jpg out.png --sigma 0").status == 0
    assert cli("denoise half.jpg out.png").failed_with(1, "half.jpg", "truncated")
    assert cli("denoise vast.jpg out.png").failed_with(1, "vast.jpg", "truncated")


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "BMP", "WEBP"])
def test_a_stream_of_pictures_is_refused(cli, kind):
    Path("frames").write_bytes(coded(kind) * 3)
    assert cli("denoise frames out.png").failed_with(1, "frames: holds several pictures")


def test_a_video_is_refused_with_a_recipe_and_passed_over_in_a_folder(cli):
    save("in/a.png", small_noisy())
    Path("in/clip.mp4").write_bytes(b"\0\0\0\x18ftypisom" + bytes(40))
    assert cli("denoise in/clip.mp4 out.png").failed_with(1, "ffmpeg -i", "--along files")
    assert cli("denoise in --out-dir out").status == 0


def test_the_summary_counts_what_is_really_done(cli):
    save("in/noisy.png", small_noisy())
    save("in/flat.png", np.zeros((20, 20), np.uint8))
    Path("in/b.gif").write_bytes(b"GIF89a" + bytes(20))
    assert "2 to denoise, 1 failed" in cli("denoise in --out-dir out --dry-run").err
    assert "1 denoised, 1 with nothing removed, 1 failed" in cli("denoise in --out-dir out").err
    assert cli("noise in/noisy.png -j 1").status == 0


def test_a_short_write_is_a_full_disk():
    with pytest.raises(ImageError, match=r"a\.tif: No space left"), blaming(Path("a.tif")):
        raise OSError("40000 requested and 21504 written")


@pytest.mark.skipif(not shutil.which("id") or os.getuid() != 0, reason="needs root")
def test_an_overwritten_file_keeps_its_owner(cli):
    save("a.png", small_noisy())
    os.chown("a.png", 1234, 5678)
    cli("denoise a.png a.png --overwrite")
    assert (Path("a.png").stat().st_uid, Path("a.png").stat().st_gid) == (1234, 5678)
