"""The cells that a study's ``[map]`` describes."""

import numpy as np

from kennfeld.basics.structure import Faults
from kennfeld.errors import InputError
from kennfeld.records.arrays import Floats
from kennfeld.records.grid import MapGrid
from kennfeld.study.schema import Interval, MapSettings


def build_grid(axes: MapSettings) -> MapGrid:
    """Equal rectangles with breakpoints at their centres, or the ECU's own breakpoints with edges halfway between."""
    faults = Faults()
    speed = faults.attempt(_axis, "speed", axes.speed_points, axes.speed_range, axes.cells)
    torque = faults.attempt(_axis, "torque", axes.torque_points, axes.torque_range, axes.cells)
    if speed is None or torque is None:
        raise InputError(*faults)
    return MapGrid(speed_points=speed[0], speed_edges=speed[1], torque_points=torque[0], torque_edges=torque[1])


def _axis(
    name: str, given: tuple[float, ...] | None, span: Interval | None, cells: int | None
) -> tuple[Floats, Floats]:
    if given is None:
        if span is None or cells is None:
            raise InputError(f"map: the {name} axis is missing. Give {name}_range and cells, or {name}_points.")
        if span[0] == span[1]:
            raise InputError(f"map.{name}_range: its ends are equal. Widen it.")
        edges = np.linspace(*span, cells + 1)
        return (edges[:-1] + edges[1:]) / 2, edges
    points = np.array(given)
    if not 1 <= len(points) <= 128 or (np.diff(points) <= 0).any():
        raise InputError(f"map.{name}_points: there must be 1 to 128 values, each greater than the one before.")
    if span is None and len(points) == 1:
        raise InputError(f"map.{name}_points: one breakpoint has no width. Add {name}_range.")
    low, high = span or (1.5 * points[0] - 0.5 * points[1], 1.5 * points[-1] - 0.5 * points[-2])
    if not low <= points[0] <= points[-1] <= high or low == high:
        raise InputError(f"map.{name}_range: it does not hold all of {name}_points. Widen it, or remove it.")
    return points, np.concatenate([[low], (points[:-1] + points[1:]) / 2, [high]])
