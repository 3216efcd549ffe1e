"""The adaptive prior: which network makes which pass, and with which companions."""

from functools import cache, partial
from threading import Lock

import numpy as np

from wpdenoise.common.scheduler import Scheduler
from wpdenoise.companions.base import Draft
from wpdenoise.companions.examples import examples_of
from wpdenoise.companions.library import Library
from wpdenoise.companions.repeats import repeats_of
from wpdenoise.nn.weights import BLOTCHY, COMPRESSED, WHITE, load_weights, network_name
from wpdenoise.noise.model import NoiseModel, is_blotchy, is_compression
from wpdenoise.pictures.picture import Picture
from wpdenoise.priors.base import FirstPass, TilePrior
from wpdenoise.priors.fusing import FusingPrior
from wpdenoise.priors.guided import GuidedPrior
from wpdenoise.priors.network import Network
from wpdenoise.priors.network_prior import NEEDS as NEEDS
from wpdenoise.priors.network_prior import NetworkPrior
from wpdenoise.priors.stored import Prior

# How many copies of the picture a pass averages, where it averages any. At the best effort they
# pay in the pilot, which guides the search, and hardly in the second pass.
_COPIES = 2
# The networks' variances span many octaves, so the strength acts on the noise's by its fourth
# power. Beyond this, nothing is left to remove.
_STRONGEST = 100

_loading = Lock()


@cache
def _loaded(name: str) -> Network:
    return Network(load_weights(name))


def bundled_network(channels: int, suffix: str = "") -> Network:
    with _loading:
        return _loaded(network_name(channels, suffix))


def suffix_for(noise: NoiseModel, *, is_fast: bool = False) -> str:
    """Some noise has a first pass of its own: one network for every kind is worse at each."""
    suffix = "-fast" if is_fast else ""
    if noise.kind == "white":
        return suffix + WHITE
    if is_fast:
        return suffix
    if is_compression(noise):
        return COMPRESSED
    return BLOTCHY if is_blotchy(noise) else ""


def with_examples(library: Library, draft: Draft, scheduler: Scheduler) -> list[np.ndarray]:
    return [*repeats_of(draft, scheduler)[1:], *examples_of(draft, library, scheduler)]


def _first_pass(network: Network, channels: int, copies: int, device: str) -> NetworkPrior:
    if device == "cpu":
        return NetworkPrior(network, channels, copies)
    from wpdenoise.priors.devices.device import opened
    from wpdenoise.priors.devices.prior import DevicePrior

    return DevicePrior(network, channels, copies, opened(device))


def for_picture(
    picture: Picture,
    noise: NoiseModel,
    *,
    effort: str = "normal",
    means: Prior | None = None,
    device: str = "cpu",
    strength: float = 1.0,
) -> TilePrior:
    channels, library = picture.pixels.shape[2], means and means.library
    first = bundled_network(channels, suffix_for(noise, is_fast=effort == "fast"))
    pilot = _first_pass(first, channels, _COPIES if effort == "best" else 1, device)
    pilot.emphasis = min(strength, _STRONGEST) ** 4
    if not library and effort != "best":
        return pilot
    guided = GuidedPrior(
        bundled_network(channels, "-companions"),
        channels,
        _COPIES if library and effort != "fast" else 1,
        "examples" if library else "repeats",
        FirstPass(pilot, partial(with_examples, library) if library else repeats_of),
    )
    guided.emphasis = pilot.emphasis
    return guided


def among_neighbours(pilot: TilePrior, channels: int) -> TilePrior:
    """Return the second pass for a plane of a stack, with as many copies as its first."""
    network = bundled_network(channels, "-neighbours")
    first = pilot.first_pass.prior if pilot.first_pass else pilot
    copies = max(first.geometry.copies, pilot.geometry.copies)
    fusing = FusingPrior(network, channels, copies, "neighbours")
    fusing.emphasis = first.emphasis if isinstance(first, NetworkPrior) else 1.0
    return fusing
