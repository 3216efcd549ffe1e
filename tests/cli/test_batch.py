"""Folders, scripts, and what must never be lost."""

import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.images import assert_same_result, load, save, small_noisy
from wpdenoise import denoise
from wpdenoise.common.atomic import atomic_write

COMMAND = [sys.executable, "-m", "wpdenoise"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


def files_in(folder):
    return sorted(
        path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file()
    )


@pytest.fixture
def photos(cli):
    for name in ("a.png", "b.jpg", "sub/c.tif", ".hidden.png", ".cache/d.png"):
        save(f"in/{name}", small_noisy())
    Path("in/notes.txt").write_text("not an image")


def test_folders_are_mirrored_and_the_output_folder_is_skipped(cli, photos):
    cli("denoise in --out-dir flat")
    assert files_in("flat") == ["a.png", "b.jpg"]
    for _ in range(2):
        result = cli("denoise in --out-dir in/out -r --format png --uncertainty in/maps")
        assert "3 images: 3 denoised, 0 failed" in result.err
    assert files_in("in/out") == ["a.png", "b.png", "sub/c.png"]
    assert files_in("in/maps") == ["a.tif", "b.tif", "sub/c.tif"]
    assert_same_result(load("in/out/sub/c.png"), denoise(small_noisy(), channel_axis=-1))


def test_a_bad_file_is_reported_and_the_rest_go_on(cli, photos):
    Path("in/aa.png").write_text("broken")
    result = cli("denoise in missing.png --out-dir out --json -q --sigma 7")
    lines = [json.loads(line) for line in result.out.splitlines()]
    assert (result.status, result.err.count("\n")) == (1, 2)
    assert [line["status"] for line in lines] == ["ok", "failed", "ok", "failed"]
    assert lines[0]["noise"] == [{"kind": "white", "sigma": 7, "source": "given"}]
    assert "missing.png" in lines[3]["error"]
    assert files_in("out") == ["a.png", "b.jpg"]


def test_dry_run_skip_existing_and_replacement(cli, photos):
    assert "2 to denoise" in cli("denoise in --out-dir out --dry-run").err
    assert not Path("out").exists()
    Path("out").mkdir()
    Path("out/a.png").write_text("old")
    assert "1 denoised, 1 skipped" in cli("denoise in --out-dir out --skip-existing").err
    assert Path("out/a.png").read_text() == "old"
    cli("denoise in --out-dir out --overwrite")
    assert load("out/a.png").shape == small_noisy().shape


def test_collisions_are_refused_before_any_work(cli, photos):
    save("in/b.png", small_noisy())
    assert cli("denoise in --out-dir out --format png").failed_with(2, "b.jpg", "b.png")
    assert cli("denoise in/a.png x.tif --residual ./x.tif").failed_with(2, "x.tif")
    assert os.listdir() == ["in"]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("in/a.png in/b.jpg out.png", "--out-dir"),
        ("in out", "--out-dir"),
        ("in/a.png", "output"),
        ("in/a.png out.gif", ".png"),
        ("in/a.png out.png --format jpg", "contradicts"),
        ("in/a.png out.png --quality 9", "JPEG"),
        ("in/a.png - --json", "stdout"),
        ("in/a.png out.png --split-prob 0.5", "--split-prob does not apply"),
        ("in/a.png out.png --prior fitted --effort best", "--effort"),
        ("in/a.png out.png --along files", "--out-dir"),
        ("in --out-dir out --along files --prior fitted", "--along does not apply"),
        ("in/a.png out.png --scheduler tcp://127.0.0.1:1", "only to OME-Zarr"),
        ("in/a.png out.zarr", "only from OME-Zarr"),
        ("in/a.png out.png --sigma nan", "--sigma"),
        ("in/a.png out.png --max-pixels lots", "--max-pixels"),
    ],
)
def test_usage_errors_say_what_to_do(cli, photos, arguments, advice):
    assert cli("denoise", arguments).failed_with(2, advice)
    assert os.listdir() == ["in"]


@posix_only
def test_an_input_is_never_replaced_without_overwrite(cli, photos):
    before = Path("in/a.png").read_bytes()
    os.symlink("in/a.png", "soft.png")
    os.link("in/a.png", "hard.png")
    for arguments in (
        "in/a.png in/a.png",
        "in/a.png soft.png",
        "in/a.png hard.png",
        "in --out-dir in",
        "in/a.png o.png --residual soft.png",
    ):
        assert cli("denoise", arguments).failed_with(2, "--overwrite")
    assert Path("in/a.png").read_bytes() == before
    assert cli("denoise in/a.png soft.png --overwrite").status == 0
    assert Path("soft.png").is_symlink()
    assert Path("in/a.png").read_bytes() != before


def test_an_unwritable_output_is_found_before_the_input_is_read(cli):
    Path("broken.png").write_text("broken")
    assert cli("denoise broken.png nowhere/out.png").failed_with(1, "out.png")
    assert cli("denoise broken.png --out-dir broken.png/out").failed_with(1, "out")


@posix_only
def test_permissions_are_ordinary_and_names_are_printed_safely(cli):
    name = Path("a\x1b[31m\n\udcff.png")
    save(name, small_noisy())
    result = cli("denoise", name, "out.png")
    assert result.err.startswith(r"a\x1b[31m\n\udcff.png: ")
    assert Path("out.png").stat().st_mode == name.stat().st_mode
    Path("out.png").chmod(0o640)
    cli("denoise", name, "out.png")
    assert Path("out.png").stat().st_mode & 0o777 == 0o640


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "out") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@posix_only
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp", "webp", "npy"])
def test_a_full_disk_leaves_the_old_file(cli, suffix):
    import resource

    save("in.png", small_noisy())
    Path(f"out.{suffix}").write_text("old")
    result = subprocess.run(
        [*COMMAND, "denoise", "in.png", f"out.{suffix}", "--sigma", "0"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (900, 900)),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"out.{suffix}" in result.stderr
    assert Path(f"out.{suffix}").read_text() == "old"
    assert files_in(".") == ["in.png", f"out.{suffix}"]


@posix_only
def test_ctrl_c_leaves_whole_files(cli):
    for index in range(400):
        save(f"in/{index}.png", small_noisy())
    with subprocess.Popen(
        [*COMMAND, "denoise", "in", "--out-dir", "out", "--effort", "best"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().endswith("interrupted\n")
    assert process.returncode == -signal.SIGINT
    assert 0 < len(files_in("out")) < 400
    assert all(load(path).shape == small_noisy().shape for path in Path("out").iterdir())


@pytest.mark.parametrize("flags", [[], ["--format", "tif"]])
def test_stdin_to_stdout(cli, flags):
    save("in.png", small_noisy())
    result = subprocess.run(
        [*COMMAND, "denoise", "-", "-", *flags],
        input=Path("in.png").read_bytes(),
        capture_output=True,
        check=True,
    )
    assert result.stdout.startswith(b"II" if flags else b"\x89PNG")
    assert_same_result(load(io.BytesIO(result.stdout)), denoise(small_noisy(), channel_axis=-1))


def test_help_imports_nothing_heavy():
    code = "import sys, wpdenoise.cli.main as m; m.run(['denoise', '--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "--sigma" in words
    assert not {"numpy", "PIL", "tifffile", "imagecodecs", "tqdm"} & set(words)
