"""The charge for a map's bends: the second differences of each actuator along each axis.

It costs next to no fuel, lets cells off the cycles continue their neighbours' trend, and keeps single cells from
settling in a valley of their own.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.problem import MapProblem

USUAL_INTERVALS = 15
"""`Draft.stiffness` is for an axis with so many intervals. The same shape costs the same on any other."""


class BendCharge(NamedTuple):
    """Its gradient and its curvature over the flat map, at a stiffness of 1."""

    gradient: Floats
    hessian: sparse.csr_array


def bend_charge(problem: MapProblem, unit: Floats, filled: Bools) -> BendCharge:
    """Half the square of each bend. A sharp one costs far more, by its fourth power, as that is what a driver feels."""
    matrix = counted_bends(problem, unit, filled)
    smoothed = problem.space.movable & ~problem.trimmer.is_trimmed
    sharpness = (as_shares(matrix, unit) / problem.tuning.sharp_bend) ** 2
    of_each_actuator = sparse.csr_array(sparse.kron(matrix, sparse.eye_array(len(smoothed))))
    forces = (matrix @ unit) * (1 + sharpness) * smoothed
    curvatures = ((1 + 3 * sharpness) * smoothed).reshape(-1, 1)
    hessian = of_each_actuator.T @ of_each_actuator.multiply(curvatures)
    return BendCharge(np.ravel(matrix.T @ forces), sparse.csr_array(hessian))


def as_shares(matrix: sparse.csr_array, unit: Floats) -> Floats:
    """The bends that `counted_bends` gives, as shares of the ranges at the map's own spacing."""
    sizes = abs(matrix).sum(axis=1) / 4  # The weights of a plain second difference are 1, -2 and 1.
    return np.asarray((matrix @ unit) / sizes[:, None])


def counted_bends(problem: MapProblem, unit: Floats, filled: Bools) -> sparse.csr_array:
    """Those `second_differences` whose three cells are filled, and agree in the discrete actuators' positions."""
    space, grid = problem.space, problem.space.study.grid
    bends = second_differences(grid.speed_points, grid.torque_points)
    members = filled[:, None] & (space.combination_of(unit)[:, None] == np.arange(len(space.combinations)))
    outsiders = abs(bends) @ ~members
    return bends[np.flatnonzero((outsiders == 0).any(axis=1))]


def second_differences(speeds: Floats, points: Floats) -> sparse.csr_array:
    """The matrix that gives the bends of a flat table with these breakpoints."""
    return _second_differences(tuple(speeds), tuple(points))


@functools.lru_cache
def _second_differences(speeds: tuple[float, ...], points: tuple[float, ...]) -> sparse.csr_array:
    along_speed = sparse.kron(_along_one_axis(np.array(speeds)), sparse.eye_array(len(points)))
    along_points = sparse.kron(sparse.eye_array(len(speeds)), _along_one_axis(np.array(points)))
    return sparse.vstack([along_speed, along_points], format="csr")


def _along_one_axis(breakpoints: Floats) -> sparse.csr_array:
    """A row for each inner breakpoint: the change of slope there, as on an even axis of `USUAL_INTERVALS`."""
    if len(breakpoints) < 3:
        return sparse.csr_array((0, len(breakpoints)))
    spacings = np.diff(breakpoints) / np.ptp(breakpoints) * USUAL_INTERVALS
    slopes = np.diff(np.eye(len(breakpoints)), axis=0) / spacings[:, None]
    local_spacings = (spacings[1:] + spacings[:-1]) / 2
    return sparse.csr_array(np.diff(slopes, axis=0) / local_spacings[:, None])
