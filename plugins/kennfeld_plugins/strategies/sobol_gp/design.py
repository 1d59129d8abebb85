"""A space-filling design, for when nothing is known yet."""

import math

import numpy as np
from numpy.random import Generator

from kennfeld import Domain, Floats, Ints, Study

OVERHANG = 0.08
"""The design is stretched so far beyond the ranges. That puts some points on their ends, where optima often lie."""
ON_THE_CYCLES = 0.5
"""This share of the points take their speed and load from the cells that the cycles dwell in, as a calibrator would."""
LOAD_SCATTER = 0.06
SPARE_FOR_FORBIDDEN = 8
"""So many times the points are drawn where some may be forbidden."""


def sobol_design(study: Study, domain: Domain, count: int, rng: Generator) -> Floats:
    """At most ``count`` settings of a scrambled Sobol sequence over ``domain``, none of them forbidden."""
    from scipy.stats import qmc

    drawn = SPARE_FOR_FORBIDDEN * count if study.bench.forbidden else count
    dimensions = int(domain.dynamic.sum())
    sobol = qmc.Sobol(1 + dimensions, seed=rng)
    sequence = sobol.random_base2(math.ceil(np.log2(drawn)))
    lots = sequence[:, 0]
    unit = sequence[:, 1:]
    stretched = (1 + 2 * OVERHANG) * unit - OVERHANG
    settings = domain.from_unit(stretched)
    if study.cycles:
        chosen = lots < ON_THE_CYCLES
        cells = _cycle_cells(study, lots[chosen] / ON_THE_CYCLES)
        for name, values in _operating_points(study, cells, rng).items():
            column = domain.names.index(name)
            settings[chosen, column] = values
    settings = np.clip(settings, domain.lower, domain.upper)
    settings = study.domain.snap(settings)
    allowed = ~study.forbids(settings)
    return settings[allowed][:count]


def _cycle_cells(study: Study, lots: Floats) -> Ints:
    """A cell for each lot from 0 to 1. Its chance grows with the root of its time, which spreads them out."""
    time_shares = [cycle.seconds / cycle.seconds.sum() for cycle in study.cycles]
    chances = sum(map(np.sqrt, time_shares))
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, lots * cumulative[-1], side="right")


def _operating_points(study: Study, cells: Ints, rng: Generator) -> dict[str, Floats]:
    """The actuators that put the engine in these cells. The load is a guess: its range spread over the torques."""
    grid = study.grid
    axes = study.map
    torques = grid.torque[cells]
    values = {axes.speed: grid.speed[cells], axes.torque: torques}
    if axes.load and axes.torque in study.measurands:
        low, high = study.actuators[axes.load].range
        edges = grid.torque_edges
        share = (torques - edges[0]) / np.ptp(edges)
        share += rng.uniform(-LOAD_SCATTER, LOAD_SCATTER, len(cells))
        values[axes.load] = low + (high - low) * share
    return {name: column for name, column in values.items() if name in study.actuators}
