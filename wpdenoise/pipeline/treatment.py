"""How a picture is denoised: its noise, and the steps that lead to the engine and back."""

from dataclasses import dataclass, replace
from math import inf

from wpdenoise.noise.model import NoiseModel, is_compression
from wpdenoise.pictures.picture import Picture, Region
from wpdenoise.pictures.step import Estimate, Repair, Step, Writing
from wpdenoise.pipeline.steps import Partly


@dataclass(frozen=True)
class Treatment:
    """The planes of a stack, and the blocks of a plane, share one."""

    noise: NoiseModel
    """That of the picture as the engine takes it."""
    told: NoiseModel
    """The same in the image's units."""
    repairs: tuple[Repair, ...]
    steps: tuple[Step, ...]
    is_dim: bool
    """Whether integers must be rounded so that each neighbourhood keeps its sum."""
    steady_from: float = inf
    """From so many frames on, the whole recording says more of each than its neighbours do."""

    def writing(self, clipping: tuple[float, float]) -> Writing:
        writing = Writing(clipping, keeps_flat_areas=not is_compression(self.noise))
        for step in self.steps:
            writing = step.writing(writing)
        return writing

    def repaired(self, picture: Picture) -> Picture:
        for repair in self.repairs:
            picture = repair.applied(picture)
        return picture

    def prepared(self, read: Picture, repaired: Picture) -> "Prepared":
        stages = [repaired]
        for step in self.steps:
            stages.append(step.applied(stages[-1]))
        return Prepared(read, stages, self)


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

    def then(self, step: Step, noise: NoiseModel) -> "Prepared":
        """Return it after one more step, which leaves this noise."""
        treatment = replace(self.treatment, noise=noise, steps=(*self.treatment.steps, step))
        return Prepared(self.read, [*self.stages, step.applied(self.treated)], treatment)

    def undone(self, region: Region, estimate: Estimate) -> Estimate:
        """Take a region's estimate back to the picture's own samples and units."""
        for step, before in zip(reversed(self.treatment.steps), reversed(self.stages[:-1])):
            estimate = step.undone(before, region, estimate)
        belief = self.treatment.noise.belief
        return Partly(belief).undone(self.repaired, region, estimate) if belief < 1 else estimate
