import numpy as np
import pytest

from tests.images import gain, grey_photo, noisy
from wpdenoise import denoise
from wpdenoise.defects.tracks import find_tracks

ROWS, COLUMNS = np.indices((192, 192))
CENTRES = np.mgrid[24:192:48, 24:192:48].reshape(2, -1).T


def sky(width, rng):
    centres = CENTRES + rng.uniform(-0.5, 0.5, CENTRES.shape)
    stars = (
        height * np.exp(-((ROWS - y) ** 2 + (COLUMNS - x) ** 2) / (2 * width**2))
        for height, (y, x) in zip(np.geomspace(400, 30000, len(centres)), centres)
    )
    return 200 + sum(stars)


def tracks(rng):
    light = np.zeros(ROWS.shape)
    for _ in range(30):
        steps, angle = np.arange(rng.integers(2, 13)), rng.uniform(0, np.pi)
        places = rng.uniform(13, 178, (2, 1)) + np.outer([np.sin(angle), np.cos(angle)], steps)
        light[*places.round().astype(int)] = rng.uniform(300, 1200, len(steps))
    return light


@pytest.mark.parametrize("width", [1.0, 1.5, 2.2])
def test_tracks_go_and_stars_keep_their_flux(width):
    rng = np.random.default_rng(0)
    clean = sky(width, rng)
    counts = rng.poisson(clean)
    hits = tracks(rng)
    image = (counts + hits).astype(np.uint16)
    result = denoise(image, hot_pixels=True).astype(float)
    assert gain(image, result, clean) > 15
    untouched = denoise(np.where(hits, clean, counts))  # the noise under a track is lost
    for y, x in CENTRES:
        aperture = np.hypot(ROWS - y, COLUMNS - x) < 2.5 * width
        assert (result - 200)[aperture].sum() == pytest.approx(
            (untouched - 200)[aperture].sum(), rel=0.02
        )


@pytest.mark.parametrize("width", [0.7, 1.0, 2.0])
def test_a_sky_without_tracks_has_none(width):
    rng = np.random.default_rng(1)
    assert not find_tracks(rng.poisson(sky(width, rng)), 200**0.5).any()


def test_the_lines_of_a_picture_without_stars_stay():
    picture = grey_photo(192, 192) + tracks(np.random.default_rng(0)) / 8
    assert not find_tracks(noisy(picture, 3), 3).any()
