"""Weak components that follow from the strong ones.

Spectra whose peak shifts, or signals that decay exponentially, lie on a curved surface. That takes
many components, but the first few say where on it a pixel lies, and so what the others hold.
"""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.recordings.components import rows_of, spread_of

_MOST_LEADERS = 8
_MOST_PAIRS, _MOST_ANCHORS, _PAIRS_AN_ANCHOR = 2**14, 200, 30
# The bumps are twice as wide as the leaders' spread, in variance, so the surface bends gently.
_WIDTH, _RIDGE = 2, 1e-8
# A component follows if at least so much more of its noise can then be removed.
_LEAST_BENEFIT = 0.1
_ROWS_AT_ONCE = 2**12


@dataclass(frozen=True)
class Followers:
    """A regression of all components on Gaussian bumps in the space of the first few."""

    scales: np.ndarray
    """``(leaders,)``: the width of a bump."""
    anchors: np.ndarray
    """``(bumps, leaders)``: their centres, in those widths."""
    weights: np.ndarray
    """``(bumps, components)``. They are 0 for a component that does not follow."""
    doubt: np.ndarray
    """The variance that the leaders' noise adds to what is expected of each component."""

    def expected(self, components: np.ndarray) -> np.ndarray:
        rows = components.reshape(-1, components.shape[-1])
        parts = np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
        found = [_bumps(part, self.scales, self.anchors) @ self.weights for part in parts]
        return np.concatenate(found, dtype=np.float32).reshape(components.shape)


def _bumps(rows: np.ndarray, scales: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    places = rows[:, : len(scales)] / scales
    distances = np.sum(places**2, 1)[:, None] + np.sum(anchors**2, 1) - 2 * places @ anchors.T
    return np.asarray(np.exp(-distances / 2))


def _fitted(rows: np.ndarray, leaders: int, bumps: int, rng: np.random.Generator) -> Followers:
    scales = np.maximum(rows[:, :leaders].std(0), 1) * (_WIDTH * leaders) ** 0.5
    anchors = rows[:bumps, :leaders] / scales
    design = _bumps(rows, scales, anchors)
    gram = design.T @ design
    gram += _RIDGE * gram.diagonal().mean() * np.eye(bumps)
    weights = np.linalg.solve(gram, design.T @ rows)
    weights[:, :leaders] = 0
    moved = (_bumps(rng.normal(rows), scales, anchors) - design) @ weights
    return Followers(scales, anchors, weights, np.mean(moved**2, axis=0))


def _removable(pairs: np.ndarray) -> np.ndarray:
    """Return the share of each component's noise that a Wiener filter takes from its detail."""
    return 1 / np.maximum(spread_of(pairs[:, 0] - pairs[:, 1]) ** 2 / 2, 1)


def find_followers(blocks: list[np.ndarray]) -> Followers | None:
    """The blocks hold components with white noise of 1, the strongest first."""
    rng, count = np.random.default_rng(0), blocks[0].shape[2]
    pairs = rows_of([np.dstack([block[:, :-1], block[:, 1:]]) for block in blocks])
    pairs = pairs.reshape(-1, 2, count)
    pairs = rng.permutation(pairs[(pairs[:, 0] != pairs[:, 1]).any(axis=1)])[:_MOST_PAIRS]
    seen, unseen = np.array_split(pairs.astype(np.float64), 2)
    bumps = min(_MOST_ANCHORS, len(pairs) // _PAIRS_AN_ANCHOR)
    best, most = None, 0.0
    for leaders in range(1, min(_MOST_LEADERS + 1, count, bumps)):
        found = _fitted(seen[:, 0], leaders, bumps, rng)
        benefits = _removable(unseen - found.expected(unseen)) - _removable(unseen) - found.doubt
        follows = benefits > _LEAST_BENEFIT
        if (benefit := benefits[follows].sum()) > most:
            best = replace(found, weights=found.weights * follows, doubt=found.doubt * follows)
            most = benefit
    return best
