"""Planes denoised with their neighbours."""

import logging
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from experiments.scenes import share_of, spot_flux
from tests.images import blobs, cells, colour_photo, film, gain, grey_photo, noisy, rms
from wpdenoise import ImageError, OptionError, denoise


@pytest.mark.parametrize(("frames", "least"), [(2, 0.4), (5, 0.8)])
@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
def test_every_frame_gains_the_first_and_last_too(frames, least, photo):
    clean = film(frames, photo=photo)
    run = partial(denoise, noisy(clean, 25), sigma=25, channel_axis=-1 if clean.ndim > 3 else None)
    assert min(map(gain, run(), run(along=0), clean)) > least


def test_photon_noise_is_measured_and_the_frames_gain():
    clean = np.array([5 + 60 * cells(96)] * 6)
    counts = np.random.default_rng(0).poisson(clean).astype(float)
    assert gain(denoise(counts), denoise(counts, along=0), clean) > 1.5


@pytest.mark.parametrize("ground", [np.full((128, 128), 80.0), 40 + grey_photo(128, 128) / 3])
def test_a_spot_stays_in_its_frame(ground):
    stack = noisy(np.array([ground] * 7), 15)
    stack[:, 0, 0] = 400  # results stay within each plane's range
    shares = spot_flux(partial(denoise, sigma=15, along=0), stack, 15, 3)
    assert 0.85 < shares[3] < 1.1
    assert np.abs(np.delete(shares, 3)).max() < 0.1


def test_a_cut_leaves_no_ghost():
    scenes = grey_photo(96, 96), colour_photo(96, 96)[..., 1]
    clean = np.repeat(scenes, 3, axis=0)
    stack = noisy(clean, 25)
    result, alone = denoise(stack, sigma=25, along=0), denoise(stack, sigma=25)
    for frame, other in ((2, scenes[1]), (3, scenes[0])):
        assert abs(share_of(other - other.mean(), result[frame] - alone[frame])) < 0.015
        assert rms(result[frame], clean[frame]) < rms(alone[frame], clean[frame])


def test_channels_never_mix_and_any_axis_serves():
    first, second = noisy(film(3, 40, 48), 10), noisy(5000 + 30 * film(3, 40, 48)[::-1], 400, 1)
    apart = np.array([denoise(each, along=0) for each in (first, second)])
    both = np.array([first, second])
    assert_allclose(denoise(both, along=1), apart, rtol=1e-5)
    assert_allclose(denoise(both, along=1, channel_axis=0), apart, rtol=1e-5)
    assert_allclose(denoise(first.transpose(1, 2, 0), along=-1), apart[0].transpose(1, 2, 0))


def test_masks_nan_and_threads():
    stack, mask = noisy(film(9, 40, 40), 20), np.ones((9, 40, 40), bool)
    stack[1], stack[4, 5:9, 5:9], mask[6, 20:] = np.nan, np.inf, False
    result = denoise(stack, sigma=20, along=0, mask=mask, jobs=1)
    valid = mask & np.isfinite(stack)
    assert_array_equal(result[~valid], stack[~valid])
    assert gain(stack[valid], result[valid], film(9, 40, 40)[valid]) > 6
    assert_allclose(denoise(stack, sigma=20, along=0, mask=mask, jobs=3), result, atol=5e-3)


@pytest.mark.parametrize("shape", [(1, 20, 20), (3, 1, 9), (2, 7, 5)])
def test_tiny_stacks(shape):
    stack = noisy(np.zeros(shape), 1)
    assert rms(denoise(stack, sigma=1, along=0)) < rms(stack)


def test_a_stack_without_it_is_told(caplog):
    with caplog.at_level(logging.INFO, "wpdenoise"):
        denoise(noisy(film(2, 16, 16), 5), sigma=5, along=0)
        assert not caplog.messages
        denoise(noisy(film(2, 16, 16), 5), sigma=5)
    assert ["along=" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("shape", "options", "error"),
    [
        ((9, 9), {"along": 0}, ImageError),
        ((2, 9, 9), {"along": 3}, ImageError),
        ((2, 9, 9, 3), {"along": 3, "channel_axis": -1}, ImageError),
        ((2, 9, 9), {"along": "z"}, OptionError),
        ((2, 9, 9), {"along": 0, "prior": "fitted"}, OptionError),
    ],
)
def test_wrong_axes_are_refused(shape, options, error):
    with pytest.raises(error, match="along"):
        denoise(np.zeros(shape), **options)


def sharing(kind, frames=7, side=96):
    """Return noise of 20 that the frames have partly in common."""
    fresh = noisy(np.zeros((frames + 1, side, side)), 20, 1)
    if kind == "averaged":
        return (fresh[1:] + fresh[:-1]) / 2**0.5
    return kind**0.5 * fresh[0] + (1 - kind) ** 0.5 * fresh[1:]


@pytest.mark.parametrize("kind", [0.1, 0.3, 0.8, 1, "averaged"])
@pytest.mark.parametrize("moves", [False, True])
def test_shared_noise_never_leaves_it_behind_plane_by_plane(kind, moves):
    clean = film(7, 96, 96) if moves else np.array([40 + 120 * cells(96)] * 7)
    run = partial(denoise, clean + sharing(kind), sigma=20)
    assert gain(run(), run(along=0), clean) > -0.1


@pytest.mark.parametrize(("share", "least"), [(0.1, 1.5), (0.3, 0.7)])
def test_the_noise_that_is_not_shared_is_still_averaged_away(share, least):
    clean = np.array([grey_photo(96, 96)] * 7)
    run = partial(denoise, clean + sharing(share), sigma=20)
    assert gain(run(), run(along=0), clean) > least


def test_still_texture_is_not_taken_for_a_fixed_pattern(caplog):
    texture = 128 + 25 * blobs(96, 0.7, 5)
    stack = texture + sharing(0)
    with caplog.at_level(logging.INFO, "wpdenoise"):
        result = denoise(stack, sigma=20, along=0)[3]
    assert "share" not in caplog.text
    assert gain(stack.mean(axis=0), result, texture) > -1


def test_the_shared_part_is_told(caplog):
    with caplog.at_level(logging.INFO, "wpdenoise"):
        denoise(40 + 120 * cells(96) + sharing(0, 3), along=0)
        assert "share" not in caplog.text
        denoise(40 + 120 * cells(96) + sharing(0.6, 3), along=0)
    assert abs(int(caplog.text.split("share ")[1][:2]) - 60) <= 6


def test_frames_that_are_shown_twice_still_gain():
    clean = film(4)
    stack = noisy(clean, 20).repeat(2, axis=0)
    assert gain(denoise(stack), denoise(stack, along=0), clean.repeat(2, axis=0)) > 0.9


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
def test_strips_regions_and_the_disk_do_not_change_the_result(photo, monkeypatch):
    tall = np.concatenate([photo(290, 50)] * 4)
    clean = np.array([tall[5 * t :, 2 * t :][:1101, :41] for t in range(3)])
    stack = noisy(clean, 20)
    stack[1, :300] = stack[0, :300]
    run = partial(denoise, stack, sigma=20, along=0, channel_axis=-1 if clean.ndim > 3 else None)
    whole = run(jobs=1)
    pieces = [(slice(*down), slice(0, 41)) for down in ((0, 333), (333, 700), (700, 1101))]
    monkeypatch.setattr("wpdenoise.engine.passes.plan_regions", lambda *_: pieces)
    monkeypatch.setattr("wpdenoise.companions.strips._STRIP_PIXELS", 1)
    monkeypatch.setattr("wpdenoise.common.spill._LARGE", 0)
    assert_allclose(run(jobs=2), whole, atol=0.02)
