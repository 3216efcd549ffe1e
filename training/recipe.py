"""The stages of training, in order. Each starts from the weights that the last one left."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from wpdenoise.nn.weights import COMPRESSED, WHITE, Weights


@dataclass(frozen=True)
class Stage:
    network: str
    number: int
    """It seeds the scenes and batches. Stages of one number share their pool of scenes."""
    steps: int
    rate: float

    @property
    def name(self) -> str:
        return f"{self.network}-{self.number}"

    @property
    def job(self) -> str:
        """What the network's name says after its channels."""
        return self.network.partition("-")[2]

    @property
    def channels(self) -> int:
        return 3 if self.network.startswith("colour") else 1


@dataclass(frozen=True)
class Run:
    """A stage, and where its inputs and results lie."""

    stage: Stage
    photos: Path
    folder: Path
    weights: Path
    compiled: bool = True

    @property
    def target(self) -> Path:
        return self.weights / f"{self.stage.network}.npz"

    @property
    def start(self) -> Path:
        """A network for one kind of noise begins as a copy of the one for any noise."""
        name = self.stage.network.removesuffix(WHITE).removesuffix(COMPRESSED)
        general = self.target.with_stem(name)
        return self.target if self.target.exists() else general

    @property
    def checkpoint(self) -> Path:
        return self.folder / f"{self.stage.name}.pt"


class Outcome(NamedTuple):
    weights: Weights
    before: dict[str, float]
    after: dict[str, float]
    """Scores on held-out scenes. Higher is better."""


# A network's rates fall from stage to stage, as they would within one long run.
_STAGES = [
    Stage("grey-noise", 1, 14000, 2e-3),
    Stage("colour-noise", 1, 12000, 2e-3),
    Stage("grey", 1, 8500, 8e-4),
    Stage("colour", 1, 7000, 8e-4),
    Stage("grey-fast", 1, 6000, 1.2e-3),
    Stage("colour-fast", 1, 4500, 1.2e-3),
    Stage("grey-noise", 2, 30000, 1.2e-3),
    Stage("colour-noise", 2, 24000, 1.2e-3),
    Stage("grey-noise", 3, 8000, 6e-4),
    Stage("colour-noise", 3, 6000, 6e-4),
    Stage("colour", 3, 10500, 6e-4),
    Stage("grey", 3, 16000, 6e-4),
    Stage("grey-neighbours", 1, 8000, 8e-4),
    Stage("colour-neighbours", 1, 3200, 8e-4),
    Stage("grey-neighbours", 2, 2600, 3e-4),
    Stage("colour", 4, 12000, 5.4e-4),
    Stage("colour-white", 1, 15000, 4.5e-4),
    Stage("grey-white", 1, 12000, 4e-4),
    Stage("grey-neighbours", 3, 10000, 5e-4),
    Stage("colour-white", 2, 15000, 3e-4),
    Stage("grey-white", 2, 24000, 3e-4),
    Stage("grey-fast-white", 1, 14000, 1e-3),
    Stage("colour-fast-white", 1, 8000, 1e-3),
    Stage("grey-noise", 4, 8000, 4e-4),
    Stage("grey-compressed", 4, 10000, 6e-4),
    Stage("colour-compressed", 5, 4000, 5e-4),
    Stage("grey", 4, 5000, 2e-4),
    Stage("colour-fast-white", 2, 7000, 6e-4),
    Stage("colour", 6, 18000, 4e-4),
    Stage("grey-white", 3, 32000, 3e-4),
    Stage("grey-neighbours", 4, 6000, 5e-4),
    Stage("grey-fast-white", 2, 30000, 8e-4),
    Stage("grey-neighbours", 5, 3600, 3e-4),
    Stage("grey-neighbours", 6, 3200, 3e-4),
    Stage("grey", 5, 10000, 4e-4),
    Stage("grey-compressed", 5, 7000, 5e-4),
    Stage("colour-white", 3, 11000, 1.8e-4),
    Stage("grey-companions", 1, 10000, 8e-4),
    Stage("colour-companions", 1, 7000, 8e-4),
    Stage("grey-neighbours", 7, 4000, 2e-4),
    Stage("colour-neighbours", 2, 5000, 5e-4),
]
STAGES = {stage.name: stage for stage in _STAGES}
