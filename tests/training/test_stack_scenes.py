"""The stacks that the second pass learns from, and what counts in its loss."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

pytest.importorskip("scipy")

from training.simulator import stack_scenes
from training.simulator.events import emphasis_of
from training.simulator.scenes import Scene
from training.simulator.sequences import frames_of, sheet_of


@pytest.mark.parametrize("source", stack_scenes.SHARES)
@pytest.mark.parametrize("channels", [1, 3])
def test_each_kind_of_stack_has_fresh_noise_in_its_frames(source, channels, photos):
    scene = source(np.random.default_rng(1), photos, channels, 4)
    noise = frames_of(scene.noisy - scene.clean, stack_scenes.FRAME)[:4]
    assert noise.shape == (4, channels, 112, 112)
    assert np.isfinite(noise).all()
    assert np.std(noise[3] - noise[0]) > 0.2 * noise.std() > 0


def emphasis_in_noise(frames):
    clean = sheet_of(frames[:, None])
    noisy = clean + np.random.default_rng(0).normal(0, 1, clean.shape)
    return emphasis_of(Scene("white", clean, noisy), len(frames), frames.shape[-1])


def test_a_flash_counts_more_in_its_frame_and_in_those_beside_it():
    frames = np.zeros((7, 32, 32))
    frames[3, 14:19, 14:19] = 5
    emphasis = emphasis_in_noise(frames)
    assert_array_equal(emphasis[:, 16, 16], [1, 1, 4, 4, 4, 1, 1])
    assert_array_equal(emphasis[:, :8], 1)


def test_a_steady_change_and_a_flash_below_the_noise_count_as_any_pixel():
    frames = np.arange(7.0)[:, None, None] * np.ones((32, 32))
    frames[3, 14:19, 14:19] += 0.3
    assert_array_equal(emphasis_in_noise(frames)[1:-1], 1)
