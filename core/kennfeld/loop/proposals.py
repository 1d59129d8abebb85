"""Candidates for other bounds on a limit, where the cleaner proposes a map for the study's own alone."""

from collections.abc import Callable

import attrs

from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.loop.state import LiveState
from kennfeld.records.cycle import Limit
from kennfeld.records.points import Origin, Points
from kennfeld.selection.goal import limit_name
from kennfeld.study.schema import Study


def candidates_by_bound(study: Study, rows: Points, candidates: Points, limit: Limit) -> Callable[[float], Points]:
    """What to choose among under a bound.

    A model's one map and its readings leave the solver nothing to trade. The cleaner then sees ``rows`` again under
    each bound, and what it predicts is added for that bound and the later ones.
    """
    if not (study.cleaner and 0 < (candidates.origin == Origin.PREDICTED).sum() <= 2 * study.grid.size):
        return lambda bound: candidates
    found = [candidates]

    def with_proposal(bound: float) -> Points:
        plugins = PluginManager.of(_with_bound(study, limit, bound), ("cleaner", "solver"))
        state = LiveState(plugins, rows)
        state.clean()
        found.append(state.reduced.take(state.reduced.origin == Origin.PREDICTED))
        return Points.concat(found)

    return with_proposal


def _with_bound(study: Study, limit: Limit, bound: float) -> Study:
    cycles = []
    for cycle in study.cycles:
        totals = (attrs.evolve(t, limit=bound) if limit_name(cycle, t) == limit.name else t for t in cycle.totals)
        cycles.append(attrs.evolve(cycle, totals=tuple(totals)))
    return attrs.evolve(study, cycles=tuple(cycles))
