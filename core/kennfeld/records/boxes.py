"""The paper's non-uniform grid of boxes over the actuators."""

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kennfeld.records.arrays import Floats, Ints, floats, ints


@attrs.frozen
class Split:
    """Halve ``box`` along each of ``axes``, which count the dynamic actuators."""

    box: int
    axes: tuple[int, ...] = attrs.field(converter=tuple)


class BoxGrid:
    """Boxes that tile the unit cube of ``study.domain.to_unit``, and which of them share a face.

    A box keeps its number when it is halved; its upper half gets the next free number.
    """

    def __init__(self, dimensions: int, *, max_boxes: int = 50_000, max_depth: int = 6) -> None:
        self.dimensions, self.max_boxes, self.max_depth = dimensions, max_boxes, max_depth
        self._lower, self._upper = np.zeros((1, dimensions)), np.ones((1, dimensions))
        self._neighbours: list[set[int]] = [set()]
        self._halvings: list[tuple[int, int]] = []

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
        pairs = [(box, other) for box, near in enumerate(self._neighbours) for other in sorted(near) if box < other]
        return ints(pairs).reshape(-1, 2)

    def locate(self, unit: ArrayLike) -> Ints:
        """The box of each point, given as shape (n, d)."""
        unit = np.asarray(unit, float)
        found = np.zeros(len(unit), np.intp)
        for new, (box, axis) in enumerate(self._halvings, start=1):
            found[(found == box) & (unit[:, axis] >= self._lower[new, axis])] = new
        return found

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
        return new
