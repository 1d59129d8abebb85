"""The charge for a map's bends: the second differences of each actuator along each axis.

It costs next to no fuel, lets cells off the cycles continue their neighbours' trend, and keeps single cells from
settling in a valley of their own.
"""

import numpy as np
from scipy import sparse

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.problem import MapProblem

USUAL_INTERVALS = 15
"""`Draft.stiffness` is for an axis with so many intervals. The same shape costs the same on any other."""


def bend_hessian(problem: MapProblem, filled: Bools) -> sparse.csr_array:
    """At a stiffness of 1, the flat map ``x`` is charged ``x @ hessian @ x / 2``. A bend takes three filled cells."""
    space, grid = problem.space, problem.space.study.grid
    speeds, torques = grid.shape
    along_speed = sparse.kron(_second_differences(grid.speed_points), sparse.eye_array(torques))
    along_torque = sparse.kron(sparse.eye_array(speeds), _second_differences(grid.torque_points))
    bends = sparse.vstack([along_speed, along_torque], format="csr")
    bends = bends[np.flatnonzero(abs(bends) @ ~filled == 0)]
    smoothed = space.movable & ~problem.trimmer.is_trimmed
    return sparse.csr_array(sparse.kron(bends.T @ bends, sparse.diags_array(smoothed, dtype=float)))


def _second_differences(breakpoints: Floats) -> sparse.csr_array:
    """A row for each inner breakpoint: the change of slope there, as on an even axis of `USUAL_INTERVALS`."""
    if len(breakpoints) < 3:
        return sparse.csr_array((0, len(breakpoints)))
    spacings = np.diff(breakpoints) / np.ptp(breakpoints) * USUAL_INTERVALS
    slopes = np.diff(np.eye(len(breakpoints)), axis=0) / spacings[:, None]
    local_spacings = (spacings[1:] + spacings[:-1]) / 2
    return sparse.csr_array(np.diff(slopes, axis=0) / local_spacings[:, None])
