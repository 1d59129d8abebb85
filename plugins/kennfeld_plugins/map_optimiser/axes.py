"""The map's speed and torque, as targets for each cell."""

import attrs
import numpy as np

from kennfeld import Floats, Study

INSIDE_RECTANGLE = 0.499
"""With ``placement = "cell"``, the tolerance as a share of the cell's width."""


@attrs.frozen(kw_only=True, eq=False)
class Axis:
    """An axis of the map.

    Attributes:
        target: Each cell's breakpoint.
        tolerance: How far from it each cell may lie.
        span: The length of the axis.
    """

    name: str
    target: Floats
    tolerance: Floats
    span: float


def map_axes(study: Study) -> list[Axis]:
    """The torque, then the speed."""
    grid = study.grid
    torque_tolerance = study.reading_tolerance(grid.torque)
    torque = _axis(study, study.map.torque, grid.torque, grid.torque_edges, torque_tolerance)
    speed = _axis(study, study.map.speed, grid.speed, grid.speed_edges, study.speed_tolerance)
    return [torque, speed]


def _axis(study: Study, name: str, breakpoints: Floats, edges: Floats, tolerance: Floats | float) -> Axis:
    span = float(edges[-1] - edges[0])
    if study.map.placement == "breakpoint":
        tolerances = np.full(len(breakpoints), tolerance)
        return Axis(name=name, target=breakpoints, tolerance=tolerances, span=span)
    above = np.searchsorted(edges, breakpoints, side="right")
    above = np.clip(above, 1, len(edges) - 1)
    low = edges[above - 1]
    high = edges[above]
    middle = (low + high) / 2
    tolerances = INSIDE_RECTANGLE * (high - low)
    return Axis(name=name, target=middle, tolerance=tolerances, span=span)
