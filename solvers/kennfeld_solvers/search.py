"""What is known of one problem so far: its best map and its best bound."""

import time

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_solvers.choices import BARRED, Choices
from kennfeld_solvers.lines import descend
from kennfeld_solvers.swaps import swap_into_limits

ROUNDING = 1e-9
"""Costs that differ by less than this share of their range count as equal."""


@attrs.frozen
class Deadline:
    """The time limit. It is the only thing that can make two solves of one problem differ."""

    at: float

    @property
    def left_s(self) -> float:
        """Seconds to go; negative once it has passed."""
        return self.at - time.monotonic()


class Search:
    """The state that the stages hand on. All costs are in the scale of `Choices`.

    Attributes:
        best: The best valid map, if any.
        bound: No valid map costs less.
        floors: For each choice: no valid map that has it costs less.
        merit: What ranks maps: the cost and, if cells are filled first, more for a hole than any cost can make up.
    """

    def __init__(self, choices: Choices, deadline: Deadline, *, gap: float = 0.0, slack: float = 0.0) -> None:
        """The search is over when the best map is within the relative ``gap``, or ``slack`` of true cost."""
        self.choices, self.deadline, self.gap, self.slack = choices, deadline, gap, slack
        self.best: Ints | None = None
        self.bound, self.floors = 0.0, choices.cost.copy()
        self.merit = choices.cost + 2.0 * choices.problem.fill_first * (choices.point < 0)

    @property
    def cost(self) -> float:
        """Of the best map. Without one, the most that any could cost."""
        return 1.0 if self.best is None else float(self.choices.cost[self.best].sum())

    @property
    def allowance(self) -> float:
        """How far the best map may lie above the bound, wherever between the two the optimum is."""
        low, high = (self.choices.offset / self.choices.unit + cost for cost in (self.bound, self.cost))
        return max(self.gap * max(low, -high), self.slack / self.choices.unit, ROUNDING)

    @property
    def solved(self) -> bool:
        """The best map is proven good enough."""
        return self.best is not None and self.cost - self.bound <= self.allowance

    @property
    def infeasible(self) -> bool:
        """It is proven that there is no valid map."""
        return self.best is None and self.bound > 1.001

    @property
    def over(self) -> bool:
        """There is nothing left to do, or no time."""
        return self.solved or self.infeasible or self.deadline.left_s <= 0

    def open_choices(self) -> Bools:
        """The best map's choices, and those that the bounds do not rule out of a map that is notably better."""
        if self.best is None:
            return self.floors <= 1.001
        still = self.floors < self.cost - 0.9 * self.allowance
        still[self.best] = True
        return still

    def prove(self, bound: float, floors: Floats | None = None) -> None:
        """Take note of a bound."""
        self.bound = max(self.bound, bound)
        if floors is not None:
            np.maximum(self.floors, floors, out=self.floors)

    def keep(self, chosen: Ints) -> bool:
        """Take note of a map. Returns whether it is valid."""
        valid = self.choices.valid(chosen)
        if valid and (self.best is None or (self.merit[chosen] - self.merit[self.best]).sum() < 0):
            self.best = chosen
        return valid

    def value(self, prices: Floats) -> Floats:
        """Each choice's merit, with its usage charged at these prices."""
        return self.merit + prices @ self.choices.usage

    def smooth(self, chosen: Ints, prices: Floats) -> Ints:
        """A map near ``chosen`` that keeps the steps and is good at these prices."""
        value = self.value(prices)
        return descend(self.choices, chosen, value, self.choices.stacks.order(value), sweeps=3)

    def fit(self, chosen: Ints, prices: Floats) -> float:
        """Make a map that keeps the steps meet the limits too, and `keep` it. Returns how far from valid it stays."""
        choices, least = self.choices, np.inf
        for _ in range(4):
            fitted = swap_into_limits(choices, chosen, self.merit, prices)
            over = np.maximum(choices.usage[:, fitted].sum(axis=1) - 1, 0)
            barred = np.count_nonzero(choices.cost[fitted] >= BARRED)
            if self.keep(fitted) or barred or over.sum() > 0.7 * least or self.deadline.left_s <= 0:
                break
            # Single cells cannot move far between their neighbours; whole lines can, if the excess costs more.
            least, prices = over.sum(), prices + (over > 0) * (prices + 0.1 * prices.sum() + 1e-3)
            chosen = self.smooth(chosen, prices)
        return float(barred + min(over.sum(), least))

    def tidy(self) -> None:
        """Improve the cells that no limit counts. They may weigh too little for the gap to care, yet get driven."""
        choices = self.choices
        free = choices.stacks.spread(choices.stacks.most(choices.usage * (choices.point >= 0)).sum(axis=0) == 0)
        if self.best is not None and free.any() and self.deadline.left_s > 0:
            order = choices.stacks.order(self.merit)
            self.keep(descend(choices, self.best, self.merit, order[free[order]], sweeps=6))
