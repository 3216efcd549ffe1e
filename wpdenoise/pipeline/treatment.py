"""How a picture is denoised: its noise, and the steps that lead to the engine and back."""

from dataclasses import dataclass
from typing import TypeVar

from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.pictures.step import Estimate, Repair, Step
from wpdenoise.pipeline.steps import Partly

Kind = TypeVar("Kind", bound=Step)


@dataclass(frozen=True)
class Treatment:
    """The planes of a stack, and the blocks of a plane, share one."""

    noise: NoiseModel
    """That of the picture as the engine takes it."""
    steps: tuple[Step, ...]
    is_dim: bool
    """Whether integers must be rounded so that each neighbourhood keeps its sum."""

    def step(self, kind: type[Kind]) -> Kind | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def applied(self, read: Picture, mended: Picture) -> "Prepared":
        """`mended` is the picture as it was `read`, less the defects that flags remove."""
        stages = [mended]
        for step in self.steps:
            stages.append(step.applied(stages[-1]))
        repairs = sum(isinstance(step, Repair) for step in self.steps)
        return Prepared(read, stages[repairs:], self)


@dataclass(frozen=True)
class Prepared:
    """A picture on its way to the engine."""

    read: Picture
    stages: list[Picture]
    """After its repairs, and after each further step."""
    treatment: Treatment

    @property
    def repaired(self) -> Picture:
        return self.stages[0]

    @property
    def treated(self) -> Picture:
        """As the engine takes it."""
        return self.stages[-1]

    def undone(self, region: Region, estimate: Estimate) -> Estimate:
        """Take a region's estimate back to the picture's own samples and units."""
        for step, before in zip(reversed(self.treatment.steps), reversed(self.stages[:-1])):
            estimate = step.undone(before, region, estimate)
        belief = self.treatment.noise.belief  # a frame of a series may have its own
        return Partly(belief).undone(self.repaired, region, estimate) if belief < 1 else estimate
