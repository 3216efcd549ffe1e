"""Drawn pictures that have no noise, and yet look as if they had. All are of 8 bits."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from experiments.hard_scenes import SIDE, blurred
from experiments.scenes import page

_ROWS, _COLUMNS = np.mgrid[:SIDE, :SIDE]


def _stored(values: np.ndarray) -> np.ndarray:
    return np.rint(values.clip(0, 255)).astype(np.uint8)


def herringbone(rng: Generator) -> np.ndarray:
    slant = np.where(_COLUMNS // 16 % 2, _ROWS + _COLUMNS, _ROWS - _COLUMNS)
    threads = rng.normal(1, 0.06, SIDE)[_ROWS] * rng.normal(1, 0.06, SIDE)[_COLUMNS]
    return _stored((120 + 35 * np.sin(2 * np.pi * slant / 5)) * threads)


def plaster(rng: Generator) -> np.ndarray:
    creases = np.abs(blurred(rng.standard_normal((SIDE, SIDE)), 2.5))
    slope = np.roll(creases, (1, 1), (0, 1)) - creases
    return _stored(140 + 22 * slope / slope.std())


def print_on_paper(rng: Generator) -> np.ndarray:
    return _stored((page(int(rng.integers(100))) - 60.0) * 1.7)


def scatter_plot(rng: Generator) -> np.ndarray:
    plot = np.where((_ROWS % 50 == 0) | (_COLUMNS % 50 == 0), 200, 255)
    along = rng.normal(128, 45, 3000)
    points = np.clip([along + rng.normal(0, 18, 3000), along], 0, SIDE - 1).astype(int)
    plot[*points] = 0
    return _stored(plot)


def matrix_code(rng: Generator) -> np.ndarray:
    return _stored(255 * (rng.random((SIDE, SIDE)) < 0.5))


def class_map(rng: Generator) -> np.ndarray:
    scores = [8 * blurred(rng.standard_normal((SIDE, SIDE)), 4) for _ in range(5)]
    return _stored(1 + np.argmax(scores + rng.normal(0, 0.35, np.shape(scores)), axis=0))


def star_field(rng: Generator) -> np.ndarray:
    fluxes = rng.pareto(1.5, (SIDE, SIDE)) * (rng.random((SIDE, SIDE)) < 0.3)
    light = blurred(fluxes, 0.8) * (1 + 3 * _COLUMNS / SIDE)
    return _stored(8 + 40 * light)


SCENES: dict[str, Callable[[Generator], np.ndarray]] = {
    scene.__name__: scene
    for scene in (
        herringbone,
        plaster,
        print_on_paper,
        scatter_plot,
        matrix_code,
        class_map,
        star_field,
    )
}
