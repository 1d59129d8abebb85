"""Points gathered into boxes, so that the work depends on how many points matter, not on how many there are."""

import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_solvers.choices import Choices
from kennfeld_solvers.stacks import Stacks

SINGLES = 24
"""How many of each cell's best points start in a group of their own."""


class Groups:
    """Choices in groups within each cell, the cells in the order of a chessboard: black first, then white.

    A group costs as little as its cheapest member, and fits a neighbour if anything in the box round its
    members would. That relaxes the problem, so a bound for the groups holds for the points.

    Attributes:
        members: Choices, group by group.
        stacks: The members of each group.
        cell: Of each group.
        low: With ``high``, the box round each group, shape (actuators, groups); NaN for a hole.
    """

    def __init__(self, choices: Choices, members: Ints, keys: Ints) -> None:
        self.choices, self.members, self.stacks = choices, members, Stacks(keys)
        self.cell = choices.cell[members[self.stacks.starts]]
        self._settings = choices.settings.take(members, axis=1)
        self.low, self.high = self.stacks.least(self._settings), self.stacks.most(self._settings)

    @classmethod
    def first(cls, choices: Choices, priced: Floats) -> "Groups":
        """The hole and the best points of each cell alone, and the others together."""
        rank = choices.stacks.rank(np.where(choices.point < 0, -np.inf, priced))
        rank = np.where(choices.stacks.spread(choices.stacks.sizes) > 2 * SINGLES, np.minimum(rank, SINGLES + 1), rank)
        keys = (is_white(choices, choices.cell) * len(choices.stacks) + choices.cell) * (2 * SINGLES + 1) + rank
        members = np.argsort(keys, kind="stable")
        return cls(choices, members, keys[members])

    def least(self, priced: Floats) -> Floats:
        """The cost of each group."""
        return self.stacks.least(priced[self.members])

    def leaders(self, priced: Floats) -> Ints:
        """The cheapest member of each group."""
        return self.members[self.stacks.best(priced[self.members])]

    def split(self, which: Bools, priced: Floats) -> tuple["Groups", Ints]:
        """Cut groups in three: the leader, and the two halves of the box. Also returns each new group's parent."""
        stacks, groups = self.stacks, np.arange(len(self.stacks))
        axis = np.argmax((self.high - self.low) / np.maximum(self.choices.steps, 1e-100)[:, None], axis=0)
        middle = (self.low[axis, groups] + self.high[axis, groups]) / 2
        part = 1 + (self._settings[stacks.spread(axis), np.arange(len(self.members))] > stacks.spread(middle))
        part[stacks.best(priced[self.members])] = 0
        keys = 3 * stacks.owner + part * stacks.spread(which)
        order = np.argsort(keys, kind="stable")
        finer = Groups(self.choices, self.members[order], keys[order])
        return finer, keys[order[finer.stacks.starts]] // 3


def is_white(choices: Choices, cell: Ints) -> Ints:
    """1 for the white cells of the chessboard, 0 for the black ones. Neighbours always differ."""
    speed, torque = np.divmod(cell, choices.problem.shape[1])
    return (speed + torque) % 2
