import numpy as np
from numpy.testing import assert_allclose

from wpdenoise.nn.layers import arcsinh


def test_arcsinh_is_numpys(monkeypatch):
    monkeypatch.setattr("wpdenoise.nn.layers._HAS_VECTOR_ARCSINH", False)
    values = np.sinh(np.linspace(-12, 12, 70_000, dtype=np.float32)).reshape(7, -1)
    assert_allclose(arcsinh(values.copy()), np.arcsinh(values), atol=2e-6)
