"""Whether one table of scores is better than another, given how much their differences scatter."""

from typing import NamedTuple

import numpy as np

# Of about eighty rows that did not change, this fails one in about ten tables.
_STANDARD_ERRORS = 3
DECIBELS, SHARE = 0.1, 0.02
# In a row's units. A picture that loses so much is ruined, though it widens the row's margin.
_RUINED = 150


class Score(NamedTuple):
    name: str
    values: list[float]
    """One for each picture. Higher is better."""
    unit: float = DECIBELS
    """The smallest change of their mean that matters."""


def nearness_to_90(shares: list[float]) -> list[float]:
    return [0.9 - abs(share - 0.9) for share in shares]


class Change(NamedTuple):
    name: str
    old: float
    new: float
    margin: float
    has_ruined_picture: bool

    @property
    def is_worse(self) -> bool:
        return not self.new >= self.old - self.margin


def changes(old: list[Score], new: list[Score]) -> list[Change]:
    rows = []
    for before, after in zip(old, new, strict=True):
        differences = np.subtract(after.values, before.values)
        scatter = differences.std(ddof=1) if len(differences) > 1 else 0
        margin = max(before.unit, _STANDARD_ERRORS * scatter / np.sqrt(len(differences)))
        old_mean, new_mean = (float(np.mean(each.values)) for each in (before, after))
        is_ruined = bool(differences.min() < -_RUINED * before.unit)
        rows.append(Change(before.name, old_mean, new_mean, margin, is_ruined))
    return rows


def whole(rows: list[Change]) -> float:
    """Return the rows' mean change, each in units of its own margin."""
    return float(np.mean([(row.new - row.old) / row.margin for row in rows]))


def ruins(rows: list[Change]) -> list[str]:
    return [f"a picture of {row.name} is ruined" for row in rows if row.has_ruined_picture]


def faults(rows: list[Change]) -> list[str]:
    worse = [f"worse on {row.name}" for row in rows if row.is_worse]
    return worse + ["no better on the whole"] * (not whole(rows) > 0)
