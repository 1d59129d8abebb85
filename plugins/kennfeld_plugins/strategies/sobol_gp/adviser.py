"""Which settings to measure next, by Gaussian processes fitted to the data so far."""

from typing import TYPE_CHECKING

import attrs
import numpy as np
from attrs.validators import ge, le
from numpy.random import Generator

from kennfeld import Floats, Origin, State, hookimpl
from kennfeld_plugins.strategies.sobol_gp.design import sobol_design

if TYPE_CHECKING:
    from kennfeld_plugins.strategies.sobol_gp.engine import EngineModel

_KNOWN = 0.004  # A proposal this near to a measured setting, on the scale 0..1, has been measured.
_POOL = 512


@attrs.frozen(kw_only=True, eq=False)
class GpAdviser:
    """Propose the best map that the models see, starting with the cells that need it most, and explore a little.

    While the data are too few for a model, the plan is a space-filling design.

    Attributes:
        explore: The least share of a plan that goes where the models are least sure.
        margin: The share of each limit that the proposed map keeps clear, against the models' optimism.
    """

    explore: float = attrs.field(default=0.15, validator=[ge(0), le(1)])
    margin: float = attrs.field(default=0.03, validator=[ge(0), le(1)])

    @hookimpl
    def suggest_settings(self, state: State, count: int, rng: Generator) -> Floats:
        from kennfeld_plugins.strategies.sobol_gp.engine import EngineModel, can_fit

        # Rows beyond a limit are left out of `state.data`, but they show where the limit lies.
        study, rows = state.study, state.earlier.take(state.earlier.origin != Origin.PREDICTED)
        if not can_fit(study, rows):
            return sobol_design(study, study.domain, count, rng)
        model, measured = EngineModel.fit(study, rows, rows, {}), rows.matrix(study.actuators)
        proposed = self._proposals(model, state, measured)[: count - int(self.explore * count)]
        pool = sobol_design(study, study.domain, max(_POOL, 2 * count), rng)
        return np.vstack([proposed, _least_known(model, proposed, pool, count - len(proposed))])

    def _proposals(self, model: "EngineModel", state: State, measured: Floats) -> Floats:
        """The cells of the models' best map that have not been measured: empty ones first, then by what they gain."""
        from scipy.spatial import KDTree

        from kennfeld_plugins.strategies.sobol_gp.search import MapSearch

        study, present = state.study, state.map
        start = np.where(present.filled[:, None], present.points.matrix(study.actuators), measured.mean(axis=0))
        search = MapSearch(model, state, start, free=np.ones(study.grid.size, bool), targets=_targets(state))
        search.optimise(share=1 - self.margin)
        settings = search.settings()
        distance = KDTree(study.domain.to_unit(measured)).query(study.domain.to_unit(settings), p=np.inf)[0]
        gain = np.nan_to_num(search.priced(present.points) - search.priced(model.points(settings)))
        # A cell may be empty because no point of it is within a step of its neighbours.
        pairs = study.grid.neighbours
        beside_empty = np.isin(np.arange(study.grid.size), pairs[present.empty[pairs].any(axis=1)])
        order = np.lexsort((-state.weights, -gain, ~beside_empty, present.filled))
        return settings[order[(search.reached & (distance > _KNOWN) & ~study.forbids(settings))[order]]]


def _targets(state: State) -> dict[str, Floats]:
    """Where in each cell to measure.

    If any point of a rectangle may stand for it, a proposal at the breakpoint would lose to a worse setting that
    merely delivers less. So it is made near the cell's present point, once the map is complete: until then only
    the breakpoints are sure to lie within a step of each other.
    """
    study, grid, targets = state.study, state.study.grid, {}
    speeds, torques = np.divmod(np.arange(grid.size), grid.shape[1])
    for name, points, edges, index in (
        (study.map.speed, grid.speed, grid.speed_edges, speeds),
        (study.map.torque, grid.torque, grid.torque_edges, torques),
    ):
        clear = 0.1 * np.diff(edges)[index] * (name in study.measurands)
        near = np.clip(state.map.points[name], edges[index] + clear, edges[index + 1] - clear)
        targets[name] = near if study.map.placement == "cell" and state.map.filled.all() else points
    return targets


def _least_known(model: "EngineModel", planned: Floats, pool: Floats, count: int) -> Floats:
    """Of the settings predicted to be admissible and on the map, those that the models are least sure of."""
    study, predicted = model.study, model.points(pool)
    on_map = study.grid.locate(predicted[study.map.speed], predicted[study.map.torque]) >= 0
    pool = pool[on_map & model.allows(study.domain.to_unit(pool))]
    if not count or not len(pool) or not model.channels:
        return pool[:count]
    unit = study.domain.to_unit(np.vstack([planned, pool]))
    covariance = np.sum([channel.covariance(unit) for channel in model.channels.values()], axis=0)
    chosen: list[int] = []
    for turn in range(len(planned) + min(count, len(pool))):
        row = turn if turn < len(planned) else len(planned) + int(np.argmax(np.diag(covariance)[len(planned) :]))
        chosen += [row - len(planned)] * (turn >= len(planned))
        # What is planned will be known, and so will some of what lies near it.
        covariance = covariance - np.outer(covariance[row], covariance[row]) / (covariance[row, row] + 1e-12)
    return pool[chosen]
