"""The integer program of the paper's section 4.5 as a Pyomo model, the same for every solver."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

from kennfeld import Floats, Ints
from kennfeld_solvers.choices import Choices

COST_SCALE = 1e5
"""The solvers' tolerances are absolute, near 1e-6. This makes them negligible beside the costs."""
ROW_SCALE = 1e3
SUPPORT_TERMS = 500_000
"""About how many terms the support rows may have in all."""


class Formulation:
    """A binary variable for each choice that is still open; each cell takes exactly one.

    Attributes:
        model: Has the objective and the variables. The caller adds the `rows` to ``model.rows``.
    """

    def __init__(self, choices: Choices, offered: Ints) -> None:
        self.choices, self.offered = choices, offered
        self.stacks = np.split(offered, np.searchsorted(offered, choices.stacks.starts[1:]))
        self.model = model = pyo.ConcreteModel()
        model.take = pyo.Var(offered.tolist(), domain=pyo.Binary)
        model.cost = pyo.Objective(expr=self._sum(offered, COST_SCALE * choices.cost[offered]))
        model.rows = pyo.ConstraintList()

    def rows(self) -> Iterator[Any]:
        """The constraints: stacks, emissions, drivability."""
        for stack in self.stacks:
            yield self._sum(stack, 1.0) == 1
        for usage in self.choices.usage:
            yield self._sum(self.offered, ROW_SCALE * usage[self.offered]) <= ROW_SCALE
        edges = [(self.stacks[first], self.stacks[second]) for first, second in self.choices.problem.neighbours]
        pairs = np.sort([len(first) * len(second) for first, second in edges])
        affordable = pairs[np.cumsum(pairs) <= SUPPORT_TERMS].max(initial=0)
        for first, second in edges:
            rows = self._support_rows if len(first) * len(second) <= affordable else self._compact_rows
            yield from rows(first, second)
            yield from rows(second, first)

    def cuts(self, chosen: Ints) -> Iterator[Any]:
        """Rows in whole numbers against a map that is invalid, yet within the solver's tolerances."""
        choices = self.choices
        for first, second in chosen[choices.problem.neighbours]:
            yield from self._support_rows(np.array([first]), self.stacks[choices.cell[second]])
        no_better = choices.usage[:, self.offered] >= choices.usage[:, chosen[choices.cell[self.offered]]]
        for row in no_better[choices.usage[:, chosen].sum(axis=1) > 1]:
            yield self._sum(self.offered[row], 1.0) <= len(chosen) - 1
        yield self._sum(chosen, 1.0) <= len(chosen) - 1

    def start_from(self, chosen: Ints) -> None:
        """Set the variables to a map."""
        self.model.take.set_values(dict.fromkeys(self.offered.tolist(), 0) | dict.fromkeys(chosen.tolist(), 1))

    def read(self) -> Ints:
        """The map that the variables hold."""
        return self.offered[[variable.value > 0.5 for variable in self.model.take.values()]]

    def _support_rows(self, own: Ints, others: Ints) -> Iterator[Any]:
        """A point needs something next door that fits it. Tight, but up to a term for each pair."""
        for choice, clash in zip(own, self.choices.conflict(own[:, None], others[None, :]), strict=True):
            if 2 * clash.sum() > len(others):
                yield self._sum(np.append(others[~clash], choice), np.append(-np.ones((~clash).sum()), 1)) <= 0
            elif clash.any():
                yield self._sum(np.append(others[clash], choice), 1.0) <= 1

    def _compact_rows(self, own: Ints, others: Ints) -> Iterator[Any]:
        """One row an actuator: a setting is at most a step above its neighbour's. A hole adds nothing to the row."""
        for values, step in zip(self.choices.settings, self.choices.steps, strict=True):
            upper, lower = values[own], values[others]
            highest, lowest = np.fmax.reduce(upper), np.fmin.reduce(lower)
            if highest - lowest > step:
                overlap = highest - lowest - step
                shares = np.fmax(np.concatenate([upper - lowest - step, highest - step - lower]) / overlap, 0)
                yield self._sum(np.concatenate([own, others]), shares) <= 1 + 1e-7

    def _sum(self, offered: Ints, weights: Floats | float) -> Any:
        take = self.model.take
        pairs = zip(np.broadcast_to(weights, len(offered)).tolist(), offered.tolist(), strict=True)
        terms = [MonomialTermExpression((weight, take[choice])) for weight, choice in pairs if weight]
        terms = terms or [MonomialTermExpression((0.0, take[int(self.offered[0])]))]
        # Pyomo's link to SCIP takes quadratic time over a flat sum, so long ones are nested.
        kind = LinearExpression
        while len(terms) > 1 or kind is LinearExpression:
            terms, kind = [kind(terms[at : at + 40]) for at in range(0, len(terms), 40)], SumExpression
        return terms[0]
