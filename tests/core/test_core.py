import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from experiments.sampling import all_trees, perfect_tree, sample_tiles, sample_trees
from tests import brute_force
from wpdenoise.core import tree, walsh
from wpdenoise.core.posterior import Hyperparameters, Posterior
from wpdenoise.core.tiling import Blender, extract_tiles, tile_batches, under_tiles
from wpdenoise.priors.paper import paper_hyperparameters

NOISE = 4.0


def test_two_by_two_transform_by_hand():
    assert_allclose(walsh.forward(np.array([[1.0, 2], [3, 5]])), [5.5, -1.5, -2.5, 0.5])


@pytest.mark.parametrize("d_max", range(5))
def test_transform_is_the_papers_deepest_basis(d_max):
    rows = np.vstack([brute_force.basis(s, d_max) for s in brute_force.nodes(d_max)[-(4**d_max) :]])
    tile = np.random.default_rng(0).normal(size=(2**d_max, 2**d_max))
    assert_allclose(walsh.forward(tile), rows @ tile.ravel(), atol=1e-12)
    assert_allclose(walsh.transposed(walsh.forward(tile)), rows @ tile.T.ravel(), atol=1e-12)


@given(st.integers(0, 8), st.sampled_from([np.float32, np.float64]), st.integers(0, 99))
def test_perfect_reconstruction(d_max, dtype, seed):
    tiles = np.random.default_rng(seed).normal(size=(2**d_max, 2**d_max, 3)).astype(dtype)
    restored = walsh.inverse(walsh.forward(tiles))
    assert restored.dtype == dtype
    assert_allclose(restored, tiles, atol=100 * np.finfo(dtype).eps)


def _paper_case(rng, names):
    """The footnote's means, from one training tile."""
    training = rng.normal(3, 3, (4, 4))
    projections = {s: brute_force.basis(s, 2) @ training.ravel() for s in names}
    means = {s: np.full(len(values), values.mean()) for s, values in projections.items()}
    explicit = (
        means,
        dict.fromkeys(names, (10,)),
        dict.fromkeys(names, (1,)),
        dict.fromkeys(names[:5], 0.4),
    )
    return paper_hyperparameters(walsh.forward(training), 10, 0.4), explicit


def _general_case(rng, names, levels, mean_rows):
    images = rng.normal(0, 2, (mean_rows, 4, 4))
    variances, g = rng.lognormal(1, 1.5, (levels, 21)), rng.uniform(0.1, 0.9, 5)
    weights = rng.dirichlet(np.ones(levels), 21).T
    means = {s: brute_force.basis(s, 2) @ images[s[0] % mean_rows].ravel() for s in names}
    prior = Hyperparameters(
        np.array([walsh.forward(image) for image in images])[..., None],
        variances[..., None],
        tree.logit(g)[:, None],
        np.log(weights)[..., None],
    )
    return prior, (means, *(dict(zip(names, part)) for part in (variances.T, weights.T, g)))


CASES = {
    "paper": _paper_case,
    "mixture": lambda rng, names: _general_case(rng, names, 3, 3),
    "shared means": lambda rng, names: _general_case(rng, names, 1, 1),
}


@pytest.mark.parametrize("case", CASES)
@given(seed=st.integers(0, 999))
def test_recursion_equals_the_sum_over_all_17_trees(case, seed):
    rng, names = np.random.default_rng(seed), brute_force.nodes(2)
    prior, explicit = CASES[case](rng, names)
    y = rng.normal(2, 4, (4, 4))
    trees, probabilities, means, variances = brute_force.posterior(y.ravel(), 2, *explicit, NOISE)
    posterior = Posterior(walsh.forward(y)[:, None], prior, NOISE)
    coded = np.array([[s in inner for s in names[:5]] for _, inner in trees])
    present = np.array([[s in inner + leaves for s in names[:5]] for leaves, inner in trees])
    mean = probabilities @ means

    def check(found, expected):
        assert_allclose(np.ravel(found), expected, rtol=0, atol=1e-9)

    assert len(trees) == 17
    check([np.exp(posterior.log_probability(code[:, None])) for code in coded], probabilities)
    check(posterior.split_probabilities, (probabilities @ coded) / (probabilities @ present))
    check(walsh.inverse(posterior.mean()), mean)
    check(posterior.variance(), probabilities @ (variances + means**2) - mean**2)
    assert_array_equal(posterior.map_tree()[:, 0], coded[np.argmax(probabilities)])
    for code, fixed_basis in zip(coded, means):
        check(walsh.inverse(posterior.mean(code[:, None])), fixed_basis)


def test_map_tree_is_not_a_threshold_on_split_probabilities():
    # The root splits with probability 0.6, but that is shared among 16 trees.
    prior = Hyperparameters(
        np.zeros((1, 16, 1)),
        np.ones((1, 21, 1)),
        tree.logit(np.array([[0.6, 0.5, 0.5, 0.5, 0.5]]).T),
    )
    posterior = Posterior(np.ones((16, 1)), prior, 1.0)
    assert posterior.split_probabilities[0, 0] == pytest.approx(0.6)
    assert not posterior.map_tree().any()


@pytest.mark.parametrize("d_max", [0, 1, 3])
@pytest.mark.parametrize("g", [0, 1])
def test_certain_trees_give_the_fixed_basis_estimate(d_max, g):
    rng = np.random.default_rng(1)
    training, y = rng.normal(50, 9, (2, 2**d_max, 2**d_max))
    posterior = Posterior(
        walsh.forward(y)[:, None], paper_hyperparameters(walsh.forward(training), 6, g), 2.0
    )
    expected = 0.75 * y + 0.25 * (training if g else training.mean())
    assert_allclose(walsh.inverse(posterior.mean())[..., 0], expected)
    assert_array_equal(posterior.map_tree()[:, 0], perfect_tree(g * d_max, d_max))
    assert posterior.log_probability(posterior.map_tree()) == 0
    assert_allclose(posterior.variance(), 1.5)


def test_no_overflow_at_depth_8_with_16_bit_values():
    training, y = np.random.default_rng(2).uniform(0, 65535, (2, 256, 256))
    posterior = Posterior(
        walsh.forward(y)[:, None], paper_hyperparameters(walsh.forward(training), 10, 0.5), NOISE
    )
    estimate = walsh.inverse(posterior.mean())
    assert np.isfinite(posterior.variance()).all()
    assert estimate.mean() == pytest.approx((10 * y.mean() + 4 * training.mean()) / 14)


def test_all_trees_are_listed_once():
    assert [len({t.tobytes() for t in all_trees(d)}) for d in range(3)] == [1, 2, 17]


def test_samples_follow_the_model():
    rng, training = np.random.default_rng(3), np.arange(16.0).reshape(4, 4)
    prior = paper_hyperparameters(walsh.forward(training), 10, 0.3)
    trees = sample_trees(prior, 20_000, rng)
    assert_allclose(trees.mean(axis=1), [0.3, 0.09, 0.09, 0.09, 0.09], atol=0.01)
    for depth, mean in ((0, 7.5), (2, training)):
        tiles = sample_tiles(prior, np.tile(perfect_tree(depth, 2)[:, None], 20_000), rng)
        assert_allclose(tiles.mean(axis=2), mean, atol=0.1)
        assert_allclose(tiles.var(axis=2), 10, rtol=0.05)


def test_mixture_samples_have_the_mixtures_variance():
    prior = Hyperparameters(
        np.zeros((1, 1, 1)),
        np.reshape([1.0, 11], (2, 1, 1)),
        np.zeros((0, 1)),
        np.log([[[0.8]], [[0.2]]]),
    )
    tiles = sample_tiles(prior, np.zeros((0, 50_000), bool), np.random.default_rng(4))
    assert tiles.var() == pytest.approx(3, rel=0.05)


@given(st.integers(1, 8), st.integers(1, 5), st.integers(1, 5), st.integers(1, 30))
def test_blending_untouched_tiles_gives_the_image_back(stride, rows, columns, batch):
    rng, grid = np.random.default_rng(0), (range(rows), range(columns))
    planes = rng.normal(size=(2, 8 + stride * (rows - 1), 8 + stride * (columns - 1)))
    blender, bands, pixels = None, [], [slice(0, size) for size in planes.shape[1:]]
    for down, across in tile_batches(*grid, batch):
        if across.start == 0:
            blender = Blender(1, 2, down, grid[1], 8, stride, np.float64, above=blender)
        tiles = extract_tiles(under_tiles(planes, down, across, 8, stride), 8, stride).reshape(
            8, 8, -1
        )
        blender.add(0, down, across, [tiles], rng.uniform(0.1, 1, tiles.shape[2]))
        if across.stop == columns:
            bands.append(blender.result(*pixels, is_last=down.stop == rows)[0])
    assert_allclose(np.concatenate(bands, axis=1), planes)


@pytest.mark.parametrize("side", [2, 4, 8])
def test_overlapping_tiles_from_their_blocks_have_the_same_coefficients(side):
    planes, half = np.random.default_rng(0).normal(size=(3, 3 * side, 4 * side)), side // 2
    expected = walsh.forward(extract_tiles(planes, side, half))
    assert_allclose(
        walsh.forward_overlapping(extract_tiles(planes, half, half)), expected, atol=1e-12
    )
