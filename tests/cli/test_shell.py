"""The process as a shell sees it: signals, streams, and odd arguments."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.images import load, save, small_noisy

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")
COMMAND = f"{sys.executable} -m wpdenoise"
SIGNAL_AT = """
import os, signal, sys
from wpdenoise.cli.main import main
signal.signal({number}, signal.{handler})
def hook(event, arguments):
    if event == "{event}" and "{argument}" in str(arguments[0]):
        os.kill(os.getpid(), {number})
sys.addaudithook(hook)
main()
"""


@pytest.fixture
def shell(cli):
    save("in.png", small_noisy())
    return lambda line: subprocess.run(line, shell=True, capture_output=True, text=True)


def signalled(number, event, argument, handler="SIG_DFL"):
    code = SIGNAL_AT.format(number=int(number), event=event, argument=argument, handler=handler)
    command = [sys.executable, "-c", code, "denoise", "in.png", "out.png", "--sigma", "0"]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
@pytest.mark.parametrize("moment", [("import", "click"), ("os.rename", ".wpdenoise-")], ids=str)
def test_a_signal_cleans_up_and_kills(shell, name, moment):
    result = signalled(getattr(signal, name), *moment)
    assert result.returncode == -getattr(signal, name)
    assert result.stderr == "wpdenoise: interrupted\n" * (name == "SIGINT")
    assert os.listdir() == ["in.png"]


def test_nohup_is_respected(shell):
    assert signalled(signal.SIGHUP, "os.rename", ".wpdenoise-", "SIG_IGN").returncode == 0


def test_descriptors_are_written_through(shell):
    shell(f"(printf a; {COMMAND} denoise in.png /dev/stdout --sigma 0; printf z) > out")
    data = Path("out").read_bytes()
    assert (data[:5], data[-9:-4], data[-1:]) == (b"a\x89PNG", b"IEND\xae", b"z")
    shell(f"{COMMAND} denoise in.png /dev/fd/3 --sigma 0 3>&1 | cat > piped")
    assert Path("piped").read_bytes() == data[1:-1]


@pytest.mark.parametrize(
    "arguments",
    [
        "denoise in.png new/",
        "denoise in.png out.png --residual new/",
        "train-means . -o new/",
        "tree in.png --plot new.png/",
    ],
)
def test_a_name_with_a_slash_is_never_made_a_file(cli, shell, arguments):
    assert cli(arguments).failed_with(2, "folder")
    assert os.listdir() == ["in.png"]


def test_a_narrow_encoding_is_no_error(shell):
    os.rename("in.png", "图.png")
    for command in ("noise", "tree"):
        result = shell(f"PYTHONIOENCODING=cp1252 {COMMAND} {command} 图.png")
        assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("denoise in.png out.png <&- >&- 2>&-", 0),
        ("denoise in.png out.png 2>/dev/full", 0),
        ("denoise - out.png <&-", 1),
        ("denoise in.png - >&-", 1),
        ("noise in.png >&-", 1),
        ("noise in.png >/dev/full", 1),
    ],
)
def test_closed_and_full_streams(shell, line, status):
    result = shell(f"{COMMAND} {line}")
    assert (result.returncode, result.stderr.count("\n")) == (status, status)
    assert status or load("out.png").shape == small_noisy().shape


HUGE = "1" + "0" * 400


@pytest.mark.parametrize("command", ["denoise in.png out.png", "tree in.png"])
@pytest.mark.parametrize(
    "flags",
    [
        f"{flag} {value}"
        for flag in (
            "--sigma",
            "--strength",
            "--noise poisson --sigma",
            "--noise camera --strength",
            "--prior fitted --sigma",
            "--prior paper --sigma",
            "--prior paper --prior-variance",
            "--sigma 1e-9 --strength",
        )
        for value in ("1e308", "1e39", "1e20", "1e-20", "1e-50", "5e-324")
    ]
    + [f"{flag} {HUGE}" for flag in ("--prior fitted --stride", "--max-pixels")]
    + ["--prior paper --split-prob 5e-324"],
    ids=lambda flags: flags[:50],
)
def test_absurd_values_give_a_result_or_one_line(cli, shell, command, flags):
    result = cli(command, flags, "--json")
    assert result.status == 0 or result.failed_with(2, "--")
    assert result.status or json.loads(result.out, parse_constant=pytest.fail)


def test_absurd_counts(cli, shell):
    assert cli(f"denoise in.png out.png --jobs {HUGE}").status == 0
    assert cli(f"tree in.png --channel {HUGE}").failed_with(2, "--channel")
    assert cli(f"tree in.png --tile {HUGE},0").failed_with(2, "--tile")
    assert cli(f"train-means . -o p.npz --d-max 1 --seed {HUGE}").status == 0


def test_the_short_help_fits_a_screen_and_names_real_flags(cli):
    brief, full = cli("denoise -h"), cli("denoise --help").out
    assert brief.status == 0 and "--along z" in brief.out
    assert len(brief.out.splitlines()) <= 24 < len(full.splitlines())
    assert set(re.findall(r"--[a-z-]+", brief.out)) < set(re.findall(r"--[a-z-]+", full))
