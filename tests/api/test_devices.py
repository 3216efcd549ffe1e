"""The first pass in torch against NumPy's: on the processor, and on any GPU that there is."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import wpdenoise
from tests.images import (
    blobs,
    colour_photo,
    eight_bit,
    film,
    grey_photo,
    load,
    noisy,
    save,
    small_noisy,
)
from wpdenoise import ImageError, OptionError, denoise

RNG = np.random.default_rng(0)
GREY, COLOUR = grey_photo(150, 131), colour_photo(117, 140)
RAMP = np.broadcast_to(np.linspace(3, 30, 131), GREY.shape)
GRAIN = 12 * np.dstack([blobs(200, 1.5, seed) for seed in range(3)])
RGB = {"channel_axis": -1}
# The picture, its keywords, and the σ of its noise.
CASES = {
    "white": (noisy(GREY, 20), {"sigma": 20}, 20),
    "colour": (noisy(COLOUR, 10), RGB, 10),
    "clipped": (eight_bit(noisy(COLOUR, 40)), RGB | {"dtype": "float32"}, 40),
    "faint": (noisy(3000 * np.rint(GREY / 64) + 1e5, 2), {"sigma": 2}, 2),
    "photons": (RNG.poisson(GREY / 4).astype(float), {}, 5),
    "coarse": (colour_photo(200, 200) + GRAIN, RGB, GRAIN.std()),
    "map": (RNG.normal(GREY, RAMP), {"sigma": RAMP}, RAMP),
    "rician": (np.hypot(noisy(GREY + 60, 12), noisy(0 * GREY, 12, 1)), {"noise": "rician"}, 12),
    "fast": (noisy(COLOUR, 25), RGB | {"effort": "fast"}, 25),
    "best": (noisy(GREY, 25), {"effort": "best"}, 25),
    "along": (noisy(film(), 15), {"along": 0}, 15),
    "one row": (noisy(GREY[:1], 15), {"sigma": 15}, 15),
}


@pytest.fixture(params=["torch", "cuda", "mps"])
def device(request):
    torch = pytest.importorskip("torch")
    torch.set_num_threads(1)
    if request.param != "torch" and not getattr(torch, request.param).is_available():
        pytest.skip("no such GPU")
    return request.param


@pytest.fixture
def opened(device, monkeypatch):
    from wpdenoise.priors.devices.device import opened

    monkeypatch.setattr(opened(device), "most_samples", opened(device).most_samples)
    return opened(device)


@pytest.mark.parametrize("case", CASES)
def test_a_device_agrees_with_numpy(case, device):
    image, keywords, sigma = CASES[case]
    expected, found = (
        denoise(image, return_uncertainty=True, device=each, **keywords) for each in ("cpu", device)
    )
    assert np.std((expected[0] - image) / sigma) > 0.1
    assert np.abs((np.subtract(expected, found)) / sigma).max() < 0.02


def test_dask_agrees_with_numpy(device):
    dask = pytest.importorskip("dask.array")
    image = noisy(grey_photo(), 20)
    found = denoise(dask.from_array(image, 128), sigma=20, device=device).compute()
    assert np.abs(found - denoise(image, sigma=20)).max() < 0.4


def _with_room_for(samples, monkeypatch):
    import torch

    from wpdenoise.priors.devices.model import Model

    analyse = Model.analyse

    def limited(model, given):
        if given.noisy.numel() > samples:
            raise torch.OutOfMemoryError
        return analyse(model, given)

    monkeypatch.setattr(Model, "analyse", limited)


def test_running_out_of_memory_halves_the_parts(device, opened, monkeypatch):
    image = noisy(np.tile(colour_photo(), (2, 2, 1))[:410, :385], 20)
    _with_room_for(250_000, monkeypatch)
    found = denoise(image, sigma=20, device=device, jobs=1, **RGB)
    assert opened.most_samples < 250_000
    assert np.abs(found - denoise(image, sigma=20, **RGB)).max() < 0.4


def test_a_full_device_is_an_error_of_ours(device, opened, monkeypatch):
    _with_room_for(0, monkeypatch)
    with pytest.raises(ImageError, match="not enough free memory"):
        denoise(noisy(GREY, 20), sigma=20, device=device)


@pytest.mark.parametrize("cause", ["CUBLAS_STATUS_ALLOC_FAILED", "no kernel image is available"])
def test_a_failing_device_gets_one_line(cli, device, opened, monkeypatch, cause):
    def fail(*_):
        raise RuntimeError(f"CUDA error: {cause}\nFor debugging consider passing more.")

    monkeypatch.setattr("wpdenoise.priors.devices.model.Model.analyse", fail)
    save("in.png", small_noisy())
    assert cli("denoise in.png out.png --device", device).failed_with(1, "in.png", "--device")


def test_the_callers_default_type_does_not_matter(device, opened, request, monkeypatch):
    import torch

    from wpdenoise.priors.devices.posterior import tree_on

    request.addfinalizer(partial(torch.set_default_dtype, torch.float32))
    torch.set_default_dtype(torch.float64)
    monkeypatch.setattr(opened, "_models", {})
    tree_on.cache_clear()
    image = noisy(GREY, 20)
    found, _ = denoise(image, sigma=20, device=device, return_uncertainty=True)
    assert np.abs(found - denoise(image, sigma=20)).max() < 0.4


def test_torchs_settings_are_left_as_they_were(device, request):
    import torch

    matmul = torch.backends.cuda.matmul
    request.addfinalizer(partial(setattr, matmul, "fp32_precision", matmul.fp32_precision))
    matmul.fp32_precision = "tf32"
    image, state = CASES["faint"][0], torch.get_rng_state()
    with torch.autocast("cuda" if device == "cuda" else "cpu", torch.bfloat16):
        found = denoise(image, sigma=2, effort="fast", device=device, jobs=1)
    assert np.abs(found - denoise(image, sigma=2, effort="fast")).max() < 0.04
    assert matmul.fp32_precision == "tf32"
    assert torch.equal(state, torch.get_rng_state())


def test_a_batch_stays_in_one_process(cli, device, monkeypatch):
    monkeypatch.setattr("wpdenoise.cli.running._FILES_PER_HELPER", 1)
    monkeypatch.setattr("wpdenoise.cli.helpers._start", pytest.fail)
    for name in "abc":
        save(f"{name}.png", small_noisy())
    assert cli("denoise a.png b.png c.png --out-dir out -j 2 --device", device).status == 0
    cli("denoise a.png plain.png")
    assert np.abs(load("out/c.png").astype(int) - load("plain.png")).max() <= 1


@pytest.mark.parametrize("name", ["cuda:99", "gpu", "cuda:-1"])
def test_a_missing_device_is_told_before_any_file_is_touched(cli, name):
    save("in.png", small_noisy())
    assert cli("denoise in.png --out-dir out --device", name).failed_with(2, "--device", name)
    assert not Path("out").exists()


def test_without_torch_the_error_names_the_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert cli("denoise in.png out.png --device cuda").failed_with(2, "[gpu]")


def test_only_the_adaptive_prior_takes_a_device():
    assert denoise(GREY, sigma=5, prior="fitted", device="cpu").shape == GREY.shape
    with pytest.raises(OptionError, match="does not apply"):
        denoise(GREY, prior="fitted", device="cuda")


def test_the_processor_never_imports_torch():
    script = "import sys, numpy, wpdenoise; wpdenoise.denoise(numpy.eye(40), sigma=1, device='cpu')"
    folder = Path(wpdenoise.__file__).parents[1]
    run = [sys.executable, "-c", script + "; print('torch' in sys.modules)"]
    assert subprocess.check_output(run, cwd=folder, text=True) == "False\n"
