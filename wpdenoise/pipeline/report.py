"""What was found and assumed in an image."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from wpdenoise.guesses.table import GUESSES
from wpdenoise.noise.model import NoiseModel
from wpdenoise.pictures.raster import Origin


class Fact(Enum):
    """The kinds of finding. A comment gives the value of those that have one."""

    GUESS = auto()  # its name in `GUESSES`
    DECLINED = auto()  # no noise was found
    OWN_LEVEL = auto()  # what was `Assumed` for a plane whose noise is not its stack's
    SHARP_STARS = auto()
    HOT_PIXELS_FOUND = auto()  # how many
    STRIPES_REMOVED = auto()  # their standard deviation
    UNCLIPPED = auto()  # the share by which undoing the clipping of white noise changed the light
    SHARED = auto()  # the part of a plane's noise that an adjacent plane has too
    TURNED = auto()  # the numbers of channels, of their components, and of those that stood alone
    UNUSED_AXIS = auto()  # a value of `along` with which the planes would help one another
    LOW_RANK = auto()  # a value of `across` for which the channels are mixtures of a few
    HAS_HOT_PIXELS = auto()
    HAS_STRIPES = auto()
    SITES = auto()
    BILEVEL = auto()
    SIGNED = auto()
    DIM = auto()
    ROUNDED = auto()
    UNRELATED = auto()
    ONLY_FRAME = auto()


class Finding(NamedTuple):
    fact: Fact
    value: Any = None


class Assumed(NamedTuple):
    noise: NoiseModel
    """In the image's units."""
    origin: Origin


@dataclass
class Report:
    """The report of one picture; or of several, added up."""

    assumed: list[Assumed] = field(default_factory=list)
    """For each channel of a stack, and for each picture that stands alone."""
    findings: list[Finding] = field(default_factory=list)

    def add(self, fact: Fact, value: Any = None) -> None:
        self.findings.append(Finding(fact, value))

    def values(self, fact: Fact) -> list[Any]:
        return [finding.value for finding in self.findings if finding.fact is fact]

    def __iadd__(self, other: "Report") -> "Report":
        self.assumed += other.assumed
        self.findings += other.findings
        return self

    @classmethod
    def total(cls, parts: Iterable["Report"]) -> "Report":
        total = cls()
        for part in parts:
            total += part
        return total

    @property
    def noises(self) -> list[NoiseModel]:
        return [each.noise for each in self.assumed]

    @property
    def has_noise(self) -> bool:
        return any(noise.sigma for noise in self.noises)

    @property
    def taken_for(self) -> list[str]:
        made = set(self.values(Fact.GUESS))
        return [name for name in GUESSES if name in made]
