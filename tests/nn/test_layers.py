import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from wpdenoise.nn.layers import arcsinh, load_blocks, put, through_blocks
from wpdenoise.nn.winograd import empty_band, inside


def test_arcsinh_is_numpys(monkeypatch):
    monkeypatch.setattr("wpdenoise.nn.layers._HAS_VECTOR_ARCSINH", False)
    values = np.sinh(np.linspace(-12, 12, 70_000, dtype=np.float32)).reshape(7, -1)
    assert_allclose(arcsinh(values.copy()), np.arcsinh(values), atol=2e-6)


@pytest.mark.parametrize("heights", [[4], [16, 4], [4] * 7, [8, 20, 12]], ids=str)
def test_blocks_in_bands_are_direct_convolutions(heights):
    def direct(x, weight):
        windows = sliding_window_view(np.pad(x, [(1, 1), (1, 1), (0, 0)]), (3, 3), (0, 1))
        return np.tensordot(windows, weight, ((2, 3, 4), (1, 2, 3)))

    rng, weights = np.random.default_rng(0), {}
    expected = rng.standard_normal((sum(heights), 8, 5), np.float32)
    bands = [empty_band(height, 8, 5) for height in heights]
    for band, values in zip(bands, np.split(expected, np.cumsum(heights))):
        put(inside(band), values)
    for block in range(2):
        first, second = rng.standard_normal((2, 5, 5, 3, 3), np.float32) / 6
        bias = rng.standard_normal(5, np.float32)
        parts = {"first.weight": first, "first.bias": bias, "second.weight": second}
        weights |= {f"stage.{block}.{name}": part for name, part in parts.items()}
        expected = expected + direct(np.maximum(direct(expected, first) + bias, 0), second)
    found = map(inside, through_blocks(load_blocks(weights, "stage"), iter(bands)))
    assert_allclose(np.concatenate(list(found)).reshape(expected.shape), expected, atol=1e-4)
