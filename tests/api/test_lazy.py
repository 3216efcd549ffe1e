"""Dask arrays: lazy, and with NumPy's result."""

import subprocess
import sys
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from numpy.testing import assert_allclose
from PIL import Image

from tests.images import assert_same_result, cells, film, gain, noisy, ribbon, rms, small_noisy
from wpdenoise import NoiseModel, denoise, estimate_noise
from wpdenoise.common import scheduler
from wpdenoise.engine import reach
from wpdenoise.priors.adaptive import bundled_network
from wpdenoise.priors.network_prior import NetworkPrior

FINE = NoiseModel("camera", np.array([0.0, 255]), np.array([[8.0, 20]]), np.ones((1, 64)))
COARSE = replace(FINE, spectrum=np.linspace([4], 0.5, 64).T ** 2 / 4, coarser=FINE)


def assert_as_numpy(image, chunks, *, atol=0.05, **options):
    lazy = denoise(da.from_array(image, chunks), return_uncertainty=True, **options)
    for found, expected in zip(
        da.compute(*lazy), denoise(image, return_uncertainty=True, **options)
    ):
        assert found.dtype == expected.dtype
        assert_allclose(found, expected, atol=atol)
    assert lazy[0].chunks == da.from_array(image, chunks).chunks


@pytest.mark.parametrize(
    "options", [{"sigma": 15}, {"noise": COARSE}, {"sigma": 15, "effort": "best"}], ids=list
)
def test_blocks_give_numpys_result_with_masks_and_clipping(options):
    image, mask = noisy(ribbon(1500), 15).clip(20, 220), np.ones((40, 1500), bool)
    image[:, 900:] = image[:, 900:].clip(60, 150)  # a block's own range is not the plane's
    image[5:20, 1040:1070], mask[:, 700:1000] = np.nan, False
    assert_as_numpy(image, (17, (333, 351, 351, 351, 114)), mask=mask, **options)


def test_colour_mosaics_and_few_photons():
    rgb = noisy(ribbon(1300, 24) * np.array([1, 0.8, 0.5])[:, None, None], 15)
    assert_as_numpy(rgb, (1, 24, 211), sigma=15, channel_axis=0, mask=da.ones(1300, chunks=99))
    raw = noisy(ribbon(1300) * np.tile([[0.4, 1], [1, 0.6]], (20, 650)), 8)
    assert_as_numpy(raw, (40, 211), sigma=8)
    counts = np.random.default_rng(0).poisson(np.tile(0.2 + 3 * cells(64), 24)).astype(float)
    assert_as_numpy(counts, 215, noise=estimate_noise(counts, noise="poisson"))


@pytest.mark.parametrize(("shape", "chunks"), [((3, 24, 1800), (1, 24, 256)), ((23, 24, 24), 5)])
def test_along(shape, chunks):
    frames, height, width = shape
    stack = np.array([ribbon(width + frames, height)[:, t:][:, :width] for t in range(frames)])
    assert_as_numpy(noisy(stack, 15), chunks, sigma=15, along=0)


@pytest.mark.parametrize("options", [{"prior": "fitted"}, {"stripes": True, "hot_pixels": True}])
def test_what_needs_a_whole_plane_gets_one(options):
    assert_as_numpy(noisy(ribbon(1300, 24), 15), 300, sigma=15, **options)


def test_only_a_bounded_sample_is_read_and_no_pool_is_started(monkeypatch):
    read = set()

    def chunk(block_id):
        read.add(block_id)
        return noisy(np.full((1, 256, 256), 100), 10, block_id)

    monkeypatch.setattr(scheduler, "ThreadPoolExecutor", None)
    huge = da.map_blocks(chunk, chunks=((1,) * 500, *[(256,)] * 2), meta=np.empty((0, 0, 0)))
    result = denoise(huge)
    assert isinstance(result, da.Array)
    assert len(read) <= 48
    assert rms(result[77].compute(), 100) < 1


def test_a_plane_does_not_wait_in_memory_for_its_range():
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(np.size(value) >= 8 * 1024 for value in state["cache"].values()))

    blank = da.map_blocks(lambda: np.ones((8, 1024)), chunks=((8,), (1024,) * 40), dtype=float)
    result = denoise(blank, sigma=1)
    with Callback(posttask=count):
        assert result.max().compute(scheduler="sync") == 1
    assert max(held) < 10


def test_a_short_leading_axis_gets_a_model_for_each_index():
    clean = np.array([film(3), 100 * film(3)])
    seen = clean + noisy(np.zeros(clean.shape), 1) * np.array([20, 2000])[:, None, None, None]
    result = denoise(da.from_array(seen, (1, 1, 32, 64)), along=1).compute()
    assert min(map(gain, seen, result, clean)) > 7


def test_the_result_still_serves_as_an_array():
    expected = denoise(small_noisy(), channel_axis=-1)
    result = denoise(da.from_array(small_noisy(), 16), channel_axis=-1)
    assert_same_result(np.asarray(result), expected)
    assert_same_result(Image.fromarray(result), expected)
    assert (result.tobytes(), result.item(5)) == (expected.tobytes(), expected.item(5))
    assert float(result.mean()) == pytest.approx(expected.mean())


def test_the_halo_covers_every_bundled_network():
    networks = [
        (c, bundled_network(c, kind))
        for c in (1, 3)
        for kind in ("", "-white", "-companions", "-neighbours")
    ]
    assert max(NetworkPrior(net, c, 1).geometry.halo for c, net in networks) == reach._PASS


def test_numpy_users_never_import_dask():
    code = "import sys, wpdenoise; wpdenoise.denoise([[1.0, 2]]); sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
