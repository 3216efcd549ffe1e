"""The parts of the searches, against enumeration and known motion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from tests.images import grey_photo, noisy, rms
from wpdenoise.common.scheduler import scheduling
from wpdenoise.companions import alignment, motion, patches, repeats, strips
from wpdenoise.companions.base import Draft
from wpdenoise.companions.library import MOST_PIECES, Collector
from wpdenoise.noise.model import white_noise

SEEDS = st.integers(0, 2**16)


@given(SEEDS, st.integers(1, 8), st.integers(8, 1500))
def test_the_smallest_are_those_of_a_sort(seed, count, length):
    values = np.random.default_rng(seed).standard_normal((3, length), np.float32)
    places, found = patches.smallest(values, count)
    assert_array_equal(np.sort(places), np.sort(np.argsort(values)[:, :count]))
    assert_array_equal(found, np.take_along_axis(values, places, 1))


@given(SEEDS, st.integers(1, 33))
def test_inverses_are_lapacks(seed, size):
    roots = np.random.default_rng(seed).normal(size=(4, size, 5))
    matrices = roots @ roots.swapaxes(1, 2) + np.eye(size)
    assert_allclose(patches.inverse(matrices), np.linalg.inv(matrices), atol=1e-9)


@given(SEEDS)
def test_patches_laid_back_give_the_picture(seed):
    rng = np.random.default_rng(seed)
    planes, (tops, lefts) = rng.random((2, 13, 11), np.float32), np.mgrid[:6, :4].reshape(2, -1)
    taken = patches.patches_at(planes, tops, lefts)
    assert_array_equal(taken[1, 6], planes[1, 1:9, 2:10].ravel())
    weights = 0.1 + rng.random(24, np.float32)
    sums = patches.laid_down(taken * weights[:, None], tops, lefts, weights, (13, 11))
    assert_allclose(sums[:2] / sums[2], planes, atol=1e-5)


def test_the_search_finds_the_nearest_of_all_patches():
    guide = noisy(grey_photo(39, 60), 5).astype(np.float32) / 25
    rows, columns, _ = repeats._search(guide, 0, 0)
    every = sliding_window_view(guide.astype(float), (8, 8)).reshape(32, 53, 64)
    every = every - repeats._FORGIVEN * every.mean(axis=2, keepdims=True)
    for down, across in zip(rows, columns):
        distances = np.square(every - every[down[0], across[0]]).sum(axis=2)
        assert_allclose(distances[down, across], np.sort(distances, None)[: len(down)], atol=0.01)


def test_repeats_average_the_noise_out_of_a_pattern():
    clean = np.tile(np.random.default_rng(0).normal(0, 3, (1, 7, 9)), (1, 10, 8))
    seen = noisy(clean, 1).astype(np.float32)
    with scheduling(1) as scheduler:
        found = repeats.repeats_of(Draft(seen, seen, white_noise(1, 1)), scheduler)
    assert rms(seen + found[0], clean) < 0.35


@pytest.mark.parametrize("shift", [(0, 0), (0.5, -1.25), (-6, 9.5)])
def test_motion_is_found_to_a_fraction_of_a_pixel(shift):
    photo = Image.fromarray(grey_photo().astype(np.float32) / 10)
    moved = photo.transform(
        photo.size, Image.AFFINE, (1, 0, -shift[1], 0, 1, -shift[0]), Image.BICUBIC
    )
    first, second = (motion.pyramid(np.asarray(each)[32:-32, 32:-32]) for each in (photo, moved))
    assert_allclose(np.median(motion.motion_between(first, second), (1, 2)), shift, atol=0.15)


@pytest.mark.parametrize("shift", [(0.3, -0.45), (-1.2, 0.6)])
def test_detail_that_halving_loses_fixes_the_motion(shift):
    rng, frequencies = (
        np.random.default_rng(0),
        np.meshgrid(*[np.fft.fftfreq(96)] * 2, indexing="ij"),
    )
    radius = np.hypot(*frequencies)
    spectrum = np.fft.fft2(rng.normal(0, 4, (96, 96))) * (
        (radius < 0.05) + (abs(radius - 0.2) < 0.03)
    )
    delay = np.exp(-2j * np.pi * np.tensordot(shift, frequencies, 1))
    planes = (np.fft.ifft2(each).real[None].astype("f4") for each in (spectrum, spectrum * delay))
    own, other = (Draft(plane, plane, white_noise(1, 1)) for plane in planes)
    found = 2 * alignment.motion_of(own, [other], slice(0, 48), slice(0, 48))[:, 0, 8:-8, 8:-8]
    assert rms(found - np.reshape(shift, (2, 1, 1))) < 0.05


def test_a_library_is_bounded_and_keeps_the_rare_among_the_common():
    rng = np.random.default_rng(0)
    collector, common = Collector(rng), np.tile(rng.random((32, 32, 1)), (30, 30, 1))
    rare = rng.integers(0, 256, (40, 40, 1))
    rare[0, :2, 0] = 0, 255
    for picture in (common, common, rare, common, common):
        collector.add(picture, None)
    pieces = collector.library().pieces[0]
    assert len(pieces) == MOST_PIECES
    assert (pieces == rare[..., 0]).all(axis=(1, 2)).any()


@given(st.integers(1, 70), st.integers(1, 70), st.integers(1, 3), st.data())
def test_an_area_is_enlarged_as_the_whole_is(height, width, halvings, data):
    shape = height, width
    small = np.random.default_rng(0).random(strips.shrunk_shape(shape, halvings), np.float32)
    whole = small
    for level in reversed(range(halvings)):
        whole = motion.doubled(whole, strips.shrunk_shape(shape, level))
    starts = [data.draw(st.integers(0, side - 1)) for side in shape]
    area = tuple(slice(at, data.draw(st.integers(at + 1, side))) for at, side in zip(starts, shape))
    assert_allclose(strips.enlarged(small, halvings, shape, area), whole[area], atol=1e-6)


@pytest.mark.parametrize("cubic", [False, True])
@pytest.mark.parametrize(("shift", "edge"), [(-0.01, 0), (-1.5, 0), (0.4, -1), (2.5, -1)])
def test_a_warp_stops_at_the_edges(shift, edge, cubic):
    plane = np.random.default_rng(0).random((1, 6, 7), np.float32)
    moved = motion.warped(plane, np.full((2, 6, 7), shift, np.float32), cubic=cubic)
    assert moved[0, edge, edge] == pytest.approx(plane[0, edge, edge])
