"""The steps that are no repairs. `decision.decide` puts them in order."""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.core.colour import LUMA
from wpdenoise.noise.model import NoiseModel
from wpdenoise.noise.photons import with_light_kept
from wpdenoise.noise.rician import without_floor
from wpdenoise.pictures.curves import through
from wpdenoise.pictures.demosaic import sampled
from wpdenoise.pictures.picture import Curve, Picture, Region
from wpdenoise.pictures.step import Estimate, Step, Writing


def _removed(before: Picture, region: Region, mean: np.ndarray) -> np.ndarray:
    return np.moveaxis(before.pixels[region], 2, 0) - mean


@dataclass(frozen=True)
class Partly(Step):
    """Removes only a share of the noise, as when the picture may have had none."""

    share: float

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        removed, deviation = _removed(before, region, estimate.mean), estimate.deviation
        if deviation is not None:  # that of a mixture of the estimate and the picture itself
            deviation = self.share**0.5 * np.hypot(deviation, (1 - self.share) ** 0.5 * removed)
        return Estimate(estimate.mean + (1 - self.share) * removed, deviation)


@dataclass(frozen=True)
class Grain(Step):
    """Puts back a share of the brightness noise."""

    share: float

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        removed, deviation = _removed(before, region, estimate.mean), estimate.deviation
        grain = self.share * np.tensordot(LUMA[len(removed)].astype(np.float32), removed, 1)
        return Estimate(
            estimate.mean + grain, None if deviation is None else np.hypot(deviation, grain)
        )


@dataclass(frozen=True)
class KeptLight(Step):
    """Scales the estimate until each neighbourhood has the light that it had. It needs it whole."""

    is_counted: bool

    def writing(self, so_far: Writing) -> Writing:
        """Between sparse photons, a flat area is a measurement."""
        keeps_flat_areas = so_far.keeps_flat_areas and not self.is_counted
        return so_far._replace(needs_whole=True, keeps_flat_areas=keeps_flat_areas)

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        mean = with_light_kept(before, estimate.mean, is_counted=self.is_counted)
        return estimate._replace(mean=mean)


@dataclass(frozen=True)
class Floor(Step):
    """Removes the floor that noise of this σ, or of the picture's map, gives a magnitude."""

    sigma: float

    def writing(self, so_far: Writing) -> Writing:
        """The result lies below the input."""
        low, high = so_far.range
        return so_far._replace(range=(min(0, low), high), is_as_stored=False)

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        if (before.pixels[region] < 0).any():  # a plane that the survey did not see
            return estimate
        (mean, deviation), sigma = (
            estimate,
            self.sigma if before.level is None else before.level[region],
        )
        if deviation is not None:
            low, high = (without_floor(mean + sign * deviation, sigma) for sign in (-1, 1))
            deviation = np.maximum((high - low) / 2, deviation)
        return Estimate(without_floor(mean, sigma), deviation)


@dataclass(frozen=True)
class OwnRange(Step):
    """Takes markers out of the picture's range."""

    ends: dict[float, float]

    def applied(self, picture: Picture) -> Picture:
        low, high = (self.ends.get(end, end) for end in picture.clipping)
        return replace(picture, clipping=(low, high)) if low < high else picture


@dataclass(frozen=True)
class OnCurve(Step):
    """Evens out the noise, and gives a mosaic its colours."""

    curve: Curve | None
    noise: NoiseModel
    """On the curve."""

    def writing(self, so_far: Writing) -> Writing:
        return so_far._replace(is_as_stored=False)

    def applied(self, picture: Picture) -> Picture:
        return through(self.curve, picture)

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        (mean, deviation), pattern = estimate, before.place.pattern
        if pattern:
            mean = sampled(mean, np.array(pattern), region)
            deviation = None if deviation is None else sampled(deviation, np.array(pattern), region)
        if self.curve:
            deviation = None if deviation is None else deviation * self.curve.slope(mean)
            variance = 0.0 if pattern else np.mean(self.noise.level_at(mean) ** 2, axis=0)
            mean = self.curve.undo(mean, variance)
        return Estimate(mean, deviation)


@dataclass(frozen=True)
class Negative(Step):
    """Turns counts that are shown black on white over, as the networks know them from black."""

    def applied(self, picture: Picture) -> Picture:
        return picture.negative()

    def undone(self, before: Picture, region: Region, estimate: Estimate) -> Estimate:
        return estimate._replace(mean=-estimate.mean)


@dataclass(frozen=True)
class ForTheEngine(Step):
    """Gives the picture the centre that its stack shares, and its map of the noise a strength."""

    centre: float
    strength: float

    def applied(self, picture: Picture) -> Picture:
        if picture.level is not None and self.strength != 1:
            picture = replace(picture, level=picture.level * self.strength)
        return replace(picture, centre=self.centre)
