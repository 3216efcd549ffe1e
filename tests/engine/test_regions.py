from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.api.test_denoise import MODELS
from tests.images import colour_photo, grey_photo, noisy
from wpdenoise import denoise, estimate_noise
from wpdenoise.engine import coarse, estimate, passes
from wpdenoise.engine.regions import plan_regions
from wpdenoise.priors.base import Geometry


@pytest.mark.parametrize(
    "options",
    [*MODELS.values(), {"prior": "paper"}, {"prior": "paper", "stride": 5}, {"noise": "camera"}],
    ids=str,
)
def test_regions_and_threads_do_not_change_the_result(options, monkeypatch):
    image = noisy(grey_photo(290, 215), 20)
    image[100:140, 90:120] = 0
    whole = denoise(image, sigma=20, jobs=1, return_uncertainty=True, **options)
    pieces = [
        (slice(*down), slice(*across))
        for down in ((0, 103), (103, 113), (113, 290))
        for across in ((0, 117), (117, 215))
    ]
    monkeypatch.setattr(passes, "plan_regions", lambda *_: pieces)
    assert_allclose(
        denoise(image, sigma=20, jobs=3, return_uncertainty=True, **options), whole, atol=5e-3
    )


@given(st.integers(1, 9000), st.integers(1, 9000), st.integers(1, 64))
def test_regions_cover_the_image_once_and_stay_small(height, width, jobs):
    geometry = Geometry(8, 4, 0, 72, 8, 8, region_area=10**6, widest=1500)
    regions = plan_regions(np.s_[0:height, 0:width], geometry, jobs, jobs)
    areas = [(down.stop - down.start) * (across.stop - across.start) for down, across in regions]
    assert sum(areas) == height * width
    assert 0 < min(areas) <= max(areas) < 1.05e6
    assert max(across.stop - across.start for _, across in regions) <= 1500


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
def test_slabs_do_not_change_the_result_for_coarse_noise(photo, monkeypatch):
    clean = np.concatenate([photo(301, 41)] * 5)
    grain = noisy(np.zeros(clean.shape), 40)
    for axis in (0, 1):
        grain = sum(np.roll(grain, shift, axis) for shift in range(5)) / 5
    image, axis = clean + grain, -1 if clean.ndim == 3 else None
    noise = estimate_noise(np.concatenate(np.split(image, 5), axis=1), channel_axis=axis)
    noise = replace(noise, coarser=replace(noise.coarser, coarser=None))
    whole, cuts = denoise(image, noise=noise, channel_axis=axis), []
    monkeypatch.setattr(coarse, "_SLAB_SAMPLES", 1)
    monkeypatch.setattr(
        estimate, "scales_of", lambda *given: cuts.append(given) or coarse.scales_of(*given)
    )
    assert_allclose(denoise(image, noise=noise, channel_axis=axis), whole, atol=5e-3)
    assert len(cuts) == 4


@pytest.mark.parametrize("options", [{}, {"effort": "best"}, {"prior": "fitted"}], ids=str)
def test_the_height_of_bands_and_parts_does_not_change_the_result(options, monkeypatch):
    image = noisy(colour_photo(150, 60), 20)
    options = options | {"sigma": 20, "channel_axis": -1, "return_uncertainty": True}
    whole = denoise(image, **options)
    for name in ("_BAND", "_TALL_BAND"):
        monkeypatch.setattr(f"wpdenoise.priors.network_prior.{name}", 1)
    monkeypatch.setattr("wpdenoise.priors.fitted._BATCH_VALUES", 10**5)
    monkeypatch.setattr(passes, "_PART_PIXELS", 1)
    monkeypatch.setattr(passes, "_FEWEST_ROWS", 13)
    assert_allclose(denoise(image, **options), whole, atol=5e-3)
