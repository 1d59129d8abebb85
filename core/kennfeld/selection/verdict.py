"""The verdict on a map, from its own rows: nothing that a plugin claims is taken on trust."""

from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.cycle import Cycle, Total
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.records.result import CycleResult, Result, TotalResult
from kennfeld.selection.goal import Goal, placeholder_rate, sums
from kennfeld.selection.placement import place
from kennfeld.selection.problem import costs, step_bounds
from kennfeld.study.schema import Study


def judge(goal: Goal, engine_map: EngineMap, rivals: Points | None = None) -> Result:
    """Whether a map is compliant, and if not, why. ``rivals`` are the points that prey values compare with."""
    unproven = tuple(_shortcomings(goal, engine_map))
    return Result(
        status="incomplete" if engine_map.empty.any() else "unconfirmed" if unproven else "compliant",
        objective=objective_of(goal, engine_map, rivals),
        empty_cells=int(engine_map.empty.sum()),
        unreachable_cells=int(engine_map.unreachable.sum()),
        cycles=cycle_results(goal.study, engine_map),
        unproven=unproven,
    )


def as_infeasible(result: Result, reasons: list[str]) -> Result:
    """The verdict on a map that ignores the limits because no map can meet them."""
    shown = "No map meets the limits with these data. The one shown is not a calibration to use."
    return attrs.evolve(result, status="infeasible", bound=None, unproven=(shown, *reasons))


def cycle_results(study: Study, engine_map: EngineMap) -> Mapping[str, CycleResult]:
    """Every total of every cycle."""
    return {cycle.name: _cycle_result(study, cycle, engine_map) for cycle in study.cycles}


def table_notes(study: Study, engine_map: EngineMap) -> list[str]:
    """Where the exported tables break a step, because an unreachable cell repeats the last one that is reached."""
    pairs = study.grid.neighbours[engine_map.unreachable[study.grid.neighbours].any(axis=1)]
    if not pairs.size or not engine_map.filled.any():
        return []
    tables = np.column_stack([engine_map.table(name).ravel() for name in study.actuators])
    broken = (np.abs(tables[pairs[:, 0]] - tables[pairs[:, 1]]) > step_bounds(study)).any(axis=0)
    names = ", ".join(np.array(study.domain.names)[broken])
    return [
        f"Beyond the envelope, where the tables repeat the last reachable cell, they break the step of {names}."
    ] * bool(names)


def _cycle_result(study: Study, cycle: Cycle, engine_map: EngineMap) -> CycleResult:
    weighted = sums(study, cycle, engine_map.unreachable)
    moved = float(cycle.seconds[engine_map.unreachable].sum())
    return CycleResult(
        totals={total.name: total_result(study, total, seconds, engine_map) for total, seconds in weighted},
        distance_km=cycle.distance_km,
        outside_s={**cycle.outside_s, **({"unreachable": moved} if moved else {})},
    )


def total_result(study: Study, total: Total, seconds: Floats, engine_map: EngineMap) -> TotalResult:
    """One total, with the penalty in the empty cells."""
    rate = total.rate(engine_map.points)
    known = np.isfinite(rate)
    # Channels of one reading may err together, so their errors add; different readings are independent.
    error = sum(abs(factor) * engine_map.points.error(name) for name, factor in total.factors.items())
    return TotalResult(
        value=float(seconds @ np.where(known, rate, placeholder_rate(study, total))),
        unit=total.unit,
        uncertainty=study.strategy.sigmas * float(np.linalg.norm(seconds * np.where(known, error, 0.0))),
        limit=total.limit,
    )


def objective_of(goal: Goal, engine_map: EngineMap, rivals: Points | None) -> float | None:
    """The weighted sum over the filled cells; None if there is none."""
    cells = np.flatnonzero(engine_map.filled & np.isfinite(engine_map.points[goal.study.objective.minimize]))
    if not cells.size:
        return None
    points, cell = engine_map.points.take(cells), cells
    if rivals is not None and goal.study.objective.weighting == "prey":
        placed = place(goal, rivals)
        usable = (placed >= 0) & goal.study.admissible(rivals)
        points, cell = Points.concat([points, rivals.take(usable)]), np.concatenate([cells, placed[usable]])
    return float(costs(goal, points, cell)[: len(cells)].sum())


def _shortcomings(goal: Goal, engine_map: EngineMap) -> Iterator[str]:
    study, points, filled = goal.study, engine_map.points, engine_map.filled
    unmeasured = filled & (~engine_map.confirmed if goal.on_bench else points.origin == Origin.PREDICTED)
    astray = filled & ~unmeasured & (place(goal, points) != np.arange(study.grid.size))
    where = "rectangle" if study.map.placement == "cell" else "breakpoint's tolerance"
    if not filled.any() and not engine_map.empty.any():
        yield "The engine reaches no cell of the map."
    yield from _cells(study, engine_map.empty, "Empty")
    yield from _cells(study, unmeasured, "Without a confirming reading" if goal.on_bench else "Only predicted")
    yield from _cells(study, astray, f"Not shown to lie within the {where}")
    yield from _cells(study, filled & ~study.admissible(points), "Outside a channel's range")
    pairs, settings = study.grid.neighbours, points.matrix(study.actuators)
    broken = np.abs(settings[pairs[:, 0]] - settings[pairs[:, 1]]) > step_bounds(study)
    for name, column in zip(study.actuators, broken.T, strict=True):
        yield from _cells(study, np.isin(np.arange(study.grid.size), pairs[column]), f"Beyond the step of {name}")
    for limit in goal.limits:
        total = total_result(study, limit.total, limit.seconds, engine_map)
        if not total.holds:
            spread = f" + {total.uncertainty:.2g} uncertainty" if total.uncertainty else ""
            yield (
                f"{limit.name} is {total.value:.4g}{spread}, over its limit of {limit.bound:g} {total.unit}".strip()
                + "."
            )


def _cells(study: Study, mask: Bools, what: str) -> Iterator[str]:
    if (cells := np.flatnonzero(mask)).size:
        listed = ", ".join(study.grid.describe(cell) for cell in cells[:6]) + (" and more" if cells.size > 6 else "")
        yield f"{what}: {cells.size} cell{'s' * (cells.size > 1)}, at {listed}."
