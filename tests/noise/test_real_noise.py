"""Noise that is coarse, heavy-tailed or clipped, made here and not by training's simulator."""

import json

import numpy as np
import pytest
from PIL import Image

from tests.images import blobs, colour_photo, eight_bit, gain, grey_photo, load, noisy, save
from wpdenoise import denoise, estimate_noise
from wpdenoise.noise import estimation


def enlarged(image, factor):
    size = round(len(image) * factor)
    return np.asarray(Image.fromarray(eight_bit(image)).resize((size, size), Image.BICUBIC))


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
@pytest.mark.parametrize("factor", [1.25, 2, 3, 4])
def test_enlarged_noise_is_removed_and_its_scale_told(cli, photo, factor):
    small = photo(int(256 / factor), int(256 / factor))
    clean, image = enlarged(small, factor), enlarged(noisy(small, 15), factor)
    save("in.png", image)
    result = cli("denoise in.png out.png --json")
    assert gain(image, load("out.png"), clean) > 4
    assert json.loads(result.out)["noise"][0]["scale"] == pytest.approx(factor, rel=0.35)
    assert "at a scale of" in result.err or factor < 2


def test_coarse_grain():
    clean = enlarged(grey_photo(128, 128), 2)
    image = eight_bit(clean + 12 * blobs(256, 1.6))
    assert gain(image, denoise(image), clean) > 3.5


def test_a_large_picture_is_halved_at_most_three_times(monkeypatch):
    monkeypatch.setattr(estimation, "coarse_shares", lambda _: np.ones(1))
    noise, halvings = estimate_noise(enlarged(noisy(grey_photo(64, 64), 30), 16), noise="camera"), 0
    while noise := noise.coarser:
        halvings += 1
    assert halvings == 3


def test_colour_blotches_do_not_depend_on_the_threads():
    clean = colour_photo()
    colour = np.dstack([blobs(256, 4, seed) for seed in range(3)])
    image = noisy(clean, 4) + 8 * (colour - colour.mean(axis=2, keepdims=True))
    result = denoise(image, channel_axis=-1, jobs=1)
    assert gain(image, result, clean) > 1.5
    assert np.abs(denoise(image, channel_axis=-1, jobs=4) - result).max() < 0.05


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_one_sided_tail_leaves_no_scratches(sign):
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 10, (192, 192)) + sign * 80 * (rng.random((192, 192)) < 0.03)
    result = denoise(noise - noise.mean())
    assert gain(noise - noise.mean(), result, 0) > 20
    assert np.abs(result[2:-2, 2:-2]).max() < 10
    assert np.abs(result).max() < 13  # mirroring doubles an outlier on the edge; model.md says so


def test_clipped_shadows_lose_most_of_their_cast():
    clean = np.repeat([3.0, 8, 16, 60], 48)[:, None, None] + np.zeros((192, 192, 3))
    image = eight_bit(clean + noisy(np.zeros(clean.shape), 1) * [24, 12, 26])
    before, after = (
        np.abs((each - clean)[:40].mean(axis=(0, 1))).max()
        for each in (image, denoise(image, channel_axis=-1))
    )
    assert after < 0.4 * before


def test_no_noise_says_what_to_try(cli):
    cells = np.random.default_rng(0).integers(0, 256, (20, 20), np.uint8)
    image = cells.repeat(5, axis=0).repeat(7, axis=1)
    save("in.png", image)
    said = cli("denoise in.png out.png").err
    assert "no noise was found" in said
    assert "'wpdenoise noise --pool'" in said


def test_faint_grain_is_found_without_a_flag():
    image = colour_photo() + 2.5 * np.dstack([blobs(256, 0.7, seed) for seed in range(3)])
    assert estimate_noise(eight_bit(image), channel_axis=-1).sigma > 0
