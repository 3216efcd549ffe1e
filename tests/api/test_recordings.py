"""Long recordings: the whole axis helps, and time stays true."""

from functools import partial
from itertools import pairwise

import dask.array as da
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from experiments.scenes import share_of, spot_flux
from tests.images import blobs, cells, gain, grey_photo, noisy, rms
from wpdenoise import denoise
from wpdenoise.recordings.windows import Windows

SIDE = 48


def flashing(frames, seed=0):
    """Return a still picture in which four rings each flash in three single frames."""
    rng, movie = np.random.default_rng(seed), np.array([40 + grey_photo(SIDE, SIDE) / 3] * frames)
    down, across = np.indices((SIDE, SIDE))
    for row, column in ((12, 12), (12, 34), (34, 14), (35, 35)):
        ring = np.exp(-((np.hypot(down - row, across - column) - 6) ** 2) / 4)
        movie[rng.choice(frames, 3, replace=False)] += 20 * ring
    return movie


def test_a_long_recording_gains_more_than_seven_frames_could():
    clean = np.array([128 + 25 * blobs(SIDE, 0.7)] * 40)
    stack = noisy(clean, 20)
    assert gain(stack, denoise(stack, along=0), clean) > 10 * np.log10(7) + 6


def test_spikes_keep_their_height_and_intervals_hold():
    heights, covered = [], []
    for seed in range(3):
        clean = flashing(40, seed)
        result, spread = denoise(noisy(clean, 10, seed), along=0, return_uncertainty=True)
        heights.append(share_of(*(each - np.median(each, axis=0) for each in (clean, result))))
        covered.append(np.mean(np.abs(result - clean) < 1.645 * spread))
    assert 0.88 < np.mean(heights) < 1.05
    assert 0.85 < np.mean(covered) < 0.95


@pytest.mark.parametrize("grain", [1, 2])
def test_a_spot_in_one_frame_keeps_its_light_and_stays_there(grain):
    shares = []
    for seed in range(3):
        white = np.random.default_rng(seed).normal(0, 10 / grain, (32, 63 + grain, 63 + grain))
        noise = sliding_window_view(white, (grain, grain), (1, 2)).sum(axis=(3, 4))
        shares.append(spot_flux(partial(denoise, along=0), 20 + 100 * cells(64) + noise, 10, 16))
    assert 0.9 < np.mean(shares, axis=0)[16] < 1.15
    assert np.abs(np.delete(shares, 16, axis=1)).max() < 0.02


@pytest.mark.parametrize("total", [16, 17, 39, 40, 41, 100])
def test_every_frame_is_wholly_shared_among_windows_that_hold_it(total):
    windows = Windows(total, 16)
    for frame in range(total):
        shares = windows.shares(frame)
        assert sum(shares.values()) == pytest.approx(1)
        assert all(frame in windows.frames(number) for number in shares)


def test_windows_leave_no_seam_and_dask_gives_the_same(monkeypatch):
    monkeypatch.setattr("wpdenoise.recordings.windows._LONGEST", 16)
    clean = np.array([grey_photo(32, 32)] * 56)
    stack = noisy(clean, 15)
    result = denoise(stack, along=0)
    steps = np.array([rms(after, before) for before, after in pairwise(result)])
    fades = np.r_[18:27, 34:43]
    assert steps[fades].max() < 1.3 * np.delete(steps, fades).max()
    lazy = denoise(da.from_array(stack, (8, 32, 32)), along=0)
    assert_allclose(lazy.compute(), result, atol=0.05)


def test_across_is_not_misled_by_noise_that_registration_has_smoothed():
    clean = np.array([grey_photo(SIDE, SIDE)] * 12)
    white = noisy(np.zeros((12, SIDE + 1, SIDE + 1)), 10)
    stack = clean + sliding_window_view(white, (2, 2), (1, 2)).sum(axis=(3, 4))
    assert gain(denoise(stack), denoise(stack, across=0), clean) > 3


@pytest.mark.parametrize("case", ["fixed pattern", "few photons"])
def test_across_on_frames_is_not_behind_no_flags(case):
    rng, truth = np.random.default_rng(0), np.ones((12, 1, 1)) * (0.1 + 4 * cells(64))
    if case == "fixed pattern":
        frames = rng.normal(truth, 0.2) + rng.normal(0, 0.4, (64, 64))
    else:
        truth *= np.linspace(1, 1.6, 12)[:, None, None]
        frames = rng.poisson(truth).astype(np.float32)
    assert rms(denoise(frames, across=0) - truth) < rms(denoise(frames) - truth)
