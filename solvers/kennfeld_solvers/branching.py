"""Branch and bound on the choices that the fast start has left open."""

import time
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from kennfeld import PluginError
from kennfeld_solvers.search import Deadline, Search
from kennfeld_solvers.silence import silence

HANDOVER = 3.0
"""Handing a model to a solver cannot be interrupted, and takes up to this many times as long as building it."""


@attrs.frozen(kw_only=True)
class Request:
    """What a solver is asked to do with a Pyomo model.

    Attributes:
        nodes: The most nodes to visit; None for no limit.
        settings: Keyword arguments of ``solve`` that all of Pyomo's interfaces share.
    """

    deadline: Deadline
    nodes: int | None
    settings: dict[str, Any]


def branch(search: Search, run: Callable[[Any, Request], Any], *, nodes: int | None, most_open: float) -> None:
    """Advance a search, unless more than ``most_open`` choices are left. ``run`` returns Pyomo's results."""
    still = search.open_choices()
    beyond = float(search.floors[~still].min(initial=np.inf))
    sizes = np.bincount(search.choices.cell[still], minlength=len(search.choices.stacks))
    if sizes.min() == 0 or (search.best is not None and sizes.max() == 1):
        search.prove(beyond if search.best is None else min(beyond, search.cost))
        return
    if sizes.sum() > most_open:
        return
    from kennfeld_solvers.formulation import COST_SCALE, Formulation  # Pyomo takes a second to import.

    began = time.monotonic()
    formulation = Formulation(search.choices, np.flatnonzero(still))
    rows = formulation.rows()
    while not search.over:
        for row in rows:
            formulation.model.rows.add(row)
            if search.deadline.left_s < HANDOVER * (time.monotonic() - began):
                return
        if search.best is not None:
            formulation.start_from(search.best)
        with silence():
            results = run(formulation.model, _request(search, nodes, 0.9 * COST_SCALE * search.allowance))
        ending = results.termination_condition.name
        if ending == "error":
            raise PluginError(f"{results.solver_name} failed on the selection problem. Try the other solver.")
        if ending in ("provenInfeasible", "infeasibleOrUnbounded"):
            if search.best is None:
                search.prove(beyond)
            return
        if results.objective_bound is not None:
            search.prove(min(beyond, results.objective_bound / COST_SCALE))
        if results.incumbent_objective is None:
            return
        results.solution_loader.load_vars()
        chosen = formulation.read()
        if search.keep(chosen):
            if ending == "convergenceCriteriaSatisfied":  # Whatever is missing now is the solver's rounding.
                search.prove(min(beyond, float(search.choices.cost[chosen].sum()) - 0.95 * search.allowance))
            return
        rows, began = formulation.cuts(chosen), time.monotonic()


def _request(search: Search, nodes: int | None, allowance: float) -> Request:
    settings = {
        "threads": 1,
        "rel_gap": 0.0,
        "abs_gap": allowance,
        "warmstart_discrete_vars": search.best is not None,
        "load_solutions": False,
        "raise_exception_on_nonoptimal_result": False,
    }
    return Request(deadline=search.deadline, nodes=nodes, settings=settings)
