import json

import numpy as np
import pytest
import tifffile

from experiments.patterns import aperture_sums, star_field
from tests.images import cells, gain, grey_photo, noisy, rms
from wpdenoise import denoise


def with_outliers(image, size):
    rng = np.random.default_rng(1)
    struck = rng.random(image.shape[:2]) < 0.002
    image = image.copy()
    image[struck] += size * rng.uniform(0.5, 1.5, image[struck].shape)
    return image, struck.sum()


@pytest.mark.parametrize("size", [3000, -900])
@pytest.mark.parametrize("channels", [1, 3])
def test_hot_and_dead_pixels(cli, size, channels):
    clean = np.dstack([1500 + 300 * cells(160, seed) for seed in range(channels)]).squeeze()
    image, count = with_outliers(noisy(clean, 10), size)
    tifffile.imwrite("in.tif", image.astype("u2"), photometric="rgb" if channels == 3 else None)
    assert "--hot-pixels" in cli("denoise in.tif out.tif").err
    result = cli("denoise in.tif out.tif --hot-pixels --json")
    found = json.loads(result.out)["hot_pixels"]
    assert count - 3 <= found <= count + 1
    assert f"found {found} hot" in result.err
    assert np.median(np.abs(tifffile.imread("out.tif") - clean)) < 2
    assert gain(image, tifffile.imread("out.tif"), clean) > 17


@pytest.mark.parametrize("peak", [5, 30, 1000])
@pytest.mark.parametrize("hot_pixels", [False, True])
def test_stars_keep_their_flux(peak, hot_pixels):
    stars, centres = star_field(peak, 256)
    image = noisy(stars, 1)
    result = denoise(image, hot_pixels=hot_pixels)
    kept = aperture_sums(result, centres).sum() / aperture_sums(image, centres).sum()
    assert kept == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("shapes", [[(192, 1)], [(1, 192)], [(192, 1), (1, 192)]], ids=str)
def test_stripes(cli, shapes):
    clean = 40 + 120 * cells(192)
    plain = noisy(clean, 10)
    image = plain + sum(noisy(np.zeros(shape), 5, seed + 1) for seed, shape in enumerate(shapes))
    np.save("in.npy", image)
    assert "--stripes" in cli("denoise in.npy out.npy").err
    left = rms(np.load("out.npy"), clean)
    assert "removed stripes" in cli("denoise in.npy out.npy --stripes").err
    assert rms(np.load("out.npy"), clean) < min(0.9 * left, 1.3)


@pytest.mark.parametrize("scene", ["photo", "horizon"])
def test_a_picture_without_defects_pays_nothing_and_gets_no_note(cli, scene):
    clean = (
        grey_photo() if scene == "photo" else np.repeat([[60.0], [160.0]], 64, 0) + np.zeros(128)
    )
    image = noisy(clean, 10)
    assert abs(gain(denoise(image), denoise(image, stripes=True), clean)) < 0.1
    np.save("in.npy", image)
    assert "note" not in cli("denoise in.npy out.npy").err
