"""Which settings to measure next, by models of the data so far."""

import attrs
import numpy as np
from attrs.validators import ge, le
from numpy.random import Generator
from scipy.spatial.distance import cdist

from kennfeld import Floats, Ints, State, hookimpl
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
        most_proposed = count - int(self.explore * count)
        proposed = _proposals(state, problem, draft)[:most_proposed]
        pool = sobol_design(study, study.domain, max(POOL, 2 * count), rng)
        exploring = _explorations(problem, draft, proposed, pool, rng)
        return np.vstack([proposed, exploring])[:count]

    @hookimpl
    def uses_roles(self) -> list[str]:
        return ["model", "acquisition"]


def _proposals(state: State, problem: MapProblem, draft: Draft) -> Floats:
    """The cells of the draft that have not been measured: empty ones first, then by what they gain."""
    space = problem.space
    present = state.map
    settings = space.settings(draft.unit)
    distances = cdist(draft.unit, problem.models.visited, "chebyshev")
    is_new = distances.min(axis=1) > MEASURED_ALREADY
    costs = problem.costs(draft.unit, draft.filled)
    now = costs.lagrangian(present.points.columns, draft.prices)
    then = costs.lagrangian(problem.values(draft.unit), draft.prices)
    gain = np.nan_to_num(now - then)
    # A cell may be empty because no point of it is within a step of its neighbours.
    empty_in_pair = present.empty[space.steps.pairs]
    beside_empty = space.steps.cells_of(empty_in_pair, space.cells)
    order = np.lexsort((-state.weights, -gain, ~beside_empty, present.filled))
    wanted = ~draft.out_of_reach & is_new & ~state.study.forbids(settings)
    return settings[order[wanted[order]]]


def _targets(state: State) -> dict[str, Floats]:
    """Where in each cell to measure.

    If any point of a rectangle may stand for it, a proposal at the breakpoint would lose to a worse setting that
    merely delivers less. So it is made near the cell's present point, once the map is complete: until then only
    the breakpoints are sure to lie within a step of each other.
    """
    study = state.study
    grid = study.grid
    axes = study.map
    if axes.placement != "cell" or not state.map.filled.all():
        return {axes.speed: grid.speed, axes.torque: grid.torque}
    speeds, torques = np.divmod(np.arange(grid.size), grid.shape[1])
    return {
        axes.speed: _clear_of_edges(state, axes.speed, grid.speed_edges, speeds),
        axes.torque: _clear_of_edges(state, axes.torque, grid.torque_edges, torques),
    }


def _clear_of_edges(state: State, name: str, edges: Floats, places: Ints) -> Floats:
    """Each cell's present value of an axis, moved off its edges. ``places`` number the cells along that axis."""
    low = edges[places]
    high = edges[places + 1]
    is_measured = name in state.study.measurands
    clearance = EDGE_CLEARANCE * (high - low) if is_measured else 0.0
    return np.clip(state.map.points[name], low + clearance, high - clearance)


def _explorations(problem: MapProblem, draft: Draft, planned: Floats, pool: Floats, rng: Generator) -> Floats:
    """The settings of the pool that are predicted to be admissible and on the map, those most worth measuring first."""
    space = problem.space
    models = problem.models
    study = space.study
    unit = space.unit(pool)
    speeds = models[study.map.speed](unit)
    torques = models[study.map.torque](unit)
    cells = study.grid.locate(speeds, torques)
    admissible = problem.margins(unit).worst(unit, FIRM) <= 0
    usable = admissible & (cells >= 0)
    pool = pool[usable]
    if not len(pool):
        return pool
    costs = _error_costs(problem, draft, cells[usable])
    scores = AcquisitionPlugin(study).scores(pool, models, costs, rng)
    order = _best_first(unit[usable], scores, space.unit(planned))
    return pool[order]


def _error_costs(problem: MapProblem, draft: Draft, cells: Ints) -> dict[str, Floats]:
    """What an error of one unit in each channel costs in these cells."""
    map_costs = problem.costs(draft.unit, draft.filled)
    error_costs = map_costs.error_costs(problem.trimmer, draft.unit, draft.prices)
    costs = {}
    for name, cost in error_costs.items():
        sizes = np.abs(cost)
        least = LEAST_CELL_COST * sizes.mean()
        costs[name] = np.maximum(sizes[cells], least)
    return costs


def _best_first(unit: Floats, scores: Floats, planned: Floats) -> list[int]:
    """The order of the settings by their scores, each of which falls as settings near it are chosen."""
    scores = scores * _novelty(unit, planned)
    order = []
    for _ in range(len(unit)):
        best = int(scores.argmax())
        order.append(best)
        scores *= _novelty(unit, unit[[best]])
        scores[order] = -1.0
    return order


def _novelty(unit: Floats, planned: Floats) -> Floats:
    """What is left of each setting's worth once the planned ones are measured."""
    squared_distances = cdist(unit, planned, "sqeuclidean")
    overlaps = np.exp(-squared_distances / NEIGHBOURHOOD**2)
    return np.asarray(np.prod(1 - overlaps, axis=1))
