"""More effort is never worse, and weights must fit the code."""

import io

import numpy as np
import pytest
from PIL import Image

from tests.images import blobs, colour_photo, eight_bit, gain, grey_photo, load, noisy
from wpdenoise import PriorError, denoise, estimate_noise
from wpdenoise.nn.weights import load_weights
from wpdenoise.priors.adaptive import suffix_for
from wpdenoise.priors.network import Network


def compressed(clean):
    file = io.BytesIO()
    Image.fromarray(eight_bit(clean)).save(file, "JPEG", quality=15)
    return load(file).astype(float)


def correlated(clean):
    planes = [10 * blobs(len(clean), 0.8, seed) for seed in range(clean[0, 0].size)]
    return clean + np.dstack(planes).reshape(clean.shape)


def blotchy(clean):
    colours = np.dstack([6 * blobs(len(clean), 2, seed) for seed in range(3)])
    return (
        clean + colours - colours.mean(2, keepdims=True) + 5 * blobs(len(clean), 0.5, 3)[..., None]
    )


def mottled(clean):
    return clean + np.dstack([10 * blobs(len(clean), 1.6, seed) for seed in range(3)])


def half_clean(clean):
    return np.vstack([noisy(clean[:80], 0.5), noisy(clean[80:], 20)])


KINDS = {
    "white": lambda clean: noisy(clean, 20),
    "photons": lambda clean: 4.0 * np.random.default_rng(0).poisson(clean / 4),
    "correlated": correlated,
    "compressed": compressed,
    "half clean": half_clean,
}


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
@pytest.mark.parametrize("kind", KINDS)
def test_best_is_never_behind_normal(kind, photo):
    clean = photo(160, 160)
    image, axis = KINDS[kind](clean), -1 if clean.ndim == 3 else None
    normal, best = (denoise(image, channel_axis=axis, effort=e) for e in ("normal", "best"))
    assert gain(normal, best, clean) > -0.02


@pytest.mark.parametrize(
    ("spoil", "suffix"), [(blotchy, "-blotchy"), (mottled, ""), (correlated, "")]
)
def test_the_narrow_network_takes_blotches_under_finer_grain_alone(spoil, suffix):
    clean = colour_photo()
    image = spoil(clean)
    assert suffix_for(estimate_noise(image, channel_axis=-1)) == suffix
    assert gain(image, denoise(image, channel_axis=-1), clean) > 2


def test_weights_that_take_other_conditions_are_refused():
    weights = load_weights("grey")
    with pytest.raises(PriorError, match="69 conditions"):
        Network(weights | {"condition.weight": weights["condition.weight"][:, :69]})
