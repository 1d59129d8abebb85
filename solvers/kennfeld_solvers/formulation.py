"""The integer program of the paper's section 4.5 as a Pyomo model, the same for every solver."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

from kennfeld import Floats, Ints
from kennfeld_solvers.branching import COST_SCALE
from kennfeld_solvers.choices import Choices

ROW_SCALE = 1e3
"""The limits' rows are multiplied by this, to make the solvers' absolute tolerances small beside them."""
SUPPORT_TERMS = 500_000
"""About how many terms the support rows may have in all."""
COMPACT_SLACK = 1e-7
"""A compact row is this much looser than exact, so that rounding never forbids a difference of exactly one step."""
TERMS_PER_SUM = 40
"""Pyomo's link to SCIP takes quadratic time over a flat sum, so longer ones are nested."""


class Formulation:
    """A binary variable for each choice that is still open; each cell takes exactly one.

    Attributes:
        offered: The open choices.
        stacks: Those of each cell.
        model: Has the objective and the variables. The caller adds the `rows` to ``model.rows``.
    """

    def __init__(self, choices: Choices, offered: Ints) -> None:
        self.choices = choices
        self.offered = offered
        cell_starts = np.searchsorted(offered, choices.stacks.starts[1:])
        self.stacks = np.split(offered, cell_starts)
        self.model = pyo.ConcreteModel()
        self.model.take = pyo.Var(offered.tolist(), domain=pyo.Binary)
        cost = self._sum(offered, COST_SCALE * choices.cost[offered])
        self.model.cost = pyo.Objective(expr=cost)
        self.model.rows = pyo.ConstraintList()

    def rows(self) -> Iterator[Any]:
        """The constraints: one choice a cell, the limits, and the steps."""
        for stack in self.stacks:
            yield self._sum(stack) == 1
        for usage in self.choices.usage:
            yield self._sum(self.offered, ROW_SCALE * usage[self.offered]) <= ROW_SCALE
        yield from self._step_rows()

    def cuts(self, chosen: Ints) -> Iterator[Any]:
        """Rows in whole numbers against a map that is invalid, yet within the solver's tolerances."""
        choices = self.choices
        for first, second in chosen[choices.problem.neighbours]:
            next_door = self.stacks[choices.cell[second]]
            yield from self._support_rows(np.array([first]), next_door)
        # For each exceeded limit, some cell has to take a cleaner choice.
        all_but_one = len(chosen) - 1
        present = chosen[choices.cell[self.offered]]
        for usage in choices.usage[choices.totals(chosen) > 1]:
            no_cleaner = usage[self.offered] >= usage[present]
            yield self._sum(self.offered[no_cleaner]) <= all_but_one
        yield self._sum(chosen) <= all_but_one

    def start_from(self, chosen: Ints) -> None:
        """Set the variables to a map."""
        values = dict.fromkeys(self.offered.tolist(), 0)
        values |= dict.fromkeys(chosen.tolist(), 1)
        self.model.take.set_values(values)

    def read(self) -> Ints:
        """The map that the variables hold."""
        taken = [round(variable.value) == 1 for variable in self.model.take.values()]
        return self.offered[taken]

    def _step_rows(self) -> Iterator[Any]:
        """Support rows between the neighbours with the fewest pairs of choices, and compact rows between the rest."""
        neighbours = self.choices.problem.neighbours
        sizes = np.array([len(stack) for stack in self.stacks])
        pair_counts = sizes[neighbours].prod(axis=1)
        rising = np.sort(pair_counts)
        affordable = rising[np.cumsum(rising) <= SUPPORT_TERMS].max(initial=0)
        for (first, second), pair_count in zip(neighbours, pair_counts, strict=True):
            rows = self._support_rows if pair_count <= affordable else self._compact_rows
            yield from rows(self.stacks[first], self.stacks[second])
            yield from rows(self.stacks[second], self.stacks[first])

    def _support_rows(self, own: Ints, others: Ints) -> Iterator[Any]:
        """A point needs something next door that fits it. Tight, but up to a term for each pair.

        The row names the choices that fit, or those that clash, whichever are fewer.
        """
        clashes = self.choices.conflict(own[:, None], others[None, :])
        for choice, clash in zip(own, clashes, strict=True):
            if 2 * clash.sum() > len(others):
                fitting = others[~clash]
                weights = np.append(-np.ones(len(fitting)), 1)
                yield self._sum(np.append(fitting, choice), weights) <= 0
            elif clash.any():
                yield self._sum(np.append(others[clash], choice)) <= 1

    def _compact_rows(self, own: Ints, others: Ints) -> Iterator[Any]:
        """One row an actuator: a setting is at most a step above its neighbour's. A hole adds nothing to the row."""
        both = np.concatenate([own, others])
        for values, step in zip(self.choices.settings, self.choices.steps, strict=True):
            highest = np.fmax.reduce(values[own])
            lowest = np.fmin.reduce(values[others])
            if highest - lowest > step:
                contested = highest - lowest - step
                claimed_from_above = values[own] - lowest - step
                claimed_from_below = highest - step - values[others]
                claims = np.concatenate([claimed_from_above, claimed_from_below])
                shares = np.fmax(claims / contested, 0)
                yield self._sum(both, shares) <= 1 + COMPACT_SLACK

    def _sum(self, offered: Ints, weights: Floats | float = 1.0) -> Any:
        """The weighted sum of these choices' variables."""
        take = self.model.take
        factors = np.broadcast_to(weights, len(offered)).tolist()
        terms = [
            MonomialTermExpression((factor, take[choice]))
            for factor, choice in zip(factors, offered.tolist(), strict=True)
            if factor
        ]
        if not terms:  # Pyomo refuses a row without a variable.
            any_variable = take[int(self.offered[0])]
            terms = [MonomialTermExpression((0.0, any_variable))]
        sums = _bundled(terms, LinearExpression)
        while len(sums) > 1:
            sums = _bundled(sums, SumExpression)
        return sums[0]


def _bundled(terms: list[Any], kind: Any) -> list[Any]:
    starts = range(0, len(terms), TERMS_PER_SUM)
    return [kind(terms[start : start + TERMS_PER_SUM]) for start in starts]
