"""Fetching the pictures."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

pytest.importorskip("torch")

from tests.images import colour_photo, eight_bit, load, psnr, save
from training import data


def test_pictures_are_found_in_a_repositorys_history_and_prepared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    photo = np.tile(eight_bit(colour_photo(400, 400)), (3, 4, 1))
    save("origin/old/wall.png", photo)
    save("origin/set/a b.png", photo)
    git = ["git", "-C", "origin", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in ("init -q", "add .", "commit -qm first", "rm -rq old", "commit -qm second"):
        subprocess.run([*git, *command.split()], check=True)
    rows = [
        "free/x/a.jpg,origin,*/a b.*",
        "materials/w.jpg,origin,/old/wall.png",
        "free/y.jpg,gone,*",
    ]
    Path("list.csv").write_text("\n".join(["file,repository,pattern", *rows]))
    result = CliRunner().invoke(data.main, ["train", "--manifest", "list.csv"])
    assert result.exit_code == 1 and "2 of the 3" in result.output and "free/y.jpg" in result.output
    assert load("train/free/x/a.jpg").shape == (866, 1155, 3)
    assert psnr(load("train/materials/w.jpg"), photo[440:760, 640:960]) > 38
