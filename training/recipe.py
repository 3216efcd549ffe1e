"""One row for each network: its shape, what it learns from, and for how long."""

from dataclasses import dataclass

from wpdenoise.nn.weights import network_name
from wpdenoise.priors.devices.model import Architecture

# Each round learns under the networks of those before it.
ESTIMATOR, FIRST_PASS, SPECIALIST, SECOND_PASS = range(4)


@dataclass(frozen=True)
class Row:
    channels: int
    suffix: str
    round: int
    shape: Architecture | None
    batch: dict[str, int]
    """How many records of each feed a step takes on a processor. A GPU takes more."""
    steps: int
    rate: float

    @property
    def name(self) -> str:
        return network_name(self.channels, self.suffix)

    @property
    def parent(self) -> str | None:
        """The first pass that it begins as, in place of random weights."""
        suffix = "-fast" if "-fast" in self.suffix else ""
        return network_name(self.channels, suffix) if self.round > FIRST_PASS else None

    @property
    def is_pupil(self) -> bool:
        """Whether it is narrower than its parent, which then teaches it."""
        return self.parent is not None and RECIPE[self.parent].shape != self.shape


_GREY = Architecture(
    1, width=64, before=1, after=2, hidden=128, fine_width=32, fine=1, coarse_width=96, coarse=2
)
_COLOUR = Architecture(
    3, width=96, before=1, after=2, hidden=192, fine_width=48, fine=1, coarse_width=128, coarse=2
)
_COLOUR_NARROW = Architecture(
    3, width=64, before=1, after=2, hidden=96, fine_width=32, fine=1, coarse_width=64, coarse=1
)
_GREY_FAST = Architecture(1, width=48, before=2, after=0, hidden=64)
_COLOUR_FAST = Architecture(3, width=64, before=2, after=0, hidden=96)

_ROWS = [
    Row(1, "-noise", ESTIMATOR, None, {"patches": 32}, 24_000, 2e-3),
    Row(3, "-noise", ESTIMATOR, None, {"patches": 32}, 24_000, 2e-3),
    Row(1, "", FIRST_PASS, _GREY, {"real": 11, "white": 1}, 60_000, 8e-4),
    Row(3, "", FIRST_PASS, _COLOUR, {"real": 9, "white": 1}, 60_000, 8e-4),
    Row(1, "-fast", FIRST_PASS, _GREY_FAST, {"real": 10, "compressed": 2}, 30_000, 1.2e-3),
    Row(3, "-fast", FIRST_PASS, _COLOUR_FAST, {"real": 9, "compressed": 1}, 30_000, 1.2e-3),
    Row(1, "-white", SPECIALIST, _GREY, {"white": 12}, 70_000, 4e-4),
    Row(3, "-white", SPECIALIST, _COLOUR, {"white": 10}, 40_000, 4e-4),
    Row(1, "-fast-white", SPECIALIST, _GREY_FAST, {"white": 12}, 40_000, 1e-3),
    Row(3, "-fast-white", SPECIALIST, _COLOUR_FAST, {"white": 10}, 15_000, 1e-3),
    Row(1, "-compressed", SPECIALIST, _GREY, {"compressed": 12}, 17_000, 6e-4),
    Row(3, "-compressed", SPECIALIST, _COLOUR, {"compressed": 10}, 8_000, 5e-4),
    Row(3, "-blotchy", SPECIALIST, _COLOUR_NARROW, {"blotchy": 10}, 25_000, 7e-4),
    Row(1, "-companions", SECOND_PASS, _GREY, {"repeats": 9, "examples": 3}, 20_000, 7e-4),
    Row(3, "-companions", SECOND_PASS, _COLOUR, {"repeats": 8, "examples": 2}, 15_000, 7e-4),
    Row(1, "-neighbours", SECOND_PASS, _GREY, {"neighbours": 12}, 30_000, 6e-4),
    Row(3, "-neighbours", SECOND_PASS, _COLOUR, {"neighbours": 8}, 10_000, 6e-4),
]
RECIPE = {row.name: row for row in _ROWS}
