"""The baseline that the paper compares itself with: full grids, one finer than the last."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from kennfeld import Domain, Floats, Move, State, Study, hookimpl
from kennfeld_plugins.strategies.paper.common import between, operating_channels, ranges_of, spans
from kennfeld_plugins.strategies.paper.sweeping import SweepingPlanner, pace, ramp_to

PROGRESS_KEY = "uniform_grid.progress"
"""In ``state.memory``: the phase's ranges, and the levels and the node that come next."""
LOADS_PER_CELL = 1.5
"""Lines of constant load for each row of the map: more than one, so that no cell falls between two."""


@attrs.frozen(kw_only=True, eq=False)
class UniformGridPlanner(SweepingPlanner):
    """Sweep the whole speed and load plane at every node of a uniform grid over the other actuators.

    The grid has one level of each actuator, then two, and so on. It is travelled back and forth,
    with the slowest actuator changing least often. A line that meets a limit is cut short.

    Attributes:
        max_levels: The finest grid. After it, nothing more is measured.
        growth: A round adds lines until it has added this share to the bench time so far.
        variation: A sample is kept when a channel has changed by this share of its range since the last one kept.
        keep_every_s: A sample is kept at least this often.
    """

    max_levels: int = attrs.field(default=6, validator=attrs.validators.ge(1))

    @hookimpl
    def uses_roles(self) -> list[str]:
        return []  # The grids are fixed, whatever the boxes are.

    @hookimpl
    def plan_route(self, state: State) -> Iterator[Move]:
        phase = state.domain
        if not phase.dynamic.any():
            return
        paced = pace(state.study)
        end_hours = self.round_end_hours(state)
        first_levels, first_node = _next_node(state)
        for levels, node, target in self._nodes(state.study, phase, first_levels, first_node):
            if state.bench_hours >= end_hours:
                return
            state.memory[PROGRESS_KEY] = {"ranges": ranges_of(phase), "next": [levels, node + 1]}
            yield ramp_to(target, paced, state)

    def _nodes(
        self, study: Study, phase: Domain, first_levels: int, first_node: int
    ) -> Iterator[tuple[int, int, Floats]]:
        """The levels, the number and the setting of each node that is still to visit."""
        for levels in range(first_levels, self.max_levels + 1):
            stops = _stops(study, phase, levels)
            values = list(stops.values())
            node_count = math.prod(map(len, values))
            for node in range(first_node, node_count):
                setting = phase.lower.copy()
                setting[list(stops)] = snake(values, node)
                yield levels, node, setting
            first_node = 0


def _next_node(state: State) -> tuple[int, int]:
    """The levels and the node to go on with. Other ranges start over."""
    progress = state.memory.get(PROGRESS_KEY)
    if not progress or progress["ranges"] != ranges_of(state.domain):
        return 1, 0
    levels, node = progress["next"]
    return levels, node


def _stops(study: Study, phase: Domain, levels: int) -> dict[int, Floats]:
    """The values at which each free actuator stops, the one that changes most often first."""
    free = np.flatnonzero(phase.dynamic).tolist()
    values = {axis: _grid_values(study, phase, axis, levels) for axis in free}
    rates = pace(study).rate
    lengths = spans(phase)
    crossing_s = {axis: lengths[axis] / rates[axis] for axis in free}
    plane = [axis for axis in free if phase.names[axis] in operating_channels(study)]

    def seconds_per_level(axis: int) -> float:
        return float(crossing_s[axis] / len(values[axis]))

    def plane_then_fastest(axis: int) -> tuple[bool, float]:
        return axis not in plane, crossing_s[axis]

    # A line passes through all levels of its actuator, so only its ends are stops.
    line = min(plane or free, key=seconds_per_level)
    stops = {line: np.array([phase.lower[line], phase.upper[line]])}
    for axis in sorted(free, key=plane_then_fastest):
        stops.setdefault(axis, values[axis])
    return stops


def _grid_values(study: Study, phase: Domain, axis: int, levels: int) -> Floats:
    """The map's own speeds, or the centres of equal intervals."""
    name = phase.names[axis]
    low = phase.lower[axis]
    high = phase.upper[axis]
    speeds = study.grid.speed_points
    speeds = speeds[between(speeds, low, high)]
    if name == study.map.speed and speeds.size:
        return speeds
    if name in (study.map.load, study.map.torque):
        rows = len(study.grid.torque_points)
        levels = max(levels, math.ceil(LOADS_PER_CELL * rows))
    centres = (np.arange(levels) + 1 / 2) / levels
    return low + centres * (high - low)


def snake(axes: list[Floats], node: int) -> list[float]:
    """A node of the walk through a grid that changes one coordinate at a time, the first most often."""
    point = []
    for values in axes:
        node, index = divmod(node, len(values))
        going_back = node % 2 == 1
        in_order = values[::-1] if going_back else values
        point.append(float(in_order[index]))
    return point
