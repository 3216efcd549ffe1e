import numpy as np
import pytest

pytest.importorskip("scipy")

from tests.images import ROOT, noisy
from training import camera, pictures, scenes
from training.truth import true_noise


@pytest.mark.parametrize(
    ("source", "channels"),
    [
        (each, count)
        for each, shares in scenes._SHARES.items()
        for count, share in zip((1, 3), shares)
        if share
    ],
)
def test_each_source_is_seeded_and_finite(source, channels):
    photos = pictures.load_photographs(ROOT / "sample_images/clean", validation=True)
    first, second = (source(np.random.default_rng(1), photos, channels, 96) for _ in range(2))
    assert first.clean.shape == first.noisy.shape == (channels, 96, 96)
    assert np.isfinite(first.noisy).all()
    assert np.array_equal(first.noisy, second.noisy)


def test_the_camera_clips_its_noise_at_black_and_so_lifts_the_shadows():
    black = np.full((3, 64, 64), 0.01, np.float32)
    pairs = [
        camera.photograph(np.random.default_rng(seed), black, reduces_noise=False)
        for seed in range(20)
    ]
    assert (
        np.median([(noisy - clean).mean() / (noisy - clean).std() for clean, noisy in pairs]) > 0.1
    )


def test_the_truth_of_white_noise():
    clean = np.tile(np.linspace(0.2, 0.8, 192), (1, 192, 1))
    found = true_noise(scenes.Scene("camera", clean, noisy(clean, 0.05)))
    assert found.sigma == pytest.approx(0.05, rel=0.03)
    assert np.abs(found.spectrum - 1).max() < 0.1
    assert np.abs(found.moments).max() < 0.1
