import numpy as np
import pytest

pytest.importorskip("scipy")

from tests.images import noisy
from training import provenance
from training.simulator import camera, mixture, scenes
from training.simulator.events import sigma_for_spots
from training.simulator.scenes import Scene
from training.simulator.truth import relative_variance, true_noise


@pytest.mark.parametrize(
    ("source", "channels"),
    [
        (each, count)
        for each, shares in mixture.SHARES.items()
        for count, share in zip((1, 3), shares)
        if share
    ],
)
def test_each_source_is_seeded_and_finite(source, channels, photos):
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


def test_the_truth_of_uneven_noise():
    clean, level = np.full((1, 192, 192), 0.5), np.where(np.arange(192) < 96, 1.0, 3.0)
    seen = clean + noisy(0 * clean, 0.02) * level
    scene = scenes.Scene("camera", clean, seen, level=np.tile(level, (192, 1)))
    found = true_noise(scene).sigma * np.sqrt(relative_variance(scene))
    assert found[:, [40, 150]].mean(axis=0) == pytest.approx([0.02, 0.06], rel=0.05)


def test_a_run_never_goes_on_from_other_things(tmp_path):
    product = tmp_path / "run.pt"
    provenance.claim(product, {"steps": 1, "weights": "a"})
    provenance.claim(product, {"steps": 2, "weights": "a"})  # nothing was made yet
    product.touch()
    provenance.claim(product, {"steps": 2, "weights": "a"})
    with pytest.raises(SystemExit, match="made with other weights;"):
        provenance.claim(product, {"steps": 2, "weights": "b"})
    product.with_suffix(".json").unlink()
    with pytest.raises(SystemExit, match="made with other"):
        provenance.claim(product, {"steps": 2, "weights": "a"})


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("grain", "expected"), [(1, 0.05), (32, 0.05 * 4.5)])
def test_events_are_sized_by_the_noise_that_would_hide_them(channels, grain, expected):
    # Blurring leaves grains that are far wider than a spot as they are, but divides white noise
    # by 2√π times the spot's width of 1.3.
    noise = np.random.default_rng(0).normal(0, 0.05, (channels, 1024 // grain, 1024 // grain))
    clean = np.full((channels, 1024, 1024), 0.5)
    noisy = clean + noise.repeat(grain, axis=1).repeat(grain, axis=2)
    in_counts = Scene("camera", 300 * clean, 300 * noisy)
    assert sigma_for_spots(in_counts, 0.5) == pytest.approx(expected, rel=0.1)
