"""Making a trained first pass narrower, so that it runs faster after a little more training.

Features go one at a time, as in Optimal Brain Surgeon (Hassibi and Stork 1993): the one that its
readers miss least, once they are refitted to those that remain.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from training.models.denoiser import Denoiser
from wpdenoise.priors.devices.model import Architecture, Given

# Keeps the refit steady where features are nearly copies of each other.
_DAMPING = 1e-4


class _Features(NamedTuple):
    """One set of features, and the names of the layers that write and read it."""

    had: int
    kept: int
    writers: list[str]
    readers: list[str]


def _sets_of(wide: Architecture, narrow: Architecture) -> Iterator[_Features]:
    def blocks(*stages: str) -> list[str]:
        return [f"{stage}.{index}" for stage in stages for index in range(getattr(wide, stage))]

    main_writers = ["stem", "condition", "fine_merge", "up"]
    streams: tuple[tuple[str, list[str], list[str], list[str]], ...] = (
        ("fine_width", blocks("fine"), ["fine_stem"], ["fine_merge"]),
        ("width", blocks("before", "after"), main_writers, ["down", "hidden"]),
        ("coarse_width", blocks("coarse"), ["down"], ["up"]),
        ("hidden", [], ["hidden"], ["head"]),
    )
    for field, names, writers, readers in streams:
        sized = partial(_Features, getattr(wide, field), getattr(narrow, field))
        firsts, seconds = ([f"{name}.{layer}" for name in names] for layer in ("first", "second"))
        yield sized(writers + seconds, readers + firsts)
        yield from (sized([first], [second]) for first, second in zip(firsts, seconds))


@torch.no_grad()
def _moments(model: Denoiser, sizes: dict[str, int], givens: Iterable[Given]) -> dict[str, Tensor]:
    """Return the sum of x·xᵀ over the inputs x of each reader."""
    sums = defaultdict[str, Tensor](lambda: torch.zeros(()))

    def note(name: str, layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        x = inputs[0].movedim(1, -1) if isinstance(layer, nn.Conv2d) else inputs[0]
        x = x.reshape(-1, sizes[name]).double()
        sums[name] = sums[name] + x.T @ x

    for name in sizes:
        model.get_submodule(name).register_forward_pre_hook(partial(note, name))
    for given in givens:
        note("head", model.head, (model.eval().analyse(given).hidden.mT,))
    for each in sums.values():
        each.diagonal().add_(_DAMPING * each.diagonal().mean())
    return sums


def _by_input(weight: Tensor, size: int) -> Tensor:
    """View a layer's weights with the features that it reads on the last axis."""
    return weight.movedim(1, -1) if weight.ndim == 4 else weight.unflatten(1, (-1, size))


def _refit(moments: Tensor, kept: list[int]) -> Tensor:
    """Return the least-squares map from the kept features to all."""
    return torch.linalg.solve(moments[kept][:, kept], moments[kept]).T


def _chosen(features: _Features, state: dict[str, Tensor], moments: dict[str, Tensor]) -> list[int]:
    def misses(name: str) -> Tensor:
        """Return the share of the reader's output that would go with each feature."""
        weight = _by_input(state[f"{name}.weight"], features.had).flatten(0, -2).double()
        refitted = weight @ _refit(moments[name], kept)
        own_variance = 1 / moments[name][kept][:, kept].inverse().diagonal()
        return refitted.square().sum(0) * own_variance / (weight @ moments[name] * weight).sum()

    kept = list(range(features.had))
    while len(kept) > features.kept:
        del kept[torch.stack(list(map(misses, features.readers))).sum(0).argmin()]
    return kept


def _shortened(model: Denoiser, coarse: int) -> Denoiser:
    """Return a copy with only the first blocks of the coarse branch."""
    shorter = Denoiser(replace(model.shape, coarse=coarse)).to(model.walsh.device)
    shorter.load_state_dict(model.state_dict(), strict=False)
    return shorter


def load_narrowed(model: Denoiser, wide: Denoiser, givens: Iterable[Given]) -> None:
    """Make the model compute nearly what the wide one does, on inputs like these."""
    wide = _shortened(wide, model.shape.coarse)
    sets, state = list(_sets_of(wide.shape, model.shape)), wide.state_dict()
    moments = _moments(wide, {name: each.had for each in sets for name in each.readers}, givens)
    for features in sets:
        kept = _chosen(features, state, moments)
        for name in features.readers:
            weight = _by_input(state[f"{name}.weight"], features.had)
            weight = weight @ _refit(moments[name], kept).float()
            state[f"{name}.weight"] = (
                weight.movedim(-1, 1) if weight.ndim == 4 else weight.flatten(1)
            )
        for key in (key for key in state if key.rpartition(".")[0] in features.writers):
            state[key] = state[key].unflatten(0, (-1, features.had))[:, kept].flatten(0, 1)
    model.load_state_dict(state)
