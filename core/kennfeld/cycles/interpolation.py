"""How an ECU reads a map: bilinear between the breakpoints, holding the edge values beyond them."""

import numpy as np

from kennfeld.records.arrays import Floats, Ints
from kennfeld.records.grid import MapGrid


def positions(grid: MapGrid, speed: Floats, torque: Floats) -> Floats:
    """Where operating points lie on the two axes, counted in breakpoints, shape (2, n)."""
    axes = (speed, grid.speed_points), (torque, grid.torque_points)
    return np.array([np.interp(values, points, np.arange(len(points))) for values, points in axes])


def corners(grid: MapGrid, speed: Floats, torque: Floats) -> tuple[Ints, Floats]:
    """The four cells round each operating point, and their shares in it. Both have the shape (4, n)."""
    (x, y), (i, j) = np.modf(positions(grid, speed, torque))
    i, j = np.array([i, i, i + 1, i + 1], np.intp), np.array([j, j + 1, j, j + 1], np.intp)
    cells = np.ravel_multi_index((i, j), grid.shape, mode="clip")
    return np.asarray(cells), np.array([(1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y])
