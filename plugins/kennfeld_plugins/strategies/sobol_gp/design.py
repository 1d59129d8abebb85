"""A space-filling design, for when nothing is known yet."""

import numpy as np
from numpy.random import Generator

from kennfeld import Domain, Floats, Ints, Study

_OVERHANG = 0.08  # Puts some points on the ends of the ranges, where optima often lie.


def sobol_design(study: Study, domain: Domain, count: int, rng: Generator) -> Floats:
    """At most ``count`` settings of a scrambled Sobol sequence over ``domain``, none of them forbidden.

    Half of them take their speed and load from the cells that the cycles dwell in, as a calibrator would.
    """
    from scipy.stats import qmc

    spare = 8 if study.bench.forbidden else 1
    sequence = qmc.Sobol(int(domain.dynamic.sum()) + 1, seed=rng).random_base2(int(np.ceil(np.log2(spare * count))))
    settings = domain.from_unit((1 + 2 * _OVERHANG) * sequence[:, 1:] - _OVERHANG)
    if study.cycles:
        chosen = sequence[:, 0] < 0.5
        shares = np.cumsum(sum(np.sqrt(cycle.seconds / cycle.seconds.sum()) for cycle in study.cycles))
        cells = np.searchsorted(shares, 2 * sequence[chosen, 0] * shares[-1], side="right")
        for name, values in _operating_points(study, cells, rng).items():
            settings[chosen, domain.names.index(name)] = values
    settings = study.domain.snap(np.clip(settings, domain.lower, domain.upper))
    return settings[~study.forbids(settings)][:count]


def _operating_points(study: Study, cells: Ints, rng: Generator) -> dict[str, Floats]:
    """The actuators that put the engine in these cells. The load is a guess: its range spread over the torques."""
    grid, axes = study.grid, study.map
    values = {axes.speed: grid.speed[cells], axes.torque: grid.torque[cells]}
    if axes.load and axes.torque in study.measurands:
        low, high = study.actuators[axes.load].range
        share = (grid.torque[cells] - grid.torque_edges[0]) / np.ptp(grid.torque_edges)
        values[axes.load] = low + (high - low) * (share + rng.uniform(-0.06, 0.06, len(cells)))
    return {name: column for name, column in values.items() if name in study.actuators}
