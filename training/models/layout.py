"""Moving a denoiser's weights between torch's layout and NumPy's."""

from pathlib import Path

import numpy as np
import torch

from training.models.companion_denoiser import CompanionDenoiser, FusingDenoiser
from training.models.denoiser import Denoiser, load_grown
from wpdenoise.companions.base import SOURCES
from wpdenoise.nn.weights import Weights, load_weights
from wpdenoise.priors.devices.layout import in_torch_layout, reordered
from wpdenoise.priors.devices.model import MAGNITUDE_OFFSET
from wpdenoise.priors.guided import QUADS

_FEATURE_SCALES = np.repeat(np.array([1, 0.5, 1], np.float32), [64, QUADS, QUADS])


def _source_weights(model: CompanionDenoiser, source: str) -> Weights:
    """NumPy feeds each plane apart, the whole log of its energy, and the sum of the planes."""
    stem, order = model.layer(source, "stem"), (model.shape.channels, -1)
    by_plane = stem.weight.numpy(force=True).reshape(stem.out_features, 1 + SOURCES[source], *order)
    by_plane = by_plane * _FEATURE_SCALES
    filters = model.fine_filters(model.layer(source, "fine_stem")).numpy(force=True)
    return {
        f"{source}.stem.weight": by_plane.transpose(1, 0, 3, 2).reshape(*by_plane.shape[1::-1], -1),
        f"{source}.stem.bias": stem.bias.numpy(force=True),
        f"{source}.fine_stem.weight": reordered(filters, order, 1) / SOURCES[source],
    }


def numpy_weights(model: Denoiser, calibration: torch.nn.Linear) -> Weights:
    """Return the weights in the layout of `wpdenoise.priors.network`."""
    channels = model.shape.channels
    order = (channels, -1)
    weights = {name: value.numpy(force=True).copy() for name, value in model.state_dict().items()}
    signed, magnitude, conditions = np.split(
        weights["stem.weight"], [64 * channels, 128 * channels], 1
    )
    # NumPy feeds log1p(c²) itself, so its scale and offset move into the layer.
    weights["stem.bias"] -= MAGNITUDE_OFFSET * magnitude.sum(axis=1)
    parts = [reordered(part, order, 1) for part in (signed, magnitude / 2)]
    weights["stem.weight"] = np.hstack([*parts, conditions])
    if model.shape.fine:
        filters = model.fine_filters(model.fine_stem).numpy(force=True)
        weights["fine_stem.weight"] = reordered(filters, order, 1)
    heads = {"head": model.head, "calibration": calibration}
    if isinstance(model, CompanionDenoiser):
        weights = {name: each for name, each in weights.items() if not name.startswith("sources")}
        for source in model.source_names:
            weights |= _source_weights(model, source)
            heads[f"{source}.head"] = model.layer(source, "head")
    if isinstance(model, FusingDenoiser):
        weights["fused_stem.weight"] = reordered(weights["fused_stem.weight"] / 2, order, 1)
        heads["fusion"] = model.fusion
    for name, head in heads.items():
        weights.pop(f"{name}.bias", None)
        with_bias = torch.cat([head.weight, head.bias[:, None]], dim=1).numpy(force=True)
        weights[f"{name}.weight"] = reordered(with_bias, order, 0)
    return weights


def _fine_stem_from(model: Denoiser, by_cell: np.ndarray) -> np.ndarray:
    """Undo `Denoiser.fine_filters`."""
    top_left = by_cell[: model.shape.fine_width].reshape(-1, 64)
    filters = (top_left @ model.walsh.numpy()).reshape(-1, model.shape.channels, 8, 8)
    return filters[..., :6, :6].reshape(len(filters), -1)


def _taken_source(model: CompanionDenoiser, source: str, weights: Weights) -> Weights:
    """Take a source's layers out of exported weights, and return them in torch's layout."""
    stem, bias, filters, head = (
        weights.pop(f"{source}.{name}")
        for name in ("stem.weight", "stem.bias", "fine_stem.weight", "head.weight")
    )
    order = (-1, model.shape.channels)
    stem = stem.reshape(*stem.shape[:2], *order).transpose(1, 0, 3, 2) / _FEATURE_SCALES
    head = reordered(head, order, 0)
    layers = {
        "stem.weight": stem.reshape(len(stem), -1),
        "stem.bias": bias,
        "fine_stem.weight": _fine_stem_from(model, reordered(filters, order, 1) * SOURCES[source]),
        "head.weight": head[:, :-1],
        "head.bias": head[:, -1],
    }
    return {f"sources.{source}.{name}": values for name, values in layers.items()}


def load_exported(model: Denoiser, path: Path) -> None:
    """Undo `numpy_weights`, so that training can start from exported weights."""
    channels, order = model.shape.channels, (-1, model.shape.channels)
    weights = in_torch_layout(load_weights(path.stem, path.parent), channels)
    if model.shape.fine:
        weights["fine_stem.weight"] = _fine_stem_from(model, weights["fine_stem.weight"])
    if "fused_stem.weight" in weights:
        weights["fused_stem.weight"] = reordered(2 * weights["fused_stem.weight"], order, 1)
    del weights["calibration.weight"], weights["calibration.bias"]
    if isinstance(model, CompanionDenoiser):
        for source in model.source_names:
            weights |= _taken_source(model, source, weights)
    load_grown(model, weights)
