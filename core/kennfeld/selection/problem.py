"""From points and a goal to the solver's problem, and from its answer to a map."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from kennfeld.errors import InputError
from kennfeld.records.arrays import Bools, Floats, Ints, bools
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.records.selection import Selection, SelectionProblem
from kennfeld.selection.goal import Goal, placeholder_rate
from kennfeld.selection.placement import place
from kennfeld.study.schema import Study

Solver = Callable[[SelectionProblem], Selection]


@attrs.frozen(kw_only=True)
class Caution:
    """How much worse than they claim points are taken to be. The best of many noisy samples flatters.

    Attributes:
        optimism: Limit name to the share by which points without a steady-state reading understate that total.
        least_optimism: The least such share for a sweep's samples.
        rereading: The share of its cost added to a point that has no steady-state reading yet.
    """

    optimism: Mapping[str, float] = attrs.field(factory=dict)
    least_optimism: float = 0.0
    rereading: float = 0.0


@attrs.frozen(kw_only=True, eq=False)
class Outcome:
    """A selection: the solver's status and bound, and the map if there is one."""

    status: str
    map: EngineMap | None
    bound: float | None
    problem: SelectionProblem
    chosen: Ints | None


def select(
    goal: Goal,
    points: Points,
    solver: Solver,
    bounds: Mapping[str, float] | None = None,
    caution: Caution = Caution(),
) -> Outcome:
    """Choose among the admissible points. ``bounds`` is as in `State.solve`."""
    study = goal.study
    cell = place(goal, points)
    usable = (cell >= 0) & ~goal.unreachable[cell] & study.admissible(points)
    points = points if usable.all() else points.take(usable)
    problem = _build(goal, points, cell[usable], bounds or {}, caution)
    answer = solver(problem)
    engine_map = None
    if answer.chosen is not None:
        filled = np.flatnonzero(answer.chosen >= 0)
        blank = attrs.evolve(EngineMap.blank(study.grid, study.channels), unreachable=goal.unreachable)
        engine_map = blank.with_cells(filled, points.take(answer.chosen[filled]))
    return Outcome(status=answer.status, map=engine_map, bound=answer.bound, problem=problem, chosen=answer.chosen)


def step_bounds(study: Study) -> Floats:
    """Each actuator's step. Equality is allowed, also where rounding makes it look like a little more."""
    domain = study.domain
    return domain.step + 1e-12 * np.maximum(np.abs(domain.lower), np.abs(domain.upper))


def costs(goal: Goal, points: Points, cell: Ints) -> Floats:
    """What each point adds to the objective if it stands for its cell."""
    name = goal.study.objective.minimize
    values = points[name]
    if goal.study.objective.weighting != "prey":
        return goal.weights[cell] * values
    if (values <= 0).any():
        raise InputError(
            f'objective.weighting: "prey" divides by {name}, but {int((values <= 0).sum())} points have a value '
            f'of zero or less. Use "cycle" or "uniform", or raise the low end of its range.'
        )
    least = np.full(goal.study.grid.size, np.inf)
    np.minimum.at(least, cell, values)
    return -least[cell] / values


def least_totals(problem: SelectionProblem, *, placeholders: bool) -> Floats:
    """Each limited total with the cleanest point in every cell. Cells without points add the penalty, or nothing."""
    least = np.full(problem.hole_usage.shape, np.inf)
    np.minimum.at(least, problem.cell, problem.usage)
    return np.where(np.isfinite(least), least, problem.hole_usage if placeholders else 0.0).sum(axis=0)


def cells_without_data(problem: SelectionProblem) -> Bools:
    """The cells that count in a limit and have no point."""
    return bools(~np.isin(np.arange(len(problem.hole_usage)), problem.cell) & problem.hole_usage.any(axis=1))


def _build(goal: Goal, points: Points, cell: Ints, bounds: Mapping[str, float], caution: Caution) -> SelectionProblem:
    study = goal.study
    limits = [limit for limit in goal.limits if np.isfinite(bounds.get(limit.name, limit.bound))]
    usage, hole_usage = np.empty((len(points), len(limits))), np.empty((study.grid.size, len(limits)))
    for column, limit in enumerate(limits):
        used = limit.seconds[cell] * limit.total.rate(points)
        learnt = caution.optimism.get(limit.name, 0.0) * (points.origin != Origin.STEADY)
        usage[:, column] = used + np.maximum(
            learnt, caution.least_optimism * (points.origin == Origin.MEASURED)
        ) * np.abs(used)
        hole_usage[:, column] = limit.seconds * placeholder_rate(study, limit.total)
    cost = costs(goal, points, cell)
    stepped = np.isfinite(study.domain.step) & study.domain.dynamic
    names = tuple(name for name, has_step in zip(study.actuators, stepped, strict=True) if has_step)
    return SelectionProblem(
        shape=study.grid.shape,
        cell=cell,
        cost=cost + caution.rereading * np.abs(cost) * (points.origin != Origin.STEADY),
        fill_first=study.objective.weighting != "prey",
        actuators=names,
        settings=points.matrix(names),
        steps=step_bounds(study)[stepped],
        limit_names=tuple(limit.name for limit in limits),
        usage=usage,
        hole_usage=hole_usage,
        limits=[bounds.get(limit.name, limit.bound) for limit in limits],
    )


def lifted(goal: Goal) -> dict[str, float]:
    """Bounds that lift every limit."""
    return {limit.name: np.inf for limit in goal.limits}
