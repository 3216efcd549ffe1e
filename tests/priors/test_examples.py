"""A library of the user's own pictures, and its file."""

import string
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from experiments.scenes import page, scratched, share_of
from tests.images import ROOT, assert_same_result, eight_bit, gain, grey_photo, load, noisy, save
from wpdenoise import OptionError, Prior, PriorError, denoise, train_means

VERSION_2 = ROOT / "tests/data/prior-v2.npz"


@pytest.fixture(scope="module")
def letters():
    return train_means([page(seed) for seed in range(4)], d_max=1, examples=True)


def gain_over_normal(clean, seen, prior, **options):
    return gain(denoise(seen, **options), denoise(seen, means=prior, **options), clean)


def test_other_words_in_the_same_type_gain_much(letters):
    clean = page(9, 96)
    assert gain_over_normal(clean, noisy(clean, 25), letters, sigma=25) > 5


def test_other_brightness_depth_colour_and_noise(letters):
    clean = 2000 + 9.0 * page(9, 96)
    counts = (40 * np.random.default_rng(0).poisson(clean / 40)).astype(np.uint16)
    assert gain_over_normal(clean, counts, letters, noise="poisson") > 2
    tinted = page(9, 96)[..., None] * [0.9, 0.7, 0.5]
    assert gain_over_normal(tinted, noisy(tinted, 25), letters, sigma=25, channel_axis=-1) > 1.5


@pytest.mark.parametrize("subject", ["digits", "photo"])
def test_what_the_library_lacks_is_not_harmed(letters, subject):
    clean = page(9, 96, string.digits) if subject == "digits" else grey_photo(128, 128)
    assert gain_over_normal(clean, noisy(clean, 25), letters, sigma=25) > 0


def test_a_scratch_is_not_painted_over():
    clean = grey_photo(96, 96)
    run = partial(denoise, sigma=25, means=train_means([clean], d_max=1, examples=True))
    marked = scratched(clean, 100)
    assert share_of(marked - clean, run(noisy(marked, 25)) - run(noisy(clean, 25))) > 0.65


def test_from_the_command_line(cli):
    save("clean/a.png", page(0, 96))
    save("in.png", eight_bit(noisy(page(1, 48), 20)))
    assert "pieces of your pictures" in " ".join(cli("train-means --help").out.split())
    assert "pieces" in cli("train-means clean -o mine.npz --examples").err
    cli("train-means clean -o plain.npz")
    assert [int(np.load(name)["version"]) for name in ("plain.npz", "mine.npz")] == [1, 2]
    assert cli("denoise in.png out.png --means mine.npz").status == 0
    assert_same_result(load("out.png"), denoise(load("in.png"), means="mine.npz", prior="adaptive"))
    for prior in ("fitted", "paper"):
        results = (denoise(load("in.png"), means=f, prior=prior) for f in ("mine.npz", "plain.npz"))
        assert_array_equal(*results)
    assert cli("denoise in.png out.png --means plain.npz --prior adaptive").failed_with(
        2, "--means"
    )


def test_pictures_without_detail_make_no_library():
    with pytest.raises(PriorError, match="detail"):
        train_means([np.full((50, 50), 9, np.uint8)], examples=True)


def test_the_fitted_priors_options_do_not_apply(letters):
    with pytest.raises(OptionError, match="stride"):
        denoise(np.zeros((9, 9)), means=letters, stride=1)


def test_version_2_opens_whole_and_saves_again(tmp_path):
    Prior.load(VERSION_2).save(tmp_path / "again.npz")
    with np.load(VERSION_2) as stored, np.load(tmp_path / "again.npz") as again:
        assert set(stored) == set(again)
        for name in set(stored) - {"format"}:
            assert_allclose(again[name], stored[name])
    clean = np.tile(Prior.load(VERSION_2).library.pieces[0, 0], (2, 2))
    assert gain_over_normal(clean, noisy(clean, 30), VERSION_2, sigma=30) > 2


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("pieces", lambda _: np.zeros((1, 1025, 40, 40), np.uint8), "too large"),
        ("pieces", lambda old: old[..., :39], "library_pieces"),
        ("pieces", lambda old: old.astype(float), "library_pieces"),
        ("centres", lambda old: old * np.nan, "library_centres"),
        ("cell_sizes", lambda old: old + 1, "library_cell_sizes"),
        ("corners", lambda old: old + 39, "library_corners"),
        ("corners", lambda old: -old, "library_corners"),
    ],
)
def test_damaged_libraries_are_refused(tmp_path, name, change, cause):
    with np.load(VERSION_2) as stored:
        changed = {f"library_{name}": change(stored[f"library_{name}"])}
        np.savez(tmp_path / "bad.npz", **(dict(stored) | changed))
    with pytest.raises(PriorError, match=f"bad.npz: .*{cause}"):
        Prior.load(tmp_path / "bad.npz")
