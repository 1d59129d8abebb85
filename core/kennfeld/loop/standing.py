"""How near a round has come to the goal, and whether the rounds still get nearer."""

from typing import Any

from kennfeld.loop.ledger import Ledger
from kennfeld.loop.state import LiveState
from kennfeld.records.engine_map import EngineMap
from kennfeld.selection.problem import SelectionOutcome, least_totals
from kennfeld.selection.verdict import objective_of, total_result


def details(state: LiveState, engine_map: EngineMap, status: str) -> dict[str, Any]:
    """What a ``round`` or ``verdict`` event says of a map."""
    totals = {
        limit.name: _share(total_result(state.study, limit.total, limit.seconds, engine_map).value, limit.bound)
        for limit in state.limits
    }
    objective, empty = objective_of(state.goal, engine_map, state.reduced), int(engine_map.empty.sum())
    return {"phase": state.phase.name, "status": status, "objective": objective, "empty_cells": empty, "totals": totals}


def of_outcome(state: LiveState, outcome: SelectionOutcome) -> dict[str, Any]:
    """The same for a selection. Without a map, the totals are the least that the data allow."""
    if outcome.map is not None:
        return details(state, outcome.map, outcome.status)
    least = least_totals(outcome.problem, placeholders=True)
    totals = {limit.name: _share(value, limit.bound) for limit, value in zip(state.limits, least.tolist(), strict=True)}
    empty = int((~state.unreachable).sum()) - len(set(outcome.problem.cell.tolist()))
    return {
        "phase": state.phase.name,
        "status": outcome.status,
        "objective": None,
        "empty_cells": empty,
        "totals": totals,
    }


def track(ledger: Ledger, now: dict[str, Any]) -> None:
    """Count the rounds since the last real gain: fewer empty cells, or 0.1% on the objective.

    Without a map, a gain is a tenth of what the least totals have above 80% of their limits: far from a limit,
    small gains would never get there.
    """
    if now["objective"] is None:
        standing, gain = [1.0, now["empty_cells"], sum(max(share - 0.8, 0.0) for share in now["totals"].values())], 0.1
    else:
        standing, gain = [0.0, now["empty_cells"], now["objective"]], 0.001
    if ledger.best is None or [*standing[:2], standing[2] + gain * abs(standing[2])] < ledger.best:
        ledger.best, ledger.idle = standing, 0
    else:
        ledger.idle += 1


def round_message(number: int, now: dict[str, Any]) -> str:
    """One line of progress."""
    found = "no map yet" if now["objective"] is None else f"objective {now['objective']:.5g}"
    worst = max(now["totals"].items(), key=lambda item: item[1], default=None)
    limit = f", {worst[0]} at {worst[1]:.0%} of its limit" if worst else ""
    return f"Round {number}: {now['points']:,} points, {now['empty_cells']} empty cells, {found}{limit}."


def _share(value: float, bound: float) -> float:
    """A total over its bound; for a bound of zero or less, still above 1 exactly when it is exceeded."""
    return 1 + (value - bound) / (abs(bound) or 1.0)
