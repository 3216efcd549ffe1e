import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from wpdenoise.nn.winograd import add_convolution, inside, rectified_convolution, transform_kernel


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([3, 16]))
def test_equals_direct_convolution(down, across, channels):
    rng = np.random.default_rng(0)
    source = rng.standard_normal((4 * down + 2, 4 * across, channels), np.float32)
    weight = rng.standard_normal((channels, channels, 3, 3), np.float32) / 8
    bias = rng.standard_normal(channels, np.float32)
    windows = sliding_window_view(np.pad(source, [(0, 0), (1, 1), (0, 0)]), (3, 3), (0, 1))
    direct = np.tensordot(windows, weight, ((2, 3, 4), (1, 2, 3)))
    band = source.reshape(len(source), across, 4, channels).swapaxes(1, 2).copy()
    added, kernel = np.ones_like(band), transform_kernel(weight)
    add_convolution(band, kernel, added)
    rectified = rectified_convolution(band, kernel, bias)
    assert_allclose(inside(added).reshape(direct.shape), 1 + direct, atol=1e-4)
    assert_allclose(inside(rectified).reshape(direct.shape), (direct + bias).clip(0), atol=1e-4)
