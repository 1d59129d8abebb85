"""Which settings to measure next, by models of the data so far."""

import attrs
import numpy as np
from attrs.validators import ge, le
from numpy.random import Generator
from scipy.spatial.distance import cdist

from kennfeld import Floats, State, hookimpl
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.margins import FIRM
from kennfeld_plugins.map_optimiser.problem import MapProblem
from kennfeld_plugins.models.acquisitions import AcquisitionPlugin
from kennfeld_plugins.strategies.sobol_gp.design import sobol_design
from kennfeld_plugins.strategies.sobol_gp.proposal import best_map, fit_steady_points, map_problem

MEASURED_ALREADY = 0.004
"""A proposal this near to a measured setting, in actuator ranges, has been measured."""
POOL = 512
"""The exploring part of a plan is chosen among so many settings."""
NEIGHBOURHOOD = 0.3
"""A planned setting makes those within about this distance less worth measuring."""
LEAST_CELL_COST = 0.2
"""For exploring, every cell counts at least this share of the mean one."""
EDGE_CLEARANCE = 0.1
"""A proposal keeps this share of its cell's width from the edges."""


@attrs.frozen(kw_only=True, eq=False)
class GpAdviser:
    """Propose the best map that the models see, starting with the cells that need it most, and explore a little.

    The models are the study's, by default Gaussian processes. While the data are too few for them, the plan is a
    space-filling design.

    Attributes:
        explore: The least share of a plan that goes where the study's acquisition asks for samples.
        margin: The share of each limit that the proposed map keeps clear, against the models' optimism.
    """

    explore: float = attrs.field(default=0.15, validator=[ge(0), le(1)])
    margin: float = attrs.field(default=0.03, validator=[ge(0), le(1)])

    @hookimpl
    def suggest_settings(self, state: State, count: int, rng: Generator) -> Floats:
        study = state.study
        # Rows beyond a limit are left out of `state.data`, but they show where the limit lies.
        models = fit_steady_points(state, state.earlier, rng)
        if models is None:
            return sobol_design(study, study.domain, count, rng)
        problem = map_problem(state, models, self.margin, _targets(state))
        draft = best_map(problem, state.map.points.matrix(study.actuators))
        proposed = _proposals(state, problem, draft)[: count - int(self.explore * count)]
        pool = sobol_design(study, study.domain, max(POOL, 2 * count), rng)
        return np.vstack([proposed, _explorations(problem, draft, proposed, pool, rng)[: count - len(proposed)]])

    @hookimpl
    def uses_roles(self) -> list[str]:
        return ["model", "acquisition"]


def _proposals(state: State, problem: MapProblem, draft: Draft) -> Floats:
    """The cells of the draft that have not been measured: empty ones first, then by what they gain."""
    space, present = problem.space, state.map
    settings = space.settings(draft.unit)
    is_new = cdist(draft.unit, problem.models.visited, "chebyshev").min(axis=1) > MEASURED_ALREADY
    costs = problem.costs(draft.unit, draft.filled)
    gain = costs.lagrangian(present.points.columns, draft.prices) - costs.lagrangian(
        problem.values(draft.unit), draft.prices
    )
    # A cell may be empty because no point of it is within a step of its neighbours.
    beside_empty = np.isin(np.arange(space.cells), space.steps.pairs[present.empty[space.steps.pairs].any(axis=1)])
    order = np.lexsort((-state.weights, -np.nan_to_num(gain), ~beside_empty, present.filled))
    wanted = ~draft.out_of_reach & is_new & ~state.study.forbids(settings)
    return settings[order[wanted[order]]]


def _targets(state: State) -> dict[str, Floats]:
    """Where in each cell to measure.

    If any point of a rectangle may stand for it, a proposal at the breakpoint would lose to a worse setting that
    merely delivers less. So it is made near the cell's present point, once the map is complete: until then only
    the breakpoints are sure to lie within a step of each other.
    """
    study, grid = state.study, state.study.grid
    if study.map.placement != "cell" or not state.map.filled.all():
        return {study.map.speed: grid.speed, study.map.torque: grid.torque}
    speeds, torques = np.divmod(np.arange(grid.size), grid.shape[1])
    targets = {}
    for name, edges, index in (
        (study.map.speed, grid.speed_edges, speeds),
        (study.map.torque, grid.torque_edges, torques),
    ):
        clearance = EDGE_CLEARANCE * np.diff(edges)[index] if name in study.measurands else 0.0
        targets[name] = np.clip(state.map.points[name], edges[index] + clearance, edges[index + 1] - clearance)
    return targets


def _explorations(problem: MapProblem, draft: Draft, planned: Floats, pool: Floats, rng: Generator) -> Floats:
    """The settings of the pool that are predicted to be admissible and on the map, those most worth measuring first."""
    space, models, study = problem.space, problem.models, problem.space.study
    unit = space.unit(pool)
    cells = study.grid.locate(models[study.map.speed](unit), models[study.map.torque](unit))
    usable = (cells >= 0) & (problem.margins(unit).worst(unit, FIRM) <= 0)
    pool, unit, cells = pool[usable], unit[usable], cells[usable]
    if not len(pool):
        return pool
    error_costs = problem.costs(draft.unit, draft.filled).error_costs(problem.trimmer, draft.unit, draft.prices)
    costs = {
        name: np.maximum(np.abs(cost), LEAST_CELL_COST * np.abs(cost).mean())[cells]
        for name, cost in error_costs.items()
    }
    scores = AcquisitionPlugin(study).scores(pool, models, costs, rng) * _novelty(unit, space.unit(planned))
    order = []
    for _ in range(len(pool)):
        order.append(int(np.argmax(scores)))
        scores *= _novelty(unit, unit[order[-1:]])
        scores[order] = -1.0
    return pool[order]


def _novelty(unit: Floats, planned: Floats) -> Floats:
    """What is left of each setting's worth once the planned ones are measured."""
    return np.asarray(np.prod(1 - np.exp(-cdist(unit, planned, "sqeuclidean") / NEIGHBOURHOOD**2), axis=1))
