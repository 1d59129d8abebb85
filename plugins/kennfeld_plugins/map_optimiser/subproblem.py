"""One iteration of the optimiser: the quadratic program round the present map."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser import charges, constraints
from kennfeld_plugins.map_optimiser.bends import bend_charge
from kennfeld_plugins.map_optimiser.charges import Charge
from kennfeld_plugins.map_optimiser.curvature import convex_part, diagonal, hessians
from kennfeld_plugins.map_optimiser.margins import WIDE, Margins
from kennfeld_plugins.map_optimiser.quadratic_program import ElasticRows, QuadraticProgram
from kennfeld_plugins.map_optimiser.tables import Tables

LEAST_DAMPING = 1e-3
STUCK = 0.9
"""A cell cannot reach its breakpoint if the multiplier is this share of what missing it costs."""
STRAINED = 1e-3
"""A step is broken if it is exceeded by this share of the range."""


class Multipliers(NamedTuple):
    """What the cells' own constraints add to the Lagrangian: a weight in each cell for some channels."""

    by_value: Mapping[str, Floats]
    by_scaled: Mapping[str, Floats]


class Iterate(NamedTuple):
    """The answer to a subproblem. ``stuck`` are the cells that cannot reach their breakpoint with this move."""

    move: Floats
    prices: Floats
    multipliers: Multipliers
    stuck: Bools
    tables: Tables


class Subproblem:
    """The models, linearised at ``unit``. Costs are in the units of `MapCosts`."""

    def __init__(self, tables: Tables, unit: Floats, left_out: Bools, margins: Margins, stiffness: float) -> None:
        self._tables = tables
        self._problem = problem = tables.problem
        self._unit = unit
        self._left_out = left_out
        self._margins = margins
        self._stiffness = stiffness
        self._costs = problem.costs(unit, ~left_out)
        judged = problem.space.study.judged
        self._values = {name: problem.value(name, unit) for name in judged}
        self._slopes = {name: problem.models[name].gradient(unit) for name in judged}
        # What a cell's constraints cost must outweigh all that the cell could gain by breaking them.
        self._stakes = 1 + self._costs.stakes(
            self._values, np.full(len(self._costs.bounds), problem.tuning.highest_price)
        )
        self._steps = constraints.usable_steps(problem, ~left_out, self._slopes)

    @property
    def could_stay(self) -> Bools:
        """The cells that keep their steps as they are."""
        strained = self._steps.excess(self._unit) > STRAINED
        return ~self._left_out & ~self._steps.cells_of(strained, len(self._unit))

    def solve(self, reach: Floats, prices: Floats, multipliers: Multipliers | None) -> Iterate:
        """The best move of at most ``reach``, given the last iteration's prices and multipliers."""
        problem, unit = self._problem, self._unit
        row_slopes = np.sum([f[:, :, None] * self._slopes[name] for name, f in self._costs.factors.items()], axis=0)
        axis_rows = constraints.axis_rows(problem, self._values, self._slopes, self._stakes)
        margin_rows = constraints.margin_rows(problem, unit, self._margins, self._stakes)
        window_rows = constraints.window_rows(problem, unit, self._margins, self._stakes)
        other_rows = [
            *constraints.forbidden_rows(problem, unit, self._stakes),
            *constraints.region_rows(problem, unit, self._stakes),
            *constraints.step_rows(problem, unit, self._steps, self._stakes),
        ]
        hessian, gradient = self._objective(row_slopes[0], prices, multipliers)
        program = QuadraticProgram(
            hessian=hessian,
            gradient=gradient,
            lower=np.maximum(problem.lower - unit, -reach).ravel(),
            upper=np.minimum(problem.upper - unit, reach).ravel(),
            rows=[self._limit_rows(row_slopes[1:]), *axis_rows, *margin_rows, *window_rows, *other_rows],
        )
        firm_costs = problem.tuning.firm_cost * self._stakes
        solution = self._tables.extended(
            program, unit, ~self._left_out, firm_costs, reach=float(reach.max()), stiffness=self._stiffness
        ).solve()
        if solution.trouble:
            problem.warn(f"A quadratic program of the map optimiser {solution.trouble}. The map may not be the best.")
        groups = iter(solution.multipliers)
        new_prices = next(groups)
        of_axes = np.reshape([next(groups) for _ in axis_rows], (-1, 2, len(unit)))
        of_margins = np.reshape([next(groups) for _ in margin_rows], (-1, WIDE + 1, len(unit)))
        of_windows = [next(groups) for _ in window_rows]
        move, table_changes = np.split(solution.x, [unit.size])
        return Iterate(
            move=move.reshape(unit.shape),
            prices=new_prices,
            multipliers=self._by_channel(of_axes, of_margins, of_windows),
            stuck=np.asarray((of_axes > STUCK * problem.tuning.axis_cost * self._stakes).any(axis=(0, 1))),
            tables=self._tables.moved(table_changes),
        )

    def _limit_rows(self, slopes: Floats) -> ElasticRows:
        problem = self._problem
        totals = self._costs.shares(self._values)[1:].sum(axis=1)
        matrix = sparse.csr_array(slopes.reshape(len(totals), self._unit.size))
        if problem.fixed_prices is not None:
            # A row that no move can keep costs its price for every unit.
            return ElasticRows(matrix, -abs(matrix).sum(axis=1), problem.fixed_prices)
        room = self._costs.bounds - problem.reserve - totals
        return ElasticRows(matrix, room, np.full(len(room), problem.tuning.highest_price))

    def _by_channel(self, of_axes: Floats, of_margins: Floats, of_windows: list[Floats]) -> Multipliers:
        axes = zip(self._problem.space.axes, of_axes, strict=True)
        by_value = {axis.name: (above - below) / axis.span for axis, (above, below) in axes}
        by_scaled: dict[str, Floats] = {}
        for end, own in zip(self._problem.models.range_ends, of_margins, strict=True):
            by_scaled[end.name] = by_scaled.get(end.name, 0.0) + end.sign * own.sum(axis=0)
        for window, own in zip(self._margins.windows, of_windows, strict=True):
            by_scaled[window.name] = by_scaled.get(window.name, 0.0) + window.sign * own
        return Multipliers(by_value, by_scaled)

    def _objective(
        self, slopes: Floats, prices: Floats, multipliers: Multipliers | None
    ) -> tuple[sparse.csr_array, Floats]:
        """The Hessian and the gradient over the whole map."""
        problem, unit = self._problem, self._unit
        error_costs = self._costs.error_costs(problem.trimmer, unit, prices)
        parts = [
            Charge(slopes, self._curvature(error_costs, prices, multipliers)),
            self._uncertainty_charge(error_costs, prices),
            charges.extremes_charge(problem, unit, self._left_out),
            self._following_charge(),
        ]
        gradient = np.sum([part.gradient for part in parts], axis=0).ravel()
        blocks = np.sum([part.hessian for part in parts], axis=0)
        within_cells = sparse.bsr_array((blocks, np.arange(len(unit)), np.arange(len(unit) + 1)))
        differences = constraints.differences(self._steps.pairs, unit.shape)
        springs = charges.springs(problem, unit, self._steps.pairs).reshape(-1, 1)
        between_cells = differences.T @ differences.multiply(springs)
        gradient += between_cells @ unit.ravel()
        if self._stiffness:
            bends = bend_charge(problem, unit, ~self._left_out)
            gradient += self._stiffness * bends.gradient
            between_cells += self._stiffness * bends.hessian
        return sparse.csr_array(within_cells + between_cells), gradient

    def _curvature(self, error_costs: Mapping[str, Floats], prices: Floats, multipliers: Multipliers | None) -> Floats:
        """Of the Lagrangian. Before there are multipliers, the cost of trimming stands in for those of the axes."""
        problem = self._problem
        if multipliers is None:
            multipliers = Multipliers(error_costs, {})
        else:
            by_value = self._costs.channel_prices(prices)
            for name, weights in multipliers.by_value.items():
                by_value[name] = by_value.get(name, 0.0) + weights
            multipliers = Multipliers(by_value, multipliers.by_scaled)
        normals = [self._slopes[axis.name] / axis.span * ~self._left_out[:, None] for axis in problem.space.axes]
        curvature = convex_part(hessians(problem.models, self._unit, *multipliers), normals, problem.free)
        damping = problem.tuning.damping * np.abs(self._costs.shares(self._values)[0]) + LEAST_DAMPING
        return curvature + diagonal(damping[:, None], problem.space.dimensions)

    def _uncertainty_charge(self, error_costs: Mapping[str, Floats], prices: Floats) -> Charge:
        problem, unit = self._problem, self._unit
        weighty = self._costs.stakes(self._values, prices) > problem.tuning.least_pessimistic_stake
        cells = weighty & problem.free.any(axis=1)
        gradient, hessian = np.zeros_like(unit), np.zeros((*unit.shape, unit.shape[1]))
        if cells.any():
            own_costs = {name: cost[cells] for name, cost in error_costs.items()}
            gradient[cells], hessian[cells] = charges.uncertainty_charge(problem, unit[cells], own_costs)
        return Charge(gradient, hessian)

    def _following_charge(self) -> Charge:
        """A cell that is left out follows its stand-in, and does not pull back."""
        space = self._problem.space
        strength = self._left_out[:, None].astype(float)
        apart = self._unit - self._unit[space.stand_ins(~self._left_out)]
        return Charge(strength * apart, diagonal(strength, space.dimensions))
