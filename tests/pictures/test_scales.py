import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from wpdenoise.pictures.scales import double, halve
from wpdenoise.pictures.units import box_blurred


@pytest.mark.parametrize("shape", [(2, 2), (20, 64), (70, 98)])
def test_resizing_is_pillows_lanczos_on_the_mirrored_plane(shape):
    plane = np.random.default_rng(0).standard_normal(shape, np.float32)
    mirrored = Image.fromarray(np.pad(plane, 8, "symmetric"))
    half, twice = (
        np.asarray(mirrored.resize([int(n * zoom) for n in mirrored.size], Image.LANCZOS))
        for zoom in (0.5, 2)
    )
    assert_allclose(halve(plane), half[4:-4, 4:-4], atol=1e-5)
    assert_allclose(double(plane, (2 * shape[0], 2 * shape[1])), twice[16:-16, 16:-16], atol=1e-5)


@pytest.mark.parametrize("side", [1, 3, 7, 21])
@pytest.mark.parametrize("shape", [(30, 25), (4, 3, 2)])
def test_a_box_blur_is_the_mean_of_each_mirrored_square(side, shape):
    values = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    padded = np.pad(values, [(side // 2,) * 2] * 2 + [(0, 0)] * (len(shape) - 2), "symmetric")
    squares = np.lib.stride_tricks.sliding_window_view(padded, (side, side), (0, 1))
    assert np.allclose(box_blurred(values, side), squares.mean(axis=(-2, -1)))
