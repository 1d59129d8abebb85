"""The paper's non-uniform grid of boxes over the actuators."""

import itertools
from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kennfeld.records.arrays import Floats, Ints, floats, ints


def _axes(axes: Iterable[int]) -> tuple[int, ...]:
    return tuple(axes)


@attrs.frozen
class Split:
    """Halve ``box`` along each of ``axes``, which count the dynamic actuators."""

    box: int
    axes: tuple[int, ...] = attrs.field(converter=_axes)


class BoxGrid:
    """Boxes that tile the unit cube of ``study.domain.to_unit``, and which of them share a face.

    A box keeps its number when it is halved; its upper half gets the next free number.
    """

    def __init__(self, dimensions: int, *, max_boxes: int = 50_000, max_depth: int = 6) -> None:
        self.dimensions, self.max_boxes, self.max_depth = dimensions, max_boxes, max_depth
        self._lower, self._upper = np.zeros((1, dimensions)), np.ones((1, dimensions))
        self._neighbours: list[set[int]] = [set()]
        self._halvings: list[tuple[int, int]] = []
        self._edges: Ints | None = None
        self._tree: _Tree | None = None

    def __len__(self) -> int:
        return len(self._neighbours)

    @property
    def lower(self) -> Floats:
        """Low corners, shape (boxes, d)."""
        return floats(self._lower[: len(self)])

    @property
    def upper(self) -> Floats:
        """High corners, shape (boxes, d)."""
        return floats(self._upper[: len(self)])

    @property
    def halvings(self) -> Ints:
        """Box and axis of every halving so far, shape (boxes - 1, 2). Splitting them again rebuilds the grid."""
        return ints(self._halvings).reshape(-1, 2)

    def edges(self) -> Ints:
        """The pairs of boxes that share a face, each pair once, sorted, shape (edges, 2)."""
        if self._edges is None:
            first = np.repeat(np.arange(len(self)), [len(near) for near in self._neighbours])
            second = np.fromiter(itertools.chain.from_iterable(self._neighbours), np.intp, len(first))
            keys = np.sort((first * len(self) + second)[first < second])
            self._edges = ints(np.stack(np.divmod(keys, len(self)), axis=1))
        return self._edges

    def locate(self, unit: ArrayLike) -> Ints:
        """The box of each point, given as shape (n, d). A box includes its lower faces."""
        if self._tree is None:
            self._tree = _Tree(self._halvings, self.lower)
        return self._tree.descend(np.asarray(unit, float))

    def split(self, splits: Iterable[Split]) -> None:
        """Apply the splits, skipping any halving beyond ``max_depth`` and any split beyond ``max_boxes``."""
        for split in splits:
            widths = self._upper[split.box] - self._lower[split.box]
            axes = [axis for axis in dict.fromkeys(split.axes) if widths[axis] > 0.5**self.max_depth]
            if len(self) + 2 ** len(axes) - 1 <= self.max_boxes:
                parts = [split.box]
                for axis in axes:
                    parts += [self._halve(box, axis) for box in parts]

    def _halve(self, box: int, axis: int) -> int:
        new = len(self)
        if new == len(self._lower):
            self._lower, self._upper = np.tile(self._lower, (2, 1)), np.tile(self._upper, (2, 1))
        self._lower[new], self._upper[new] = self._lower[box], self._upper[box]
        middle = (self._lower[box, axis] + self._upper[box, axis]) / 2
        self._upper[box, axis] = self._lower[new, axis] = middle
        near = np.fromiter(self._neighbours[box], np.intp)
        above = set(near[self._upper[near, axis] > middle].tolist())
        below = set(near[self._lower[near, axis] < middle].tolist())
        for other in above:
            self._neighbours[other].add(new)
        for other in above - below:
            self._neighbours[other].discard(box)
        self._neighbours[box] = below | {new}
        self._neighbours.append(above | {box})
        self._halvings.append((box, axis))
        self._edges = self._tree = None
        return new


class _Tree:
    """The halvings as a k-d tree. Node ``i`` is the halving that made box ``i``; the leaf of box ``b`` is ``~b``."""

    def __init__(self, halvings: list[tuple[int, int]], lower: Floats) -> None:
        # Node 0 is no halving: its second child is the root.
        self._axis = np.array([0, *(axis for _, axis in halvings)])
        self._children = np.full((len(lower), 2), ~0)
        self._cut = np.zeros(len(lower))
        above = {0: (0, 1)}
        for new, (box, axis) in enumerate(halvings, start=1):
            self._children[above[box]] = new
            self._children[new] = ~box, ~new
            self._cut[new] = lower[new, axis]
            above[box], above[new] = (new, 0), (new, 1)

    def descend(self, unit: Floats) -> Ints:
        node = np.full(len(unit), self._children[0, 1])
        rows = np.flatnonzero(node >= 0)
        while rows.size:
            at = node[rows]
            node[rows] = self._children[at, (unit[rows, self._axis[at]] >= self._cut[at]).astype(np.intp)]
            rows = rows[node[rows] >= 0]
        return ~node
