"""Gaussian processes in the place of the data: their best maps are what the solver chooses among."""

from typing import TYPE_CHECKING

import attrs
import numpy as np
from attrs.validators import ge, le

from kennfeld import Bools, Points, State, hookimpl
from kennfeld_plugins.strategies.sobol_gp.memory import BEST, REACHED, TUNINGS

if TYPE_CHECKING:
    from kennfeld_plugins.strategies.sobol_gp.engine import EngineModel

_REPAIRS = "gp.repairs"
_PRICE_LADDER = (0.6, 1.6, 4.0, 15.0)  # Maps on both sides of the limits, so that the solver can meet them exactly.


@attrs.frozen(kw_only=True, eq=False)
class GpCleaner:
    """Fit a Gaussian process to each channel, optimise maps on them, and offer their cells as predicted points.

    It learns from the steady-state readings and from imported rows, not from sweeps. After a failed confirmation
    it learns from that too, and proposes new settings only for the cells that can mend the failure.

    Attributes:
        margin: The share by which a prediction of a limited channel is raised, against the model's optimism.
    """

    margin: float = attrs.field(default=0.03, validator=[ge(0), le(1)])

    @hookimpl
    def clean_data(self, state: State) -> Points:
        from kennfeld_plugins.strategies.sobol_gp.engine import EngineModel, can_fit

        study, memory = state.study, state.memory
        rows = Points.concat([state.earlier, state.readings])
        if not can_fit(study, rows):
            return Points.empty(study.channels)
        # A repair adds rows that crowd together, and would tune the kernels to that crowd.
        tunings = memory.get(TUNINGS, {}) if state.verdict else {}
        model = EngineModel.fit(study, rows, Points.concat([rows, state.samples]), tunings)
        memory[TUNINGS] = {name: channel.tuning for name, channel in model.channels.items()}
        points = self._propose(model, state, rows)
        limited = {name for limit in state.limits for name in limit.total.factors}
        limited = limited & study.measurands.keys() - {study.map.speed, study.map.torque}
        return points.with_columns({name: points[name] + self.margin * np.abs(points[name]) for name in limited})

    def _propose(self, model: "EngineModel", state: State, rows: Points) -> Points:
        from kennfeld_plugins.strategies.sobol_gp.search import MapSearch

        study, memory, grid = state.study, state.memory, state.study.grid
        start, free = np.tile(rows.matrix(study.actuators).mean(axis=0), (grid.size, 1)), np.ones(grid.size, bool)
        if state.verdict:
            start = np.where(
                state.map.filled[:, None], state.map.points.matrix(study.actuators), memory.get(BEST, start)
            )
            memory[_REPAIRS] = memory.get(_REPAIRS, 0) + 1
            free = _to_mend(state, rings=min(memory[_REPAIRS] - 1, 2))
        targets = {study.map.speed: grid.speed, study.map.torque: grid.torque}
        search = MapSearch(model, state, start, free=free, targets=targets)
        search.optimise(share=1 / (1 + self.margin))
        memory[BEST], memory[REACHED] = search.settings(), search.reached
        maps = [memory[BEST], *search.variants(_PRICE_LADDER if state.limits else ())]
        return model.points(np.unique(np.vstack([each[free & search.reached] for each in maps]), axis=0))


def _to_mend(state: State, *, rings: int) -> Bools:
    """Cells that failed, with ``rings`` of their neighbours, and the cells of each cycle that broke a limit."""
    study, pairs = state.study, state.study.grid.neighbours
    settings, mend = state.map.points.matrix(study.actuators), ~state.map.confirmed & ~state.unreachable
    mend[pairs[(np.abs(settings[pairs[:, 0]] - settings[pairs[:, 1]]) > study.domain.step).any(axis=1)]] = True
    for _ in range(rings):
        mend[pairs[mend[pairs].any(axis=1)]] = True
    cycles = state.verdict.cycles if state.verdict else {}
    broken = {f"{name}: {key}" for name in cycles for key, total in cycles[name].totals.items() if not total.holds}
    for limit in state.limits:
        mend |= (limit.seconds > 0) & (limit.name in broken)
    return mend & ~state.unreachable
