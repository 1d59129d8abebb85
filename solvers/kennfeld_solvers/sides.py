"""The four sides of a cell, and the map as a chessboard."""

import numpy as np

from kennfeld import Ints

SIDES = 4
"""They are numbered: lower speed, higher speed, lower torque, higher torque."""
ALL_SIDES = slice(0, 4)
SPEED_SIDES = slice(0, 2)
TORQUE_SIDES = slice(2, 4)
OPPOSITE = np.array([1, 0, 3, 2])
"""The side with which a neighbour faces each side."""

BLACK = 0
WHITE = 1


def cell_numbers(shape: tuple[int, int]) -> Ints:
    """The number of each cell, in the map's shape."""
    speeds, torques = shape
    return np.arange(speeds * torques).reshape(shape)


def cells_beside(shape: tuple[int, int]) -> Ints:
    """The neighbour on each side of each cell, shape (4, cells); -1 beyond the rim."""
    padded = np.pad(cell_numbers(shape), 1, constant_values=-1)
    lower_speed = padded[:-2, 1:-1]
    higher_speed = padded[2:, 1:-1]
    lower_torque = padded[1:-1, :-2]
    higher_torque = padded[1:-1, 2:]
    beside = np.stack([lower_speed, higher_speed, lower_torque, higher_torque])
    return beside.reshape(SIDES, -1)


def colour_of(cell: Ints, shape: tuple[int, int]) -> Ints:
    """`BLACK` or `WHITE`. Neighbours always differ, so all cells of one colour can be updated at once."""
    speed, torque = np.divmod(cell, shape[1])
    return (speed + torque) % 2
