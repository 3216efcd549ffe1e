import numpy as np
import pytest
from numpy.testing import assert_allclose

from experiments import paper
from tests.images import ROOT, grey_photo

MEAN_IMAGE = grey_photo()[::8, ::8]


def test_average_depth_by_hand():
    example_1 = np.array(
        [[True, True, False, False, False]]
    ).T  # four leaves at depth 2, three at 1
    assert_allclose(paper.average_depths(example_1, 2), [11 / 7])


def test_mean_posteriors_sum_to_one_and_favour_the_true_tree():
    table = paper.mean_posteriors(MEAN_IMAGE, np.random.default_rng(0))
    assert_allclose(table.sum(axis=1), 1)
    assert (table.argmax(axis=0) == np.arange(17)).all()


def test_the_average_beats_every_fixed_basis_and_meets_the_bound():
    risks = paper.bayes_risks(MEAN_IMAGE, 0.5, np.random.default_rng(0))[0].mean(axis=1)
    assert risks[0] == pytest.approx(40 / 14, rel=0.02)
    assert risks[0] < risks[1:].min()


def test_reproduce_writes_tables_and_plots(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    from experiments.reproduce import main

    monkeypatch.setattr(paper, "PAPER_DEPTHS", {0.5: 2.318})
    main([str(ROOT / "sample_images/clean"), str(tmp_path)], standalone_mode=False)
    assert np.loadtxt(
        tmp_path / "experiment1.csv", delimiter=",", skiprows=1, usecols=range(1, 18)
    ).shape == (17, 17)
    assert {path.name for path in tmp_path.glob("*.png")} == {"experiment1.png", "experiment2.png"}
