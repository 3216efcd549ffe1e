"""Promoting weights."""

import shutil

import numpy as np
import pytest
from click.testing import CliRunner

pytest.importorskip("torch")

import wpdenoise
from tests.images import grey_photo, psnr
from training import promote
from training.gate.verdict import Score, changes, faults, ruins
from training.models.export import save_weights
from wpdenoise.nn.weights import FOLDER


def _faults(*differences):
    old = [Score(str(at), [10] * len(row)) for at, row in enumerate(differences)]
    new = [Score(str(at), list(np.add(10, row))) for at, row in enumerate(differences)]
    return faults(changes(old, new))


def test_a_margin_is_three_standard_errors_of_the_paired_differences():
    (row,) = changes([Score("", [0, 10, 20, 30])], [Score("", [1, 9, 21, 29])])
    assert row.margin == pytest.approx(3 * np.sqrt(4 / 3) / 2)


def test_one_picture_that_swings_is_forgiven_but_a_steady_loss_is_not():
    gain = [1.0] * 10
    assert _faults(gain, [0] * 9 + [-5]) == []
    assert _faults(gain, [-0.2] * 10) == ["worse on 1"]
    assert "worse on 1" in _faults(gain, [np.nan] * 10)


def test_one_ruined_picture_is_a_fault():
    old, new = Score("codes", [50] * 10), Score("codes", [50] * 9 + [30])
    assert ruins(changes([old], [new])) == ["a picture of codes is ruined"]
    assert ruins(changes([new], [old])) == []


def test_small_losses_everywhere_do_not_pass():
    assert _faults([-0.05] * 4, [-0.05] * 4) == ["no better on the whole"]


def _scores():
    clean = grey_photo(64, 64)
    pictures = (np.random.default_rng(seed).normal(clean, 20) for seed in range(4))
    return [Score("white", [psnr(wpdenoise.denoise(each, sigma=20), clean) for each in pictures])]


@pytest.fixture
def spoiled(tmp_path):
    """Return a folder of weights in which the network for white noise is at half its scale."""
    folder = shutil.copytree(FOLDER, tmp_path / "spoiled")
    with np.load(FOLDER / "grey-white.npz") as stored:
        halved = {key: stored[key] / 2 if key.endswith(":scale") else stored[key] for key in stored}
    np.savez(folder / "grey-white.npz", **halved)
    return folder


def test_sound_weights_replace_spoiled_ones(spoiled, tmp_path):
    assert promote.judge([FOLDER / "grey-white.npz"], spoiled, spoiled, _scores, tmp_path) == []


def test_losses_cannot_add_up_and_every_candidate_must_run(spoiled, tmp_path):
    candidates = [spoiled / "grey-white.npz", spoiled / "colour.npz"]
    found = promote.judge(candidates, spoiled, FOLDER, _scores, tmp_path)
    assert "worse on white, beside the baseline" in found
    assert [fault for fault in found if "never ran" in fault] == ["colour never ran"]


def test_unfinished_weights_are_not_promoted(tmp_path):
    save_weights({"bias": np.zeros(2)}, tmp_path / "grey.npz", {"finished": False})
    result = CliRunner().invoke(promote.main, [str(tmp_path)] * 3)
    assert result.exit_code == 1 and "has not finished" in result.output
