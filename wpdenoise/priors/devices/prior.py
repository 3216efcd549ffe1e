"""The first pass on a device: a window goes in, and its blended mean and variance come out."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from wpdenoise.core.colour import channel_matrix
from wpdenoise.pictures.picture import Region
from wpdenoise.priors.base import Window
from wpdenoise.priors.conditions import STRIDE, image_conditions
from wpdenoise.priors.devices.device import Calibrated, Device
from wpdenoise.priors.devices.model import Given, calibrated, weights_of
from wpdenoise.priors.network import Network
from wpdenoise.priors.network_prior import NetworkPrior
from wpdenoise.priors.whitening import levels_of


def _layers(
    model: Calibrated, arrays: list[np.ndarray], core: Region, variance: bool, emphasis: float
) -> Tensor:
    def sent(array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(model.walsh.device)[None]

    planes, level, spectrum, conditions, shared = map(sent, arrays)
    colours = sent(channel_matrix(model.shape.channels))
    opponent = (colours @ planes.flatten(2)).view(planes.shape)
    given = Given(opponent, level, spectrum, conditions, shared)
    found = model.analyse(given)
    posteriors = model.posteriors(found, emphasis)
    layers = [model.estimate(found, posteriors, given)]
    if variance:
        own, noise = model.own_variance(found, posteriors), found.scale.square().mean(1, True)
        tiles = calibrated(model.calibration, found.hidden, own, noise)
        layers.append(model.blended(tiles, weights_of(posteriors), given))
    return torch.cat(layers)[:, :, *core].contiguous().cpu()


def _halves(core: Region) -> tuple[int, list[Region]]:
    axis = int(core[1].stop - core[1].start > core[0].stop - core[0].start)
    middle = (core[axis].start + core[axis].stop) // 2
    parts = slice(core[axis].start, middle), slice(middle, core[axis].stop)
    return axis, [(core[0], part) if axis else (part, core[1]) for part in parts]


class DevicePrior(NetworkPrior):
    def __init__(self, network: Network, channels: int, copies: int, device: Device) -> None:
        super().__init__(network, channels, copies)
        self._device = device

    def _around(self, core: slice, size: int) -> slice:
        """Return the pixels that a part depends on: an even number of tiles, on their grid."""
        halo, step = self.geometry.halo, self.geometry.alignment
        stop = -(-(core.stop + halo) // step) * step + STRIDE
        return slice(max(0, core.start - halo) // step * step, min(size, stop))

    def blended(self, window: Window, core: Region, variance: bool) -> np.ndarray:
        band = window.band(slice(None))
        level, conditions = levels_of(band, window)
        spectrum, shared = window.noise.spectrum.astype("f4"), image_conditions(window.noise)

        def layers_of(part: Region) -> np.ndarray:
            down, across = pixels = tuple(map(self._around, part, window.shape[1:]))
            tiles = [slice(axis.start // STRIDE, axis.stop // STRIDE - 1) for axis in pixels]
            planes, own_level = band.planes[:, down, across], np.array(level[:, *tiles], "f4")
            arrays = [planes, own_level, spectrum, conditions[:, *tiles], shared]
            inner = [slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, pixels)]
            work = partial(
                _layers,
                arrays=arrays,
                core=(inner[0], inner[1]),
                variance=variance,
                emphasis=self.emphasis,
            )
            if (found := self._device.attempt(self.network, planes.size, work)) is not None:
                return found.numpy()
            axis, halves = _halves(part)
            return np.concatenate(list(map(layers_of, halves)), 2 + axis)

        return layers_of(core)
