"""Batches shared among processes, and large files that overlap."""

import json
import os
import time
from pathlib import Path

import numpy as np
import pytest

import wpdenoise
from tests.images import assert_same_result, eight_bit, grey_photo, load, noisy, save, small_noisy
from wpdenoise.cli import helpers, running
from wpdenoise.files import routes
from wpdenoise.files.job import Job
from wpdenoise.files.settings import settings_from


def job_for(source, output):
    return Job(Path(source), Path(output), None, None, None, None)


def ready(pool):
    for greeting in pool._greetings:
        greeting.join()
    return pool


def test_a_helper_does_what_the_command_would(cli):
    save("in.png", small_noisy())
    Path("bad.png").write_text("no picture")
    means = wpdenoise.train_means([grey_photo()], d_max=1, examples=True)
    with helpers.Helpers(
        1, settings_from({"means": means, "effort": "fast", "max_pixels": 1e6})
    ) as pool:
        report = ready(pool).attempt(job_for("in.png", "new/out.png"))
        failed = pool.attempt(job_for("bad.png", "out.png"))
        if os.name == "posix":
            assert pool.attempt(job_for("/dev/stdin", "out.png")) is None
        (process,) = helpers._running
    own = wpdenoise.denoise_file("in.png", "own.png", means=means, effort="fast")
    assert (report.status, report.noise[0].sigma) == ("ok", pytest.approx(own.noise[0].sigma))
    assert_same_result(load("new/out.png"), load("own.png"))
    assert (failed.status, failed.error[:8]) == ("failed", "bad.png:")
    assert process.returncode == 0


def test_a_helper_that_dies_fails_one_file_and_is_not_asked_again(cli):
    save("in.png", small_noisy())
    with helpers.Helpers(1, {}) as pool:
        ready(pool)
        next(iter(helpers._running)).kill()
        assert "died" in pool.attempt(job_for("in.png", "out.png")).error
        assert pool.attempt(job_for("in.png", "out.png")) is None


@pytest.mark.parametrize("way", ["helpers", "overlap"])
def test_order_results_and_status_are_those_of_one_core(cli, monkeypatch, way):
    for index in range(9):
        save(f"in/{index}.png", eight_bit(noisy(grey_photo(32, 40), 10 + index, index)))
    Path("in/4.png").write_text("no picture")
    alone = cli("denoise in --out-dir alone --json -j 1")
    if way == "helpers":
        monkeypatch.setattr(running, "_FILES_PER_HELPER", 1)
        monkeypatch.setattr(helpers.Helpers, "__enter__", ready)
    else:
        monkeypatch.setattr(running, "_LARGE_FILE_BYTES", 0)
    shared = cli("denoise in --out-dir shared --json -j 2")
    assert shared.status == alone.status == 1
    assert shared.err.splitlines()[:-1] == alone.err.splitlines()[:-1]
    names = [Path(json.loads(line)["input"]).name for line in shared.out.splitlines()]
    assert names == [f"{index}.png" for index in range(9)]
    for name in os.listdir("alone"):
        assert_same_result(load(f"shared/{name}"), load(f"alone/{name}"))


def test_large_files_are_denoised_one_at_a_time_while_others_are_read(cli, monkeypatch):
    for index in range(4):
        np.save(f"{index}.npy", noisy(grey_photo(32, 40), 10, index))
    events, read, denoise = [], routes.read_input, routes.denoise_document

    def reading(*given):
        events.append("read")
        return read(*given)

    def denoising(job, source, settings, scheduler, _):
        events.append("start")
        for _ in range(1000):
            time.sleep(0.01 * (events.count("read") < 2))
        results = denoise(job, source, settings, scheduler, lambda _: None)
        events.append("end")
        return results

    monkeypatch.setattr(running, "_LARGE_FILE_BYTES", 0)
    monkeypatch.setattr(routes, "read_input", reading)
    monkeypatch.setattr(routes, "denoise_document", denoising)
    assert cli("denoise . --out-dir out -j 2").status == 0
    assert events[: events.index("end")].count("read") == 2
    assert [event for event in events if event != "read"] == ["start", "end"] * 4
