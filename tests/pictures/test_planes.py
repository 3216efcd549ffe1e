import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import eight_bit, gain, grey_photo, noisy
from wpdenoise import denoise


def test_grey_stored_as_rgb_is_denoised_as_grey():
    grey = eight_bit(noisy(grey_photo(64, 64), 20))
    assert_array_equal(
        denoise(np.dstack([grey] * 3), channel_axis=-1), np.dstack([denoise(grey)] * 3)
    )


def test_stacks_and_empty_channels_go_plane_by_plane():
    planes = np.array(
        [noisy(grey_photo(48, 48), 20, 1), noisy(grey_photo(48, 48), 5, 2), np.zeros((48, 48))]
    )
    expected = [denoise(plane) for plane in planes]
    clean = [grey_photo(48, 48)] * 2
    assert all(map(lambda *three: gain(*three) > -0.3, expected, denoise(planes), clean))
    assert not denoise(planes)[2].any()
    assert_allclose(denoise(planes, channel_axis=0), expected, atol=1e-3)


def test_masked_pixels_neither_change_nor_matter():
    image, mask = noisy(grey_photo(64, 64), 10), np.tri(64, dtype=bool)
    first, second = (denoise(np.where(mask, image, hidden), mask=mask) for hidden in (0, 255))
    assert_array_equal(first[mask], second[mask])
    assert (second[~mask] == 255).all()
