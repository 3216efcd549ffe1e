import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.images import colour_photo, gain, noisy
from wpdenoise import denoise
from wpdenoise.nn.rough import rough_exp, rough_log


@given(st.floats(-80, 80))
def test_both_are_within_four_per_cent_and_invert_each_other(centre):
    logs = np.linspace(centre - 1, centre + 1, 600, dtype=np.float32).reshape(20, 30)
    assert_allclose(rough_log(np.exp(logs)), logs, atol=0.04)
    assert abs(np.mean(rough_log(np.exp(logs)) - logs)) < 0.002
    assert_allclose(np.log(rough_exp(logs.copy())), logs, atol=0.04)
    assert_allclose(rough_log(rough_exp(logs.copy())), logs, atol=1e-4)


@pytest.mark.parametrize("effort", ["fast", "normal"])
def test_a_picture_is_as_clean_as_with_the_exact_functions(effort, request):
    clean = colour_photo(128, 128)
    options = {"sigma": 25, "effort": effort, "channel_axis": -1}
    rough = denoise(noisy(clean, 25), **options)
    request.getfixturevalue("exact_functions")
    assert 0 < abs(gain(rough, denoise(noisy(clean, 25), **options), clean)) < 0.01
