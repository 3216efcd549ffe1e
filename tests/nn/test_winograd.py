import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from wpdenoise.nn.winograd import convolve, transform_kernel


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([3, 16]))
def test_equals_direct_convolution(down, across, channels):
    rng = np.random.default_rng(0)
    source = rng.standard_normal((4 * down + 2, 4 * across + 2, channels), np.float32)
    weight = rng.standard_normal((channels, channels, 3, 3), np.float32) / 8
    constant = rng.standard_normal(channels, np.float32)
    direct = np.tensordot(
        sliding_window_view(source, (3, 3), (0, 1)), weight, ((2, 3, 4), (1, 2, 3))
    )
    added, floored = np.ones_like(source), np.ones_like(source)
    convolve(source, transform_kernel(weight), added, bias=constant)
    convolve(source, transform_kernel(weight), floored, floor=constant)
    border = ((1, 1), (1, 1), (0, 0))
    assert_allclose(added, 1 + np.pad(direct + constant, border), atol=1e-4)
    assert_allclose(
        floored, np.pad(np.maximum(direct, constant), border, constant_values=1), atol=1e-4
    )
