"""The share of the noise that two planes have in common, against how they were made."""

import numpy as np
import pytest

from wpdenoise.companions.base import Draft
from wpdenoise.companions.sharing import counts_of, sharing_of
from wpdenoise.noise.model import white_noise


def drafts(share, texture=0.0, moves=False):
    """Return planes of white texture in unit noise, whose pilots are Wiener's estimate."""
    pattern, *fresh = np.random.default_rng(0).normal(size=(3, 1, 192, 192))
    scenes = texture * np.random.default_rng(1).normal(size=(2 if moves else 1, 1, 192, 192))
    planes = np.float32(scenes + share**0.5 * pattern + (1 - share) ** 0.5 * np.array(fresh))
    kept = texture**2 / (texture**2 + 1)
    return [Draft(plane, kept * plane, white_noise(1, 1)) for plane in planes]


@pytest.mark.parametrize("share", [0, 0.05, 0.5, 1])
def test_on_a_plain_ground_every_sign_gives_the_share(share):
    found = sharing_of(*drafts(share))
    for sign in (found.at_most, found.at_least, 1 - found.difference):
        assert sign.mean() == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("share", [0, 0.4])
@pytest.mark.parametrize("moves", [False, True])
def test_texture_does_not_pass_for_shared_noise(share, moves):
    found = sharing_of(*drafts(share, 1, moves))
    assert found.at_least.mean() < share + 0.03
    if not moves:
        assert found.at_most.mean() == pytest.approx((1 + share) / 2, abs=0.02)
        assert found.part.mean() == pytest.approx(share, abs=0.03)


def test_repeats_do_not_count_but_still_texture_does():
    own, other = drafts(0, 4)
    counts = counts_of({-2: other, -1: own, 0: own, 1: other, 2: other})
    assert {at: each.mean() for at, each in counts.items()} == {-2: 1, -1: 0, 1: 1, 2: 0}
