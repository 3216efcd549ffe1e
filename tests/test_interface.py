"""What has been released stays. A release only ever adds to the lists here."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import wpdenoise
from tests.images import save, small_noisy
from wpdenoise.api.arrays import DenoiseKeywords
from wpdenoise.cli.commands import commands

MODEL = {"sigma": None, "channel_axis": None, "mask": None, "noise": "auto", "strength": 1.0}
MODEL |= dict.fromkeys(["prior", "means", "effort", "stride", "prior_variance", "split_prob"])
CONTENT = dict.fromkeys(["mosaic", "composite", "linear", "impulses", "markers"])
CONTENT |= {"interleaved": None, "lut": None, "hot_pixels": False, "stripes": False}
RUNNING = {"jobs": None, "return_uncertainty": False, "along": None, "dtype": None}
FILE = {key: MODEL[key] for key in MODEL.keys() - {"channel_axis", "mask"}} | CONTENT
FILE |= dict.fromkeys(["along", "lut", "format", "quality", "dtype", "uncertainty", "residual"])
FILE |= dict.fromkeys(["compare", "jobs", "scheduler", "progress"])
FILE |= {"overwrite": False, "max_pixels": 5e8, "grain": 0.0, "mask": None, "crop": None}
FILE |= {"device": "cpu", "across": None}
FUNCTIONS = {
    "denoise": (
        "image",
        MODEL | CONTENT | RUNNING | {"grain": 0.0, "device": "cpu", "across": None},
    ),
    "estimate_noise": ("image", {"channel_axis": None, "mask": None, "noise": "auto"} | CONTENT),
    "tree_posterior": ("image", MODEL | CONTENT | {"channel": 0}),
    "denoise_file": ("source", FILE),
    "train_means": (
        "images",
        {"d_max": 3, "channel_axis": None, "resize": False, "seed": 0, "examples": False},
    ),
}
# The fields that must be given, those that may be, and the other members.
CLASSES = {
    "NoiseModel": (
        "kind brightness levels spectrum",
        "moments coarser level_range compression belief",
        "sigma scale level_at",
    ),
    "FileReport": ("input output status", "noise taken_for hot_pixels notices error seconds", ""),
    "Prior": (
        "means variance contrast levels weights split_probabilities",
        "library",
        "d_max save load",
    ),
    "TreePosterior": (
        "d_max stride noise split_probabilities map_tree map_probability",
        "",
        "map_depth probability",
    ),
}
MODEL_FLAGS = "--sigma --noise --strength --effort --prior --means --stride --prior-variance "
MODEL_FLAGS += "--split-prob --json --max-pixels "
CONTENT_FLAGS = "--mosaic --no-mosaic --composite --no-composite --linear --no-linear "
CONTENT_FLAGS += "--hot-pixels --stripes --impulses --no-impulses --markers --no-markers "
CONTENT_FLAGS += "--interleaved --no-interleaved "
FLAGS = {
    "denoise": MODEL_FLAGS + CONTENT_FLAGS + "--uncertainty --residual --compare --out-dir -r "
    "--recursive --format --quality --dtype --skip-existing --overwrite --dry-run -j --jobs -q "
    "--quiet --along --scheduler --lut --no-lut --grain --crop --mask --device --across",
    "noise": CONTENT_FLAGS + "--noise --json --max-pixels --lut --no-lut --pool -j --jobs",
    "tree": MODEL_FLAGS + CONTENT_FLAGS + "--tile --channel --page --plot",
    "train-means": "-o --output --d-max --resize --seed --examples --max-pixels -q --quiet",
}
NOISE_KEYS = "kind sigma"
KIND_KEYS = {"poisson": "gain offset", "camera": "scale"}
KEYS = {
    "denoise in.png out.png": (
        "input output status noise taken_for hot_pixels notices error seconds",
        NOISE_KEYS,
    ),
    "noise in.png": (
        "input noise taken_for notices version dtype pooled",
        NOISE_KEYS + " channels brightness levels spectrum moments level_range compression belief "
        "coarser plane part",
    ),
    "tree in.png": (
        "input prior noise d_max grid tile origin map_leaves map_probability split_probabilities",
        NOISE_KEYS,
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_keep_their_arguments(name):
    first, *others = inspect.signature(getattr(wpdenoise, name)).parameters.values()
    assert first.name == FUNCTIONS[name][0]
    assert FUNCTIONS[name][1].items() <= {each.name: each.default for each in others}.items()
    assert all(each.default is not each.empty for each in others if each.name != "target")


@pytest.mark.parametrize("name", CLASSES)
def test_classes_keep_their_fields_in_order(name):
    kind, (needed, optional, members) = getattr(wpdenoise, name), map(str.split, CLASSES[name])
    parameters = list(inspect.signature(kind).parameters.values())
    assert [each.name for each in parameters[: len(needed + optional)]] == needed + optional
    assert all(each.default is not each.empty for each in parameters[len(needed) :])
    assert set(members) <= set(dir(kind))


def test_names_and_errors():
    errors = {"ImageError", "OptionError", "PriorError"}
    assert {*FUNCTIONS, *CLASSES, *errors, "WpdenoiseError"} <= set(wpdenoise.__all__)
    for name in errors:
        assert {wpdenoise.WpdenoiseError, ValueError} <= set(getattr(wpdenoise, name).__mro__)


def test_the_overloads_show_every_keyword():
    keywords = set(inspect.signature(wpdenoise.denoise).parameters)
    assert set(DenoiseKeywords.__annotations__) == keywords - {"image", "return_uncertainty"}


@pytest.mark.parametrize("name", FLAGS)
def test_commands_keep_their_flags(name):
    parameters = commands.commands[name].params
    found = {flag for each in parameters for flag in each.opts + each.secondary_opts}
    assert set(FLAGS[name].split()) <= found


@pytest.mark.parametrize("command", KEYS)
@pytest.mark.parametrize("kind", KIND_KEYS)
def test_json_keeps_its_keys(cli, command, kind):
    save("in.png", small_noisy())
    record = json.loads(cli(command, "--json --noise", kind).out)
    noise = record["noise"][0] if isinstance(record["noise"], list) else record["noise"]
    for found, released in zip((record, noise), KEYS[command]):
        assert set(released.split()) <= set(found)
    assert set(KIND_KEYS[kind].split()) <= set(noise)


def test_json_keeps_the_range_of_uneven_noise(cli):
    ramp = np.random.default_rng(0).normal(128, np.linspace(3, 30, 128), (128, 128))
    save("in.png", ramp.clip(0, 255).astype(np.uint8))
    low, high = json.loads(cli("noise in.png --json").out)["noise"][0]["range"]
    assert low < 10 < 20 < high


def test_exit_statuses(cli):
    save("in.png", small_noisy())
    Path("empty").mkdir()
    runs = ("in.png out.png", "missing.png out.png", "empty --out-dir out", "in.png in.png", "-x")
    assert [cli("denoise", run).status for run in runs] == [0, 1, 1, 2, 2]
