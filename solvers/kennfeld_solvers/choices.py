"""The selection problem in the one form that every stage works on: sorted by cell, and free of units."""

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints, SelectionProblem
from kennfeld_solvers.stacks import Stacks

BARRED = 1e6
"""The cost of a hole that no valid map has. It stays a choice, so that a search is never left without one."""


@attrs.frozen(kw_only=True, eq=False)
class Choices:
    """Each cell's hole, followed by its points. A *map* is the index of one choice for each cell.

    Attributes:
        point: Each choice's index in ``problem``; -1 for a hole.
        stacks: The choices of each cell.
        settings: Shape (actuators, choices); NaN for a hole. Only the actuators whose step can be exceeded.
        cost: Above the cell's cheapest choice, scaled so that every valid map costs between 0 and 1.
        usage: Shape (limits, choices), above the cell's cleanest choice, scaled so that every limit is 1.
            Only the limits that can be exceeded.
        unit: With ``offset``, the way back: a map's true cost is ``offset + unit * cost``.
        beside: The cells before and after each cell in speed, then in torque, shape (4, cells); -1 at the rim.
    """

    problem: SelectionProblem
    point: Ints
    stacks: Stacks
    settings: Floats
    steps: Floats
    cost: Floats
    usage: Floats
    unit: float
    offset: float
    beside: Ints

    @classmethod
    def of(
        cls, problem: SelectionProblem, *, count_holes: bool = False, most_holes: int | None = None
    ) -> "Choices | None":
        """Restate a problem; None if it is infeasible even with each cell at its cleanest.

        Args:
            problem: Points that alone would break a limit are left out.
            count_holes: Minimise the number of holes instead of the cost.
            most_holes: A further limit.
        """
        cells = len(problem.hole_usage)
        cell = np.concatenate([np.arange(cells), problem.cell])
        order = np.argsort(cell, kind="stable")
        cell, point = cell[order], np.maximum(order - cells, -1)
        usage, limits = np.hstack([problem.hole_usage.T, problem.usage.T]).take(order, axis=1), problem.limits
        if most_holes is not None:
            usage, limits = np.vstack([usage, point < 0]), np.append(limits, most_holes)
        scaled = _scale_usage(usage, limits, Stacks(cell))
        if scaled is None:
            return None
        usage, allowed = scaled
        kept = np.flatnonzero(allowed | (point < 0))
        point, allowed, stacks = point[kept], allowed[kept], Stacks(cell[kept])
        usage = usage.take(kept, axis=1)
        usage = np.where(allowed, usage, stacks.spread(stacks.most(usage)))  # A barred hole must tempt at no price.
        cost = (point < 0).astype(float) if count_holes else np.append(problem.cost, 0.0)[point]
        cheapest = stacks.least(np.where(allowed, cost, np.inf))
        cost = (cost - stacks.spread(cheapest)) * allowed
        unit = float(stacks.most(cost).sum()) or 1.0
        tight = (
            np.ptp(problem.settings, axis=0) > problem.steps
            if len(problem.cell)
            else np.zeros_like(problem.steps, bool)
        )
        settings = np.hstack([problem.settings.T[tight], np.full((tight.sum(), 1), np.nan)])
        return cls(
            problem=problem,
            point=point,
            stacks=stacks,
            settings=settings.take(point, axis=1),
            steps=problem.steps[tight],
            cost=np.where(allowed, cost / unit, BARRED),
            usage=usage[stacks.most(usage).sum(axis=1) > 1],
            unit=unit,
            offset=float(cheapest.sum()),
            beside=_beside(problem.shape),
        )

    @property
    def cell(self) -> Ints:
        """The cell of each choice."""
        return self.stacks.owner

    def priced(self, prices: Floats) -> Floats:
        """Each choice's cost, with its usage charged at these prices."""
        return self.cost + prices @ self.usage

    def conflict(self, first: Ints, second: Ints) -> Bools:
        """Whether choices would break a step as neighbours. The two index arrays broadcast."""
        found = np.zeros(np.broadcast_shapes(first.shape, second.shape), bool)
        for values, step in zip(self.settings, self.steps, strict=True):
            found |= np.abs(values[first] - values[second]) > step
        return found

    def fitting(self, candidates: Ints, chosen: Ints, sides: slice) -> Ints:
        """The candidates that keep every step towards a map's cells on these ``sides``."""
        around = np.append(chosen, 0)[self.beside[sides]]  # Beyond the rim stands choice 0, a hole.
        for values, step in zip(self.settings, self.steps, strict=True):
            own, cell = values[candidates], self.cell[candidates]
            low, high = np.fmin.reduce(values[around]), np.fmax.reduce(values[around])
            candidates = candidates[~((own - low[cell] > step) | (high[cell] - own > step))]
        return candidates

    def valid(self, chosen: Ints) -> bool:
        """Whether a map meets every constraint, by the core's own test."""
        return bool(self.cost[chosen].max() < BARRED) and not self.problem.violations(self.point[chosen])

    def find(self, points: Ints) -> Ints:
        """The map that has these points of the problem, and holes for -1."""
        chosen, hits = self.stacks.starts.copy(), np.flatnonzero(np.isin(self.point, points[points >= 0]))
        chosen[self.cell[hits]] = hits
        return chosen


def _scale_usage(usage: Floats, limits: Floats, stacks: Stacks) -> tuple[Floats, Bools] | None:
    """Usage as a share of the room that each limit leaves, and the choices that fit into that room."""
    allowed = np.ones(usage.shape[1], bool)
    while True:  # Barring a choice for one limit can raise its cell's least usage of another.
        least = stacks.least(np.where(allowed, usage, np.inf))
        if np.isinf(least).any():
            return None
        rounding = 1e-9 * np.abs(limits) + 1e-14 * np.abs(least).sum(axis=1) + 1e-300
        room = (limits + rounding - least.sum(axis=1))[:, None]
        if (room < 0).any():
            return None
        above = usage - stacks.spread(least)
        fits = allowed & (above <= room).all(axis=0)
        if (fits == allowed).all():
            return above * allowed / np.maximum(room, 1e-300), allowed
        allowed = fits


def _beside(shape: tuple[int, int]) -> Ints:
    cells = np.pad(np.arange(shape[0] * shape[1]).reshape(shape), 1, constant_values=-1)
    return np.stack([cells[:-2, 1:-1], cells[2:, 1:-1], cells[1:-1, :-2], cells[1:-1, 2:]]).reshape(4, -1)
