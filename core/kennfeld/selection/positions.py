"""Points whose discrete actuators are, or are not, at one of their positions."""

from collections.abc import Iterator

import numpy as np

from kennfeld.records.domain import nearest_position
from kennfeld.records.points import Points
from kennfeld.study.schema import Study


def exactly_on_positions(study: Study, points: Points) -> Points:
    """Admissible points, without the rounding that a file may have added to a position."""
    exact = {
        name: nearest_position(points[name], actuator.positions)
        for name, actuator in study.actuators.items()
        if actuator.positions
    }
    return points.with_columns(exact) if exact else points


def position_notes(study: Study, rows: Points) -> Iterator[str]:
    """How many rows are left out because an actuator stands between its positions."""
    for name, actuator in study.actuators.items():
        low, high = actuator.range
        values = rows[name]
        strays = values[(values >= low) & (values <= high) & ~actuator.takes(values)]
        if strays.size:
            yield (
                f"Left out {np.size(strays)} with {name} at none of its values, such as {strays[0]:g}. "
                f"If that is a position, add it to actuators.{name}.values."
            )
