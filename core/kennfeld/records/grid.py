"""The speed x torque cells of the ECU's maps."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kennfeld.records.arrays import Floats, Ints, floats


@attrs.frozen(kw_only=True, eq=False)
class MapGrid:
    """Breakpoints and the rectangles round them.

    Cells are numbered ``i_speed * len(torque_points) + i_torque``, so an array over the cells
    reshapes to `shape`, speed first. A rectangle includes its lower edges; the last one its upper edge too.
    """

    speed_points: Floats = attrs.field(converter=floats)
    torque_points: Floats = attrs.field(converter=floats)
    speed_edges: Floats = attrs.field(converter=floats)
    torque_edges: Floats = attrs.field(converter=floats)

    @property
    def shape(self) -> tuple[int, int]:
        """Number of speeds, number of torques."""
        return len(self.speed_points), len(self.torque_points)

    @property
    def size(self) -> int:
        """Number of cells."""
        return len(self.speed_points) * len(self.torque_points)

    @property
    def speed(self) -> Floats:
        """The speed breakpoint of each cell."""
        return np.repeat(self.speed_points, len(self.torque_points))

    @property
    def torque(self) -> Floats:
        """The torque breakpoint of each cell."""
        return np.tile(self.torque_points, len(self.speed_points))

    @property
    def neighbours(self) -> Ints:
        """The pairs of cells that share an edge, shape (pairs, 2)."""
        return neighbour_pairs(self.shape)

    def locate(self, speed: ArrayLike, torque: ArrayLike) -> Ints:
        """The cell whose rectangle holds each operating point; -1 outside the map."""
        i, j = _interval(self.speed_edges, speed), _interval(self.torque_edges, torque)
        return np.where((i < 0) | (j < 0), -1, i * len(self.torque_points) + j)

    def describe(self, cell: int) -> str:
        """A cell's breakpoints, for messages."""
        return f"({self.speed[cell]:g}, {self.torque[cell]:g})"


def neighbour_pairs(shape: tuple[int, int]) -> Ints:
    """The pairs of cells that share an edge in a grid of this shape."""
    cells = np.arange(shape[0] * shape[1]).reshape(shape)
    first = np.concatenate([cells[:-1].ravel(), cells[:, :-1].ravel()])
    second = np.concatenate([cells[1:].ravel(), cells[:, 1:].ravel()])
    return np.stack([first, second], axis=1)


def _interval(edges: Floats, values: ArrayLike) -> Ints:
    values = np.asarray(values, float)
    index = np.minimum(np.searchsorted(edges, values, side="right") - 1, len(edges) - 2)
    return np.where((values >= edges[0]) & (values <= edges[-1]), index, -1)
