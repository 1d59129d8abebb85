"""The baseline that the paper compares itself with: full grids, one finer than the last."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from kennfeld import Floats, Move, State, hookimpl
from kennfeld_plugins.strategies.paper.sweeping import SweepingPlanner, pace

_MEMORY = "uniform_grid.progress"
# Lines of constant load for each row of the map: more than one, so that no cell falls between two.
_LOADS_PER_CELL = 1.5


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
    def plan_route(self, state: State) -> Iterator[Move]:
        if not state.domain.dynamic.any():
            return
        ranges = [state.domain.lower.tolist(), state.domain.upper.tolist()]
        progress = state.memory.get(_MEMORY)
        levels, node = progress["next"] if progress and progress["ranges"] == ranges else (1, 0)
        end_hours, paced = self.round_end_hours(state), pace(state.study)
        while levels <= self.max_levels:
            axes = _axes(state, levels)
            while node < math.prod(map(len, axes.values())):
                if state.bench_hours >= end_hours:
                    return
                target = state.domain.lower.copy()
                target[list(axes)] = snake(list(axes.values()), node)
                node += 1
                state.memory[_MEMORY] = {"ranges": ranges, "next": [levels, node]}
                yield Move(target, seconds=float(paced.travel_s(state.position, target)))
            levels, node = levels + 1, 0


def _axes(state: State, levels: int) -> dict[int, Floats]:
    """The values of each free actuator, the one that changes most often first."""
    study, domain = state.study, state.domain
    values = {}
    for axis in np.flatnonzero(domain.dynamic).tolist():
        name, low, high = domain.names[axis], domain.lower[axis], domain.upper[axis]
        count = levels
        if name in (study.map.load, study.map.torque):
            count = max(levels, math.ceil(_LOADS_PER_CELL * study.grid.shape[1]))
        values[axis] = low + (np.arange(count) + 0.5) / count * (high - low)
        speeds = study.grid.speed_points
        if name == study.map.speed and ((speeds >= low) & (speeds <= high)).any():
            values[axis] = speeds[(speeds >= low) & (speeds <= high)]
    crossing_s = {axis: (domain.upper - domain.lower)[axis] / pace(study).rate[axis] for axis in values}
    plane = [axis for axis in values if domain.names[axis] in (study.map.speed, study.map.load, study.map.torque)]
    # A line passes through all levels of its actuator, so only its ends are stops.
    line = min(plane or values, key=lambda axis: crossing_s[axis] / len(values[axis]))
    ends = np.array([domain.lower[line], domain.upper[line]])
    rest = sorted(values.keys() - {line}, key=lambda axis: (axis not in plane, crossing_s[axis], axis))
    return {line: ends} | {axis: values[axis] for axis in rest}


def snake(axes: list[Floats], node: int) -> list[float]:
    """A node of the walk through a grid that changes one coordinate at a time, the first most often."""
    point = []
    for values in axes:
        node, index = divmod(node, len(values))
        point.append(float(values[-1 - index if node % 2 else index]))
    return point
