"""The best map for each of several bounds on one limit."""

from collections.abc import Callable, Iterable

import attrs
import numpy as np

from kennfeld.errors import InputError
from kennfeld.records.cycle import Limit
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.records.selection import Selection, SelectionProblem
from kennfeld.selection.goal import INTERPOLATED, Goal
from kennfeld.selection.problem import Solver, select
from kennfeld.selection.relax import cleanest_map
from kennfeld.selection.verdict import total_result

ENDS = (0.25, 4.0)
"""The shares of the study's bound whose candidates give the ends of the front."""


@attrs.frozen(kw_only=True, eq=False)
class FrontPoint:
    """What one bound allows. ``status`` and ``objective_bound`` are the solver's.

    Attributes:
        total: Where the limit holds both with and without interpolation, the larger of the two.
    """

    bound: float
    status: str
    map: EngineMap | None = None
    total: float | None = None
    objective: float | None = None
    objective_bound: float | None = None


def trace_front(
    goal: Goal,
    points: Callable[[float], Points],
    solver: Solver,
    limit: Limit,
    bounds: int | list[float],
    progress: Callable[[str], None],
) -> list[FrontPoint]:
    """A point for each bound, in rising order. A number of bounds is spread over the front, the study's own added.

    ``points`` gives the candidates for a bound.

    Raises:
        InputError: The ends of the front are needed, but the other limits leave no map.
    """

    twins = {one.name: one for one in goal.limits if one.name in (limit.name, limit.name + INTERPOLATED)}

    def solve(bound: float, among: Points, by: Solver = solver) -> FrontPoint:
        outcome = select(goal, among, by, dict.fromkeys(twins, bound))
        if outcome.map is None or outcome.chosen is None:
            return FrontPoint(bound=bound, status=outcome.status)
        return FrontPoint(
            bound=bound,
            status=outcome.status,
            map=outcome.map,
            total=max(total_result(goal.study, one.total, one.seconds, outcome.map).value for one in twins.values()),
            objective=float(outcome.problem.cost[outcome.chosen[outcome.chosen >= 0]].sum()),
            objective_bound=outcome.bound,
        )

    def cleanest(problem: SelectionProblem) -> Selection:
        this = np.isin(problem.limit_names, list(twins))
        return attrs.evolve(cleanest_map(problem, solver, this.astype(float), ~this, full=True), bound=None)

    found: dict[float, FrontPoint] = {}
    if isinstance(bounds, int):
        progress("Finding the ends of the front.")
        tight, loose = (points(limit.bound + (share - 1) * abs(limit.bound)) for share in ENDS)
        for end in (solve(limit.bound, tight, cleanest), solve(np.inf, loose)):
            if end.total is None:
                verdict = "no map meets" if end.status == "infeasible" else "no map was found in time that meets"
                raise InputError(f"tradeoff: even without {limit.name}, {verdict} the other limits. Relax them first.")
            found[end.total] = attrs.evolve(end, bound=end.total)
        low, high = min(found), max(found)
        # Closer together at the clean end, where the front is steep.
        inner = (low + (high - low) * np.linspace(0, 1, bounds)[1:-1] ** 2).tolist()
        bounds = sorted({*found, *inner, limit.bound})
    for number, bound in enumerate(bounds, 1):
        progress(f"Solving for bound {number} of {len(bounds)}.")
        found[bound] = found.get(bound) or solve(bound, points(bound))
    return [_best(found[bound], found.values(), goal.study.objective.weighting != "prey") for bound in bounds]


def _best(own: FrontPoint, others: Iterable[FrontPoint], fill_first: bool) -> FrontPoint:
    """Within its gap, a solver may miss a better map that it found for another bound."""

    def rank(point: FrontPoint) -> tuple[float, float]:
        if point.map is None or point.objective is None:
            return np.inf, np.inf
        return fill_first * int(point.map.empty.sum()), point.objective

    best = min([own, *(other for other in others if other.total is not None and other.total <= own.bound)], key=rank)
    status = "feasible" if best.map and not own.map else own.status
    return attrs.evolve(best, bound=own.bound, status=status, objective_bound=own.objective_bound)
