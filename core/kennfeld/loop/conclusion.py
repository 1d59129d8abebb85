"""The final map and verdict of a run: against the whole study, whatever the phases asked for."""

import attrs

from kennfeld.loop.baseline import visited
from kennfeld.loop.ledger import Ledger
from kennfeld.loop.state import LiveState
from kennfeld.loop.team import Team
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin
from kennfeld.records.result import Result
from kennfeld.selection.explain import explain
from kennfeld.selection.problem import least_totals
from kennfeld.selection.verdict import as_infeasible, cycle_results, table_notes


def conclude(team: Team, state: LiveState, ledger: Ledger) -> tuple[EngineMap, Result]:
    """Judge the last map. One more selection, with no margins, gives the bound or shows that no map exists."""
    candidates = state.candidates()
    outcome, engine_map = state.select(candidates, {}), ledger.map
    if not engine_map.filled.any():
        engine_map = outcome.map or state.without_limits() or engine_map
    engine_map = state.adopt(engine_map)
    result, problem = state.judge(engine_map), outcome.problem
    if outcome.map is not None and outcome.bound is not None and result.objective is not None:
        comparable = outcome.map.filled.sum() == engine_map.filled.sum() or not problem.fill_first
        result = attrs.evolve(result, bound=min(outcome.bound, result.objective) if comparable else None)
    if outcome.status == "infeasible" and not result.compliant:
        # Where only the penalties of unmeasured cells are in the way, nothing has been shown about the engine.
        unmeasured = any(limit.seconds[engine_map.empty].any() for limit in state.limits)
        if not unmeasured or (least_totals(problem, placeholders=False) > problem.limits).any():
            result = as_infeasible(result, explain(problem, team.solve, state.study.grid, state.goal.units))
    notes = [] if result.compliant else _why_it_stopped(state, ledger)
    result, more = _with_baseline(state, ledger, engine_map, result)
    if team.oracle.predicted:
        engine_map = attrs.evolve(engine_map, points=engine_map.points.with_origin(Origin.PREDICTED))
    return engine_map, team.marked(attrs.evolve(result, notes=(*notes, *more, *table_notes(state.study, engine_map))))


def _why_it_stopped(state: LiveState, ledger: Ledger) -> list[str]:
    """A strategy that minds the cap ends somewhat short of it."""
    cap = state.study.strategy.max_bench_hours
    if cap and (ledger.cut_phase is not None or state.bench_hours > 0.6 * cap):
        return [f"Stopped by strategy.max_bench_hours = {cap:g}. A resume with a higher cap goes on."]
    return [ledger.stopped] if ledger.stopped else []


def _with_baseline(state: LiveState, ledger: Ledger, engine_map: EngineMap, result: Result) -> tuple[Result, list[str]]:
    if ledger.baseline is None:
        return result, []
    study = state.study
    old = attrs.evolve(engine_map, points=ledger.baseline)
    lacking = int((visited(study) & old.empty).sum())
    if lacking:
        return result, [
            f"The baseline has no totals: {lacking} cells of its cycles could not be read within the limits."
        ]
    return attrs.evolve(result, baseline=cycle_results(study, old)), []
