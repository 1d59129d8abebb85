"""Direct access to a study's simulated engine: no noise, no lag, no bench time."""

from collections.abc import Callable, Mapping

import numpy as np

from kennfeld import Bools, Floats, InputError, Ints, Points, Study
from kennfeld.plugins import configure
from kennfeld.selection.goal import reachable_seconds
from kennfeld_engines.simulation.builtin import BuiltinEngine
from kennfeld_engines.simulation.function import FunctionOracle

EXACT = 1e-4
"""A torque this close to the breakpoint, as a share of the study's tolerance, counts as exact."""


class TrueEngine:
    """The steady state behind a study's ``diesel``, ``petrol`` or ``function`` oracle."""

    def __init__(self, study: Study) -> None:
        self.study, self._columns = study, _as_columns(study)
        names, axes = study.domain.names, study.map
        if axes.speed not in names or (axes.torque not in names and axes.load is None):
            raise InputError("map: the truth needs the speed as an actuator, and the torque as one or map.load.")
        self.speed, self.load = names.index(axes.speed), names.index(axes.torque if axes.torque in names else axes.load)
        self.free = np.flatnonzero(study.domain.dynamic & ~np.isin(np.arange(len(names)), [self.speed, self.load]))

    def measure(self, settings: Floats) -> Points:
        """Every channel at these settings, shape (n, m)."""
        given = dict(zip(self.study.domain.names, settings.T.copy(), strict=True))
        with np.errstate(all="ignore"):
            found = self._columns(given)
        return Points(given | {name: np.broadcast_to(found[name], len(settings)) for name in self.study.measurands})

    def trim(self, settings: Floats, cells: Ints) -> Points:
        """Like `measure`, with the speed on each cell's breakpoint and the load as near its torque as it gets."""
        study, settings = self.study, settings.copy()
        low, high = study.domain.lower[self.load], study.domain.upper[self.load]
        settings[:, self.speed], wanted = study.grid.speed[cells], study.grid.torque[cells]
        slope = np.full(len(cells), self._usual_slope())
        miss = self.measure(settings)[study.map.torque] - wanted
        rows = np.arange(len(cells))
        for _ in range(20):  # The secant method, on the rows that still move.
            before = settings[rows, self.load]
            after = np.clip(before - miss[rows] / slope[rows], low, high)
            moves = (np.abs(miss[rows]) > EXACT * study.torque_tolerance) & (after != before)
            if not (rows := rows[moves]).size:
                break
            settings[rows, self.load] = after[moves]
            new = self.measure(settings[rows])[study.map.torque] - wanted[rows]
            secant = (new - miss[rows]) / (after - before)[moves]
            slope[rows], miss[rows] = np.where(secant / slope[rows] > 1e-3, secant, slope[rows] / 4), new
        return self.measure(settings)

    def violation(self, points: Points, cells: Ints) -> Floats:
        """How far each row is from being admissible and on its cell's torque; zero if it is both."""
        study = self.study
        miss = np.abs(points[study.map.torque] - study.grid.torque[cells])
        total = np.where(miss > EXACT * study.torque_tolerance, miss / np.ptp(study.grid.torque_edges), 0.0)
        for name, measurand in study.measurands.items():
            low, high = measurand.range
            total += np.maximum(np.maximum(low - points[name], points[name] - high), 0) / (high - low or 1)
        return np.nan_to_num(total + 1e-12 * ~study.admissible(points), nan=1e3)

    def _usual_slope(self) -> float:
        """Torque for each unit of load, at the safe point."""
        domain = self.study.domain
        pair = np.tile(domain.safe, (2, 1))
        pair[:, self.load] = 0.95 * domain.safe[self.load] + 0.05 * np.array(
            [domain.lower[self.load], domain.upper[self.load]]
        )
        return float(np.diff(self.measure(pair)[self.study.map.torque])[0] / np.diff(pair[:, self.load])[0])


def cycle_seconds(study: Study, reachable: Bools) -> list[Floats]:
    """Each cycle's time in each cell, that of unreachable cells moved as the product moves it."""
    return [reachable_seconds(study, cycle.seconds, ~reachable) for cycle in study.cycles]


def fuel_weights(study: Study, reachable: Bools) -> Floats:
    """Each cell's share of the cycles' time. Cells off the cycles have none, unless the study has no cycle."""
    shares = [seconds / seconds.sum() for seconds in cycle_seconds(study, reachable)]
    return np.mean(shares, axis=0) if shares and study.objective.weighting == "cycle" else reachable / reachable.sum()


def _as_columns(study: Study) -> Callable[[Mapping[str, Floats]], Mapping[str, Floats]]:
    oracle = configure("oracle", study.oracle or {}, "oracle", study.path.parent).instance
    if isinstance(oracle, BuiltinEngine):
        model = oracle.model_for(study)
        return lambda given: model(given, np)
    if not isinstance(oracle, FunctionOracle):
        raise InputError("oracle.plugin: only diesel, petrol and function have a truth to look at.")
    if oracle.vectorized:
        return oracle.function(study)
    engine = oracle.build_engine(study)

    def row_by_row(given: Mapping[str, Floats]) -> Mapping[str, Floats]:
        rows = [engine(dict(zip(given, row, strict=True))) for row in np.transpose(list(given.values())).tolist()]
        return dict(zip(study.measurands, np.reshape(rows, (-1, len(study.measurands))).T, strict=True))

    return row_by_row
