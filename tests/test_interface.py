"""What has been released stays. A release only ever adds to the lists here."""

import inspect
import json
from pathlib import Path

import pytest

import wpdenoise
from tests.images import save, small_noisy
from wpdenoise.api.public import DenoiseKeywords
from wpdenoise.cli.commands import commands

MODEL = {"sigma": None, "channel_axis": None, "mask": None, "noise": "auto", "strength": 1.0}
MODEL |= dict.fromkeys(["prior", "means", "effort", "stride", "prior_variance", "split_prob"])
FUNCTIONS = {
    "denoise": ("image", MODEL | {"jobs": None, "return_uncertainty": False, "along": None}),
    "estimate_noise": ("image", {"channel_axis": None, "mask": None, "noise": "auto"}),
    "tree_posterior": ("image", MODEL | {"channel": 0}),
    "train_means": (
        "images",
        {"d_max": 3, "channel_axis": None, "resize": False, "seed": 0, "examples": False},
    ),
}
CLASSES = {
    "NoiseModel": ("kind brightness levels spectrum", "sigma level_at"),
    "Prior": ("means variance contrast levels weights split_probabilities", "d_max save load"),
    "TreePosterior": (
        "d_max stride noise split_probabilities map_tree map_probability",
        "map_depth probability",
    ),
}
MODEL_FLAGS = "--sigma --noise --strength --effort --prior --means --stride --prior-variance "
MODEL_FLAGS += "--split-prob --json --max-pixels "
FLAGS = {
    "denoise": MODEL_FLAGS + "--uncertainty --residual --out-dir -r --recursive --format --quality "
    "--skip-existing --overwrite --dry-run -j --jobs -q --quiet --along --scheduler",
    "noise": "--noise --json --max-pixels",
    "tree": MODEL_FLAGS + "--tile --channel --page --plot",
    "train-means": "-o --output --d-max --resize --seed --examples --max-pixels -q --quiet",
}
NOISE_KEYS = "kind sigma gain offset"
KEYS = {
    "denoise in.png out.png": ("input output status noise notices error seconds", NOISE_KEYS),
    "noise in.png": ("input noise", NOISE_KEYS + " channels brightness levels spectrum"),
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
    assert all(each.default is not each.empty for each in others)


@pytest.mark.parametrize("name", CLASSES)
def test_classes_keep_their_fields_in_order(name):
    kind, (fields, members) = getattr(wpdenoise, name), map(str.split, CLASSES[name])
    parameters = list(inspect.signature(kind).parameters.values())
    assert [each.name for each in parameters[: len(fields)]] == fields
    assert all(each.default is not each.empty for each in parameters[len(fields) :])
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
    found = {flag for parameter in commands.commands[name].params for flag in parameter.opts}
    assert set(FLAGS[name].split()) <= found


@pytest.mark.parametrize("command", KEYS)
def test_json_keeps_its_keys(cli, command):
    save("in.png", small_noisy())
    record = json.loads(cli(command, "--json --noise poisson").out)
    noise = record["noise"][0] if isinstance(record["noise"], list) else record["noise"]
    for found, released in zip((record, noise), KEYS[command]):
        assert set(released.split()) <= set(found)


def test_exit_statuses(cli):
    save("in.png", small_noisy())
    Path("empty").mkdir()
    runs = ("in.png out.png", "missing.png out.png", "empty --out-dir out", "in.png in.png", "-x")
    assert [cli("denoise", run).status for run in runs] == [0, 1, 1, 2, 2]
