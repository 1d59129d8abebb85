"""The best map for each of several bounds on one limit."""

import logging

import attrs
import numpy as np

from kennfeld.errors import InputError
from kennfeld.records.cycle import Limit
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.records.selection import Selection, SelectionProblem
from kennfeld.selection.goal import Goal
from kennfeld.selection.problem import Outcome, Solver, select
from kennfeld.selection.relax import cleanest_map
from kennfeld.selection.verdict import total_result


@attrs.frozen(kw_only=True, eq=False)
class FrontPoint:
    """What one bound allows. ``status`` and ``objective_bound`` are the solver's."""

    bound: float
    status: str
    map: EngineMap | None = None
    objective: float | None = None
    objective_bound: float | None = None


def trace_front(
    goal: Goal, points: Points, solver: Solver, limit: Limit, bounds: int | list[float]
) -> list[FrontPoint]:
    """A point for each bound, in rising order. A number of bounds is spread over the front, the study's own added.

    Raises:
        InputError: The ends of the front are needed, but the other limits leave no map.
    """

    def total(engine_map: EngineMap) -> float:
        return total_result(goal.study, limit.total, limit.seconds, engine_map).value

    def solve(bound: float, by: Solver = solver) -> FrontPoint:
        return _point(bound, select(goal, points, by, {limit.name: bound}))

    def cleanest(problem: SelectionProblem) -> Selection:
        this = np.equal(problem.limit_names, limit.name)
        return attrs.evolve(cleanest_map(problem, solver, this * 1.0, ~this, full=True), bound=None)

    found: dict[float, FrontPoint] = {}
    if isinstance(bounds, int):
        for end in (solve(limit.bound, cleanest), solve(np.inf)):
            if end.map is None:
                verdict = "no map meets" if end.status == "infeasible" else "no map was found in time that meets"
                raise InputError(f"tradeoff: even without {limit.name}, {verdict} the other limits. Relax them first.")
            found[total(end.map)] = attrs.evolve(end, bound=total(end.map))
        low, high = min(found), max(found)
        # Closer together at the clean end, where the front is steep.
        inner = (low + (high - low) * np.linspace(0, 1, bounds)[1:-1] ** 2).tolist()
        bounds = sorted({*found, *inner, limit.bound})
    for number, bound in enumerate(bounds, 1):
        logging.getLogger("kennfeld").info("Solving for bound %d of %d.", number, len(bounds))
        found[bound] = found.get(bound) or solve(bound)
    # Within its gap a solver may miss a map that it found for another bound.
    maps = [(total(point.map), point) for point in found.values() if point.map]
    fill_first = goal.study.objective.weighting != "prey"
    return [_best(found[bound], [point for used, point in maps if used <= bound], fill_first) for bound in bounds]


def _point(bound: float, outcome: Outcome) -> FrontPoint:
    chosen = outcome.chosen
    cost = None if chosen is None else float(outcome.problem.cost[chosen[chosen >= 0]].sum())
    return FrontPoint(
        bound=bound, status=outcome.status, map=outcome.map, objective=cost, objective_bound=outcome.bound
    )


def _best(own: FrontPoint, others: list[FrontPoint], fill_first: bool) -> FrontPoint:
    def rank(point: FrontPoint) -> tuple[float, float]:
        if point.map is None or point.objective is None:
            return np.inf, np.inf
        return fill_first * int(point.map.empty.sum()), point.objective

    best = min([own, *others], key=rank)
    status = "feasible" if best.map and not own.map else own.status
    return attrs.evolve(own, status=status, map=best.map, objective=best.objective)
