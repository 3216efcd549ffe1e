"""The noise estimator's network in torch; `wpdenoise.noise.network` computes the same in NumPy."""

import torch
from torch import Tensor, nn

from training.models.precision import halved
from wpdenoise.noise.network import GROUPS, HEADS, KINDS, ROUNDS
from wpdenoise.noise.patches import RANK, feature_count

_WIDTH = 96
_HIDDEN = 160


def _pooled(x: Tensor, logits: Tensor, groups: Tensor) -> Tensor:
    """Return each group's weighted mean ``(batch, groups, width)``, with weights per head."""
    attention = torch.exp(6 * torch.tanh(logits / 6)).mT[:, :, None] * groups.mT[:, None]
    attention = attention / (attention.sum(3, keepdim=True) + 1e-9)
    return (attention @ x.unflatten(2, (HEADS, -1)).transpose(1, 2)).transpose(1, 2).flatten(2)


class Round(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.attend = nn.Linear(_WIDTH, HEADS)
        self.own, self.image, self.group = (nn.Linear(_WIDTH, _HIDDEN) for _ in range(3))
        self.update = nn.Linear(_HIDDEN, _WIDTH)

    def forward(self, x: Tensor, groups: Tensor) -> Tensor:
        logits = self.attend(x)
        heard = self.own(x) + self.image(_pooled(x, logits, torch.ones_like(x[..., :1])))
        heard = heard + groups @ self.group(_pooled(x, logits, groups))
        return x + self.update(heard.relu())


class Estimator(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.stem = nn.Linear(feature_count(channels), _HIDDEN)
        self.embed = nn.Linear(_HIDDEN, _WIDTH)
        self.rounds = nn.ModuleList(Round() for _ in range(ROUNDS))
        self.levels = nn.Linear(_WIDTH, 2 * channels)
        self.attend = nn.Linear(_WIDTH, HEADS)
        self.summary = nn.Linear(_WIDTH, 128)
        self.spectrum = nn.Linear(128, 64 * channels)
        self.kinds = nn.Linear(128, len(KINDS))
        self.moments = nn.Linear(128, 3 * channels)
        self.compression = nn.Linear(128, 1)

    def forward(self, features: Tensor) -> tuple[Tensor, ...]:
        """Return each patch's log variance and log error, then what holds for the whole."""
        centres = torch.linspace(-1, 1, GROUPS, device=features.device)
        groups = (1 - (features[..., RANK, None] - centres).abs() * (GROUPS - 1) / 2).relu()
        with halved(self, features):
            x = self.embed(self.stem(features).relu()).float()
            for exchange in self.rounds:
                x = exchange(x, groups)
        log_variance, log_error = self.levels(x).chunk(2, dim=2)
        everyone = torch.ones_like(x[..., :1])
        summary = self.summary(_pooled(x, self.attend(x), everyone)[:, 0]).relu()
        spectrum = self.spectrum(summary).unflatten(1, (-1, 64))
        spectrum = spectrum - spectrum.mean(2, True)
        moments = self.moments(summary).unflatten(1, (-1, 3))
        compression = self.compression(summary)[:, 0]
        return log_variance, log_error, spectrum, self.kinds(summary), moments, compression
