"""From a continuous draft to one on the ECU's resolution."""

import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.costing import HIGHEST_PRICE, Costing
from kennfeld_plugins.map_optimiser.safety import Margins, forbidden_faces
from kennfeld_plugins.map_optimiser.search import Search

FINE = 0.003
"""A resolution below this share of the range makes no difference that could be measured."""
PASSES = 6


def rounded(search: Search, unit: Floats, filled: Bools, prices: Floats, knobs: Ints, margins: Margins) -> Floats:
    """Round, then move values by single ticks: rounding alone may break a limit or cross an edge."""
    aims = search.aims
    coarse = np.flatnonzero((aims.ticks > FINE) & aims.movable & ~np.isin(np.arange(unit.shape[1]), knobs))
    if not coarse.size:
        return unit
    unit, costing = unit.copy(), Costing.of(search.state, aims, search.model, unit, filled)
    unit[:, coarse] = aims.unit(aims.settings(unit))[:, coarse]
    unit = search.trimmed(unit, knobs, filled & (search.upper > search.lower).any(axis=1))
    pairs = aims.study.grid.neighbours[filled[aims.study.grid.neighbours].all(axis=1)]
    ticks = (np.eye(unit.shape[1]) * aims.ticks)[coarse]

    def shares(trial: Floats) -> Floats:
        """As in the costing, with a charge in the objective for each fault of a cell."""
        values = search.values(trial)
        faults = np.maximum(margins.beyond(trial)[:, 1], 0).sum(axis=0)
        faults += (forbidden_faces(aims, trial, knobs)[0] <= 0).sum(axis=1)
        faults += sum(np.maximum(np.abs(values[a.name] - a.target) / a.tolerance - 0.1, 0) for a in aims.axes)
        result = costing.shares(values)
        result[0] += faults * (1 + np.abs(result).sum(axis=0))
        return result

    for _ in range(PASSES):
        trials = np.array([search.trimmed(unit + tick, knobs, filled) for tick in (*ticks, *-ticks)])
        ticked = unit + np.vstack([ticks, -ticks])[:, None]
        allowed = filled & ((ticked >= search.lower - 1e-9) & (ticked <= search.upper + 1e-9)).all(axis=2)
        now, moved = shares(unit), np.zeros(len(unit), bool)
        changes, excess = (
            np.array([shares(t) for t in trials]) - now,
            now[1:].sum(axis=1) + search.reserve - costing.bounds,
        )
        options = np.argwhere(allowed)
        for trial, cell in options[np.argsort((np.append(1.0, prices) @ changes)[allowed], kind="stable")]:
            cost, usage = changes[trial, 0, cell], changes[trial, 1:, cell]
            if (
                moved[cell]
                or cost + HIGHEST_PRICE * (np.maximum(excess + usage, 0) - np.maximum(excess, 0)).sum() > -1e-4
            ):
                continue
            others = unit[pairs[:, ::-1][pairs == cell]]
            if (
                np.abs(others - trials[trial, cell]) <= np.maximum(aims.steps + 1e-9, np.abs(others - unit[cell]))
            ).all():
                unit[cell], excess, moved[cell] = trials[trial, cell], excess + usage, True
        if not moved.any():
            break
    return unit
