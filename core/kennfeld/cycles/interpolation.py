"""How an ECU reads a map: bilinear between the breakpoints, holding the edge values beyond them."""

import itertools

import numpy as np

from kennfeld.records.arrays import Floats, Ints
from kennfeld.records.grid import MapGrid


def positions(grid: MapGrid, speed: Floats, torque: Floats) -> Floats:
    """Where operating points lie on the two axes, counted in breakpoints, shape (2, n)."""
    return np.array([_position(speed, grid.speed_points), _position(torque, grid.torque_points)])


def corners(grid: MapGrid, speed: Floats, torque: Floats) -> tuple[Ints, Floats]:
    """The four cells round each operating point, and their shares in it. Both have the shape (4, n)."""
    speed_sides = _sides(speed, grid.speed_points)
    torque_sides = _sides(torque, grid.torque_points)
    cells = []
    shares = []
    for (row, speed_share), (column, torque_share) in itertools.product(speed_sides, torque_sides):
        cells.append(np.ravel_multi_index((row, column), grid.shape, mode="clip"))
        shares.append(speed_share * torque_share)
    return np.array(cells), np.array(shares)


def _position(values: Floats, breakpoints: Floats) -> Floats:
    return np.interp(values, breakpoints, np.arange(len(breakpoints)))


def _sides(values: Floats, breakpoints: Floats) -> list[tuple[Ints, Floats]]:
    """The breakpoint below each value with its share, and the one above with its."""
    share_above, whole = np.modf(_position(values, breakpoints))
    below = whole.astype(np.intp)
    return [(below, 1 - share_above), (below + 1, share_above)]
