"""A space-filling design, for when nothing is known yet."""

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
    sequence = qmc.Sobol(int(domain.dynamic.sum()) + 1, seed=rng).random_base2(int(np.ceil(np.log2(drawn))))
    lots, unit = sequence[:, 0], sequence[:, 1:]
    settings = domain.from_unit((1 + 2 * OVERHANG) * unit - OVERHANG)
    if study.cycles:
        chosen = lots < ON_THE_CYCLES
        cells = _cycle_cells(study, lots[chosen] / ON_THE_CYCLES)
        for name, values in _operating_points(study, cells, rng).items():
            settings[chosen, domain.names.index(name)] = values
    settings = study.domain.snap(np.clip(settings, domain.lower, domain.upper))
    return settings[~study.forbids(settings)][:count]


def _cycle_cells(study: Study, lots: Floats) -> Ints:
    """A cell for each lot from 0 to 1. Its chance grows with the root of its time, which spreads them out."""
    chances = np.cumsum(sum(np.sqrt(cycle.seconds / cycle.seconds.sum()) for cycle in study.cycles))
    return np.searchsorted(chances, lots * chances[-1], side="right")


def _operating_points(study: Study, cells: Ints, rng: Generator) -> dict[str, Floats]:
    """The actuators that put the engine in these cells. The load is a guess: its range spread over the torques."""
    grid, axes = study.grid, study.map
    values = {axes.speed: grid.speed[cells], axes.torque: grid.torque[cells]}
    if axes.load and axes.torque in study.measurands:
        low, high = study.actuators[axes.load].range
        share = (grid.torque[cells] - grid.torque_edges[0]) / np.ptp(grid.torque_edges)
        values[axes.load] = low + (high - low) * (share + rng.uniform(-LOAD_SCATTER, LOAD_SCATTER, len(cells)))
    return {name: column for name, column in values.items() if name in study.actuators}
