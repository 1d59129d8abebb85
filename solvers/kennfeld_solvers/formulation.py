"""The selection problem as a Pyomo model."""

from typing import Any

import numpy as np

from kennfeld import Selection, SelectionProblem


def solve(
    problem: SelectionProblem, interface: str, gap: float, time_limit_s: float, options: dict[str, Any]
) -> Selection:
    """Solve the compact integer program."""
    import pyomo.environ as pyo
    from pyomo.contrib.solver.common.factory import SolverFactory

    cells, n = len(problem.hole_usage), len(problem.cell)
    stacks = [np.flatnonzero(problem.cell == c) for c in range(cells)]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n + cells), domain=pyo.Binary)
    x = list(model.x.values())
    model.rows = pyo.ConstraintList()

    def dot(weights: Any, index: Any) -> Any:
        return pyo.quicksum(float(w) * x[i] for w, i in zip(weights, index, strict=True))

    for c, stack in enumerate(stacks):
        model.rows.add(pyo.quicksum(x[i] for i in stack) + x[n + c] == 1)
    for c, d in [*problem.neighbours, *problem.neighbours[:, ::-1]]:
        for values, step in zip(problem.settings.T, problem.steps, strict=True):
            a, b = values[stacks[c]], values[stacks[d]]
            if a.size and b.size and (span := a.max() - b.min()) > step:
                high, low = (a - a.min()) / span, (b.max() - b) / span
                room = max((step - a.min() + b.max()) / span, -1)
                lift = min(room, 0)
                model.rows.add(
                    dot(high, stacks[c])
                    + dot(low, stacks[d])
                    + float(min(room - low.max(), 0)) * x[n + c]
                    + float(min(room - high.max(), lift)) * x[n + d]
                    <= float(room)
                )
    for usage, limit in zip(np.vstack([problem.usage, problem.hole_usage]).T, problem.limits, strict=True):
        scale = abs(limit) or np.abs(usage).max() or 1.0
        model.rows.add(dot(usage / scale, range(n + cells)) <= float(limit / scale))
    scale = np.abs(problem.cost).sum() / max(n, 1) or 1.0
    holes = pyo.quicksum(x[n:])
    model.cost = pyo.Objective(expr=holes)
    for first in [True, False] if problem.fill_first else [False]:
        model.cost.expr = holes if first else dot(np.append(problem.cost / scale, 0), range(n + 1))
        result = SolverFactory(interface).solve(
            model,
            threads=1,
            rel_gap=0 if first else gap,
            time_limit=time_limit_s,
            solver_options=options,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        if result.incumbent_objective is None:
            return Selection(status="infeasible" if "nfeasible" in result.termination_condition.name else "unknown")
        result.solution_loader.load_vars()
        if first:
            model.rows.add(holes <= round(result.incumbent_objective))
    picked = np.flatnonzero([v.value > 0.5 for v in x[:n]])
    chosen = np.full(cells, -1)
    chosen[problem.cell[picked]] = picked
    done = result.termination_condition.name == "convergenceCriteriaSatisfied"
    return Selection(status="optimal" if done else "feasible", chosen=chosen, bound=result.objective_bound * scale)
