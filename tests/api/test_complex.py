"""Complex values, and real ones that wrap round."""

import dask.array as da
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import blobs, eight_bit, grey_photo, noisy, save
from wpdenoise import ImageError, denoise, estimate_noise

PHASE = 5 * blobs(128, 16)
CLEAN = (50 + grey_photo(128, 128)) * np.exp(1j * PHASE)
VALUES = (noisy(CLEAN.real, 20) + 1j * noisy(CLEAN.imag, 20, 1)).astype(np.complex64)


def wrapped(phase):
    return np.angle(np.exp(1j * phase))


def test_the_two_parts_have_one_noise():
    real, imaginary = estimate_noise(VALUES)
    assert real.sigma == imaginary.sigma == pytest.approx(20, rel=0.1)
    mean, deviation = denoise(VALUES, sigma=20, return_uncertainty=True)
    parts = [
        denoise(each, sigma=20, return_uncertainty=True) for each in (VALUES.real, VALUES.imag)
    ]
    assert (mean.dtype, deviation.dtype) == (np.complex64, np.float32)
    assert_allclose(mean, parts[0][0] + 1j * parts[1][0], atol=1e-3)
    assert_allclose(deviation, np.hypot(parts[0][1], parts[1][1]), atol=1e-3)


def test_a_phase_gains_as_a_complex_value():
    phase = noisy(PHASE, 0.6)
    error = wrapped(np.angle(denoise(np.exp(1j * phase))) - PHASE)
    assert 20 * np.log10(0.6 / error.std()) > 13


@pytest.mark.parametrize("keywords", [{}, {"along": 0}, {"across": 0}])
def test_stacks_and_dask(keywords):
    clean = np.array([CLEAN[:64, :64] * turn for turn in np.exp(0.05j * np.arange(6))])
    stack = noisy(clean.real, 20) + 1j * noisy(clean.imag, 20, 1)
    for array in (stack, da.from_array(stack)):
        result = np.asarray(denoise(array, dtype="float32", **keywords))
        assert result.dtype == np.complex64
        assert np.std(result - clean) < np.std(stack - clean) / 2


@pytest.mark.parametrize("suffix", ["npy", "tif", "nii"])
def test_files(cli, suffix):
    def load(name):
        readers = {"npy": np.load, "tif": tifffile.imread}
        return readers.get(suffix, lambda at: np.asarray(nibabel.load(at).dataobj)[..., 0].T)(name)

    np.save("first.npy", VALUES)
    cli(f"denoise first.npy in.{suffix} --sigma 0")
    assert_array_equal(load(f"in.{suffix}"), VALUES)
    maps = f"--residual less.{suffix} --uncertainty sd.{suffix} --compare seen.png"
    assert cli(f"denoise in.{suffix} out.{suffix}", maps).status == 0
    assert_allclose(load(f"out.{suffix}"), denoise(VALUES), atol=1e-3)
    assert_allclose(load(f"out.{suffix}") + load(f"less.{suffix}"), VALUES, atol=1e-3)
    assert load(f"sd.{suffix}").dtype == np.float32
    assert cli(f"denoise in.{suffix} out.png").failed_with(1, "complex")


def test_magnitudes_are_not_complex():
    with pytest.raises(ImageError, match="complex"):
        denoise(VALUES, noise="rician")


@pytest.mark.parametrize("sigma", [0.1, 0.7])
@pytest.mark.parametrize("stored", [np.float32, np.degrees, lambda at: (at * 1303).astype("i2")])
def test_values_that_wrap_are_left_with_a_note(cli, sigma, stored):
    np.save("in.npy", phase := stored(wrapped(noisy(PHASE, sigma))))
    assert "wrap round" in cli("denoise in.npy out.npy").err
    assert_array_equal(np.load("out.npy"), phase)
    assert "wrap round" not in cli("denoise in.npy out.npy --noise white").err


@pytest.mark.parametrize("kind", ["uniform", "code", "clipped", "phase within one turn"])
def test_other_values_do_not_wrap(cli, kind):
    rng = np.random.default_rng(0)
    images = {
        "uniform": rng.uniform(0, 255, (128, 128)),
        "code": noisy(30 + 190 * rng.integers(2, size=(64, 64)).repeat(2, 0).repeat(2, 1), 8),
        "clipped": noisy(grey_photo(), 90),
        "phase within one turn": noisy(128 + 8 * PHASE, 10),
    }
    save("in.png", eight_bit(images[kind]))
    assert "wrap" not in cli("denoise in.png out.png --effort fast").err
