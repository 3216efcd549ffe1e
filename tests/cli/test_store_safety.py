"""No plan, rerun or second run may lose anything that lies in or near a store."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

from tests.images import save, small_noisy
from tests.stores import files_of, write_bare
from wpdenoise import denoise_file

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")


def write(path):
    root = write_bare(path, {"0": (1, 40, 48), "1": (1, 20, 24)})
    root["0"][0] = small_noisy(1)
    Path(path, "notes.txt").write_text("first")
    return root


def add_store():
    write("out.zarr/other.zarr")


def add_labels():
    zarr.create_array("out.zarr/labels/cells", data=np.ones(3), zarr_format=2)


def add_attribute():
    zarr.open_group("out.zarr").attrs["regions"] = [1, 2]


def add_note_to_a_level():
    Path("out.zarr/0/why.txt").write_text("mine")


def edit_note():
    Path("out.zarr/notes.txt").write_text("edited")
    os.utime("in.zarr/notes.txt", (0, 0))


def leave_only_attributes():
    shutil.rmtree("out.zarr")
    save("out.zarr/photo.png", small_noisy())
    Path("out.zarr/.zattrs").write_text("{}")


@pytest.mark.parametrize(
    "change",
    [add_store, add_labels, add_attribute, add_note_to_a_level, edit_note, leave_only_attributes],
)
def test_a_result_is_replaced_only_if_nothing_would_be_lost(cli, change):
    write("in.zarr")
    for flags in ("--dtype float32", ""):
        Path("in.zarr/notes.txt").write_text(f"renewed {flags}")
        assert cli("denoise in.zarr out.zarr --residual r.zarr --sigma 0", flags).status == 0
    change()
    before = files_of(".")
    assert cli("denoise in.zarr out.zarr --overwrite").failed_with(1, "out.zarr", "not replaced")
    assert files_of(".") == before


def test_what_is_put_there_during_the_run_is_not_lost(cli):
    write("in.zarr")
    with pytest.raises(ValueError, match="not replaced"):
        denoise_file(
            "in.zarr", "out.zarr", progress=lambda _: save("out.zarr/a.png", small_noisy())
        )
    assert Path("out.zarr/a.png").exists()


@pytest.mark.parametrize(
    "plan",
    [
        "view.zarr raw.zarr --overwrite",
        "raw.zarr out.zarr --residual out.zarr/r.zarr",
        "raw.zarr out.zarr/inner.zarr --uncertainty out.zarr",
        "raw.zarr out/raw.zarr/a.png --out-dir out",
    ],
)
def test_nothing_may_lie_in_an_output(cli, plan):
    write("raw.zarr")
    shutil.copytree("raw.zarr", "view.zarr", ignore=shutil.ignore_patterns("0"))
    Path("view.zarr/0").symlink_to("../raw.zarr/0")
    save("out/raw.zarr/a.png", small_noisy())
    before = files_of(".")
    assert cli("denoise", plan).failed_with(2, "the output")
    assert files_of(".") == before


def test_a_second_run_is_refused_until_the_first_is_killed(cli):
    write("in.zarr")
    waits = "lambda _: (print(flush=True), input())"
    code = f"import wpdenoise; wpdenoise.denoise_file('in.zarr', 'out.zarr', progress={waits})"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as first:
        first.stdout.readline()
        before = files_of("out.zarr.partial")
        assert cli("denoise in.zarr out.zarr --sigma 3").failed_with(1, "out.zarr", "another run")
        assert files_of("out.zarr.partial") == before
        first.kill()
    assert "went on from 1" in cli("denoise in.zarr out.zarr").err
    assert sorted(os.listdir()) == ["in.zarr", "out.zarr"]


def test_permissions_links_and_empty_folders(cli):
    write("in.zarr")
    for path in [Path("in.zarr"), *Path("in.zarr").rglob("*")]:
        path.chmod(0o700 if path.is_dir() else 0o600)
    assert cli("denoise in.zarr in.zarr --overwrite").status == 0
    paths = [Path("in.zarr"), *Path("in.zarr").rglob("*")]
    assert {stat.S_IMODE(path.stat().st_mode) for path in paths} == {0o700, 0o600}
    Path("out.zarr").mkdir()
    assert "skipped" not in cli("denoise in.zarr out.zarr --skip-existing").err
    Path("in.zarr/lost").symlink_to("nowhere")
    assert cli("denoise in.zarr out.zarr").failed_with(1, "in.zarr/lost: is a link")
