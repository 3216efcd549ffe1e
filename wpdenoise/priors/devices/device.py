"""One device: its networks, its memory, and whose turn it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

import torch
from torch import nn

from wpdenoise.common.errors import ImageError, OptionError
from wpdenoise.priors.devices.layout import architecture_of, in_torch_layout
from wpdenoise.priors.devices.model import Model
from wpdenoise.priors.network import Network
from wpdenoise.priors.network_prior import CALIBRATION_OUTPUTS

Done = TypeVar("Done")

# A grey picture takes 375 on the processor. A GPU's convolutions need some more.
_BYTES_PER_SAMPLE = 450
_MOST_BYTES, _PROCESSOR_BYTES, _FREE_SHARE = 3e9, 3e8, 0.7
# A part must be well above its halo.
_FEWEST_SAMPLES = 3 * 256**2

# torch's precision is a setting of the whole process, so one thread works at a time.
_turn = Lock()


@contextmanager
def _full_precision() -> Iterator[None]:
    """Rule out TF32, whatever the program has chosen: large coefficients need all of float32."""
    settings = (torch.backends.cuda.matmul, torch.backends.cudnn.conv)  # type: ignore[attr-defined]
    before = [each.fp32_precision for each in settings]
    try:
        for each in settings:
            each.fp32_precision = "ieee"
        yield
    finally:
        for each, precision in zip(settings, before):
            each.fp32_precision = precision


class Calibrated(Model):
    def __init__(self, network: Network) -> None:
        super().__init__(shape := architecture_of(network.weights))
        self.calibration = nn.Linear(shape.hidden, shape.channels * CALIBRATION_OUTPUTS)
        weights = in_torch_layout(network.weights, shape.channels)
        self.load_state_dict({name: torch.tensor(each) for name, each in weights.items()})


def _is_out_of_memory(error: RuntimeError) -> bool:
    """Only CUDA's allocator has an error of its own."""
    signs = ("out of memory", "ALLOC_FAILED", "can't allocate memory")
    return isinstance(error, torch.OutOfMemoryError) or any(sign in str(error) for sign in signs)


class Device:
    def __init__(self, place: torch.device) -> None:
        self.place = place
        self.most_samples = max(_FEWEST_SAMPLES, int(self._room() / _BYTES_PER_SAMPLE))
        self._models: dict[Network, Calibrated] = {}

    def _room(self) -> float:
        if self.place.type == "cuda":
            return min(_MOST_BYTES, _FREE_SHARE * torch.cuda.mem_get_info(self.place)[0])
        if self.place.type == "mps":
            return min(_MOST_BYTES, _FREE_SHARE * torch.mps.recommended_max_memory())
        return _PROCESSOR_BYTES

    def _model_of(self, network: Network) -> Calibrated:
        if network not in self._models:
            with torch.random.fork_rng(devices=[]):  # the layers draw their first weights
                model = Calibrated(network).float().eval()
            self._models[network] = model.to(self.place, memory_format=torch.channels_last)  # type: ignore[call-overload]
        return self._models[network]

    def attempt(
        self, network: Network, samples: int, work: Callable[[Calibrated], Done]
    ) -> Done | None:
        """Return None if so many samples do not fit. Smaller parts are then asked for."""
        with (
            _turn,
            _full_precision(),
            torch.no_grad(),
            torch.autocast(self.place.type, enabled=False),
        ):
            if samples > self.most_samples:
                return None
            try:
                return work(self._model_of(network))
            except RuntimeError as error:
                if not _is_out_of_memory(error):
                    cause = str(error).partition("\n")[0]
                    raise ImageError(f"`device` {self.place} failed: {cause}") from error
            if samples <= _FEWEST_SAMPLES:
                raise ImageError(f"`device` {self.place} has not enough free memory")
            self.most_samples = max(_FEWEST_SAMPLES, samples // 2)
            return None


def _missing(name: str) -> str | None:
    if name == "mps" and not torch.backends.mps.is_available():
        return "torch finds no GPU of Apple's"
    if not name.startswith("cuda"):
        return None
    if not torch.backends.cuda.is_built():
        return "this build of torch has no CUDA"
    if int(name.partition(":")[2] or 0) >= (count := torch.cuda.device_count()):
        return f"torch finds only cuda:0 to cuda:{count - 1}" if count else "torch finds no GPU"
    return None


@cache
def opened(name: str) -> Device:
    if not (cause := _missing(name)):
        try:
            return Device(torch.device("cpu" if name == "torch" else name))
        except RuntimeError as error:  # as when the driver is too old, or the GPU is full
            cause = str(error).splitlines()[0]
    raise OptionError(f"`device` {name} is not available: {cause}")
