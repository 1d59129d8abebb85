"""The verdict on a map, from its own rows: nothing that a plugin claims is taken on trust."""

import itertools
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.cycle import Cycle, Limit, Total
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.records.result import CycleResult, Result, TotalResult
from kennfeld.selection.bends import largest_bends
from kennfeld.selection.goal import Goal, placeholder_rate, sums
from kennfeld.selection.margins import Evidence, margins
from kennfeld.selection.placement import place
from kennfeld.selection.problem import costs, step_rounding
from kennfeld.selection.tables import table_faults
from kennfeld.selection.windows import window_faults
from kennfeld.study.schema import Study

LISTED_CELLS = 6
"""A message names so many cells at most."""
NO_EVIDENCE = Evidence()


def judge(goal: Goal, engine_map: EngineMap, rivals: Points | None = None, evidence: Evidence = NO_EVIDENCE) -> Result:
    """Whether a map is compliant, and if not, why. ``rivals`` are the points that prey values compare with."""
    unproven = (
        *_faults_of_cells(goal, engine_map),
        *window_faults(goal, engine_map, rivals),
        *_faults_of_tables(goal, engine_map, insisted_on=True),
        *_faults_of_totals(goal, engine_map, evidence),
    )
    result = Result(
        status="unconfirmed" if unproven else "compliant",
        objective=objective_of(goal, engine_map, rivals),
        empty_cells=int(engine_map.empty.sum()),
        unreachable_cells=int(engine_map.unreachable.sum()),
        cycles=cycle_results(goal.study, engine_map, evidence),
        unproven=unproven,
        warnings=tuple(_faults_of_tables(goal, engine_map, insisted_on=False)),
        bends=largest_bends(goal.study, engine_map),
    )
    return attrs.evolve(result, status="incomplete") if result.empty_cells else result


def as_infeasible(result: Result, reasons: list[str]) -> Result:
    """The verdict on a map that ignores the limits because no map can meet them."""
    shown = "No map meets the limits with these data. The one shown is not a calibration to use."
    return attrs.evolve(result, status="infeasible", bound=None, unproven=(shown, *reasons))


def cycle_results(study: Study, engine_map: EngineMap, evidence: Evidence = NO_EVIDENCE) -> Mapping[str, CycleResult]:
    """Every total of every cycle."""
    return {cycle.name: _cycle_result(study, cycle, engine_map, evidence) for cycle in study.cycles}


def total_result(
    study: Study, total: Total, seconds: Floats, engine_map: EngineMap, evidence: Evidence = NO_EVIDENCE
) -> TotalResult:
    """One total, with the penalty in the empty cells."""
    rate = total.rate(engine_map.points)
    by_cause = margins(study, total, seconds, engine_map, evidence)
    return TotalResult(
        value=float(seconds @ np.where(np.isfinite(rate), rate, placeholder_rate(study, total))),
        unit=total.unit,
        uncertainty=float(sum(by_cause.values())),
        limit=total.limit,
        margins=by_cause,
    )


def objective_of(goal: Goal, engine_map: EngineMap, rivals: Points | None) -> float | None:
    """The weighted sum over the filled cells; None if there is none."""
    objective = goal.study.objective
    filled = np.flatnonzero(engine_map.filled & np.isfinite(engine_map.points[objective.minimize]))
    if not filled.size:
        return None
    points, cells = engine_map.points.take(filled), filled
    if rivals is not None and objective.weighting == "prey":
        placed = place(goal, rivals)
        usable = (placed >= 0) & goal.study.admissible(rivals)
        points = Points.concat([points, rivals.take(usable)])
        cells = np.concatenate([filled, placed[usable]])
    return float(costs(goal, points, cells)[: len(filled)].sum())


def table_notes(study: Study, engine_map: EngineMap) -> list[str]:
    """Where the exported tables break a step, because an unreachable cell repeats the last one that is reached."""
    beyond = engine_map.unreachable[study.grid.neighbours].any(axis=1)
    if not beyond.any() or not engine_map.filled.any():
        return []
    tables = np.column_stack([engine_map.table(name).ravel() for name in study.actuators])
    broken = np.asarray(_broken_steps(study, tables)[beyond].any(axis=0))
    names = ", ".join(name for name in itertools.compress(study.actuators, broken) if name not in study.own_axes)
    if not names:
        return []
    return [f"Beyond the envelope, where the tables repeat the last reachable cell, they break the step of {names}."]


def listed_cells(study: Study, mask: Bools, what: str) -> Iterator[str]:
    """A sentence that counts and names these cells, if there are any."""
    cells = np.flatnonzero(mask)
    if cells.size:
        listed = ", ".join(study.grid.describe(cell) for cell in cells[:LISTED_CELLS])
        more = " and more" if cells.size > LISTED_CELLS else ""
        yield f"{what}: {cells.size} {'cells' if cells.size > 1 else 'cell'}, at {listed}{more}."


def _cycle_result(study: Study, cycle: Cycle, engine_map: EngineMap, evidence: Evidence) -> CycleResult:
    weighted = sums(study, cycle, engine_map.unreachable)
    outside_s = dict(cycle.outside_s)
    if unreachable_s := float(cycle.seconds[engine_map.unreachable].sum()):
        outside_s["unreachable"] = unreachable_s
    return CycleResult(
        totals={total.name: total_result(study, total, seconds, engine_map, evidence) for total, seconds in weighted},
        distance_km=cycle.distance_km,
        outside_s=outside_s,
    )


def _faults_of_cells(goal: Goal, engine_map: EngineMap) -> Iterator[str]:
    study, points, filled = goal.study, engine_map.points, engine_map.filled
    if not filled.any() and not engine_map.empty.any():
        yield "The engine reaches no cell of the map."
    yield from listed_cells(study, engine_map.empty, "Empty")
    if goal.on_bench:
        unmeasured = filled & ~engine_map.confirmed
        yield from listed_cells(study, unmeasured, "Without a confirming reading")
    else:
        unmeasured = filled & (points.origin == Origin.PREDICTED)
        yield from listed_cells(study, unmeasured, "Only predicted")
    cells = np.arange(study.grid.size)
    astray = filled & ~unmeasured & (place(goal, points) != cells)
    where = "rectangle" if study.map.placement == "cell" else "breakpoint's tolerance"
    yield from listed_cells(study, astray, f"Not shown to lie within the {where}")
    between = np.zeros(study.grid.size, bool)
    for name, actuator in study.actuators.items():
        strays = filled & ~actuator.takes(points[name])
        between |= strays
        yield from listed_cells(study, strays, f"At none of the values of {name}")
    yield from listed_cells(study, filled & ~between & ~study.admissible(points), "Outside a channel's range")
    pairs = study.grid.neighbours
    broken = _broken_steps(study, points.matrix(study.actuators))
    for name, broken_pairs in zip(study.actuators, broken.T, strict=True):
        yield from listed_cells(study, np.isin(cells, pairs[broken_pairs]), f"Beyond the step of {name}")


def _faults_of_tables(goal: Goal, engine_map: EngineMap, *, insisted_on: bool) -> Iterator[str]:
    for name in goal.study.own_axes:
        if goal.insists_on_axes(name) == insisted_on:
            yield from table_faults(goal.study, engine_map, name)


def _faults_of_totals(goal: Goal, engine_map: EngineMap, evidence: Evidence) -> Iterator[str]:
    for limit in goal.limits:
        total = total_result(goal.study, limit.total, limit.seconds, engine_map, evidence)
        if not total.holds:
            yield _over_limit(limit, total)


def _over_limit(limit: Limit, total: TotalResult) -> str:
    spread = f" + {total.uncertainty:.2g} uncertainty" if total.uncertainty else ""
    bound = f"{limit.bound:g} {total.unit}".strip()
    return f"{limit.name} is {total.value:.4g}{spread}, over its limit of {bound}."


def _broken_steps(study: Study, settings: Floats) -> Bools:
    """For each pair of neighbours and each actuator."""
    first, second = study.grid.neighbours.T
    change = settings[second] - settings[first]
    least, most = study.step_limits
    rounding = step_rounding(study)
    return (change < least - rounding) | (change > most + rounding)
