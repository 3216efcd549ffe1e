import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.images import eight_bit, grey_photo, load, noisy, save, small_noisy
from wpdenoise import tree_posterior
from wpdenoise.engine import passes


@pytest.mark.parametrize("prior", ["adaptive", "fitted", "paper"])
def test_the_command_shows_what_the_function_returns(cli, prior):
    save("in.png", small_noisy(height=37))
    trees = tree_posterior(
        small_noisy(height=37), sigma=15, channel_axis=-1, channel=1, prior=prior
    )
    command = f"tree in.png --sigma 15 --tile 4,5 --channel 1 --prior {prior}"
    record = json.loads(cli(command, "--json --plot tree.png").out)
    assert (record["grid"], record["origin"]) == ([5, 6], [32, 40])
    assert sum(4.0**-depth for depth, _, _ in record["map_leaves"]) == 1
    assert record["map_probability"] == pytest.approx(
        trees.probability(trees.map_tree[4, 5])[4, 5], rel=1e-3
    )
    # Node (2, 1, 2) is the third child of (1, 0, 1).
    assert record["split_probabilities"][2][1][2] == pytest.approx(
        trees.split_probabilities[4, 5, 5 + 6]
    )
    assert f"{record['map_probability']:.4g}" in cli(command).out
    assert len(np.unique(load("tree.png"))) > 100
    assert (trees.map_probability > 0).all()


def test_a_certain_split_gives_the_full_tree(cli):
    save("in.png", small_noisy(1))
    record = json.loads(cli("tree in.png --prior paper --split-prob 1 --json").out)
    assert (len(record["map_leaves"]), record["map_probability"]) == (64, 1)


def test_tiles_lie_where_the_grid_says():
    image = np.full((40, 48), 100.0)
    image[16:24, 32:40:2] += 80
    splits = tree_posterior(image, sigma=5, prior="fitted", noise="white").split_probabilities
    differs = np.abs(splits - splits[0, 0]).max(axis=2) > 1e-3
    assert np.argwhere(differs).tolist() == [[2, 4]]


def test_regions_do_not_change_the_trees(monkeypatch):
    image = noisy(grey_photo(230, 60), 10)
    whole = tree_posterior(image, sigma=10)
    monkeypatch.setattr(
        passes,
        "plan_regions",
        lambda *_: [(slice(0, 115), slice(0, 60)), (slice(115, 230), slice(0, 60))],
    )
    assert_allclose(
        tree_posterior(image, sigma=10).split_probabilities, whole.split_probabilities, atol=1e-3
    )


def test_clean_and_tiny_images_have_trees(cli):
    save("in.png", eight_bit(np.full((1, 1), 9)))
    assert "MAP tree" in cli("tree in.png --plot tree.png").out


@pytest.mark.parametrize(
    "flags",
    [
        "--tile 5,0",
        "--tile -1,0",
        "--tile 3",
        "--page 1",
        "--channel 1",
        "--split-prob 0.2",
        "--plot in.png",
    ],
)
def test_wrong_flags_are_usage_errors(cli, flags):
    save("in.png", small_noisy(1))
    assert cli("tree in.png", flags).failed_with(2)
