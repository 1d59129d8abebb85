"""The keys of a channel that ask something of each cell or pair of cells."""

import math
from typing import Any, TypeAlias

import attrs
import numpy as np

from kennfeld.records.arrays import Floats
from kennfeld.records.table_axes import TableAxes
from kennfeld.records.window import Window

Interval = tuple[float, float]


def ordered(_record: object, _field: object, ends: Any) -> None:
    """Validate that an interval has its low end first."""
    if not isinstance(ends, tuple):
        return
    low, high = ends
    if low > high:
        raise ValueError(f"[{low:g}, {high:g}] has its high end first. Swap the two")


def rising(_record: object, _field: object, points: tuple[float, ...]) -> None:
    """Validate breakpoints."""
    if not points or (np.diff(points) <= 0).any():
        raise ValueError("there must be at least one value, and each must be greater than the one before")


def not_negative(_record: object, _field: object, step: Any) -> None:
    """Validate a step that is a number."""
    if isinstance(step, float | int) and step < 0:
        raise ValueError(f"must be >= 0: {step}")


@attrs.frozen(kw_only=True)
class AxisSteps:
    """A ``step`` for each axis: the largest change either way, or the least and the most as the axis rises."""

    speed: float | Interval | None = attrs.field(default=None, validator=[ordered, not_negative])
    torque: float | Interval | None = attrs.field(default=None, validator=[ordered, not_negative])


Step: TypeAlias = float | AxisSteps | None


def signed_steps(step: Step) -> Floats:
    """The least and the most change from one cell to the next: a row for the speed, and one for the torque."""
    by_axis = (step.speed, step.torque) if isinstance(step, AxisSteps) else (step, step)
    return np.array([_signed(one) for one in by_axis], float)


def _signed(step: float | Interval | None) -> Interval:
    if step is None:
        return -math.inf, math.inf
    return step if isinstance(step, tuple) else (-step, step)


def loosest_step(step: Step) -> float:
    """The largest change that is allowed along any axis in any direction."""
    return float(np.abs(signed_steps(step)).max())


def is_directed(step: Step) -> bool:
    """Whether a step asks for more than one number can say."""
    loosest = loosest_step(step)
    return bool((signed_steps(step) != (-loosest, loosest)).any())


@attrs.frozen(kw_only=True)
class BoundTable:
    """A ``min`` or a ``max`` that depends on the operating point. ``values`` has a row for each speed."""

    speed: tuple[float, ...] = attrs.field(validator=rising)
    torque: tuple[float, ...] = attrs.field(validator=rising)
    values: tuple[tuple[float, ...], ...]

    def __attrs_post_init__(self) -> None:
        speeds = len(self.speed)
        torques = len(self.torque)
        lengths = [len(row) for row in self.values]
        if lengths != [torques] * speeds:
            raise ValueError(f"values must have a row for each speed ({speeds}), with one for each torque ({torques})")


Bound: TypeAlias = float | BoundTable | None


def window_at(speed: Floats, torque: Floats, least: Bound, most: Bound) -> Window:
    """A channel's ``min`` and ``max`` at these operating points."""
    low = _bound_at(speed, torque, least, -math.inf)
    high = _bound_at(speed, torque, most, math.inf)
    return Window(low, high)


def _bound_at(speed: Floats, torque: Floats, bound: Bound, free: float) -> Floats:
    if isinstance(bound, BoundTable):
        axes = TableAxes(bound.speed, "torque", bound.torque)
        return axes.interpolate(bound.values, speed, torque)
    value = free if bound is None else bound
    return np.full(len(speed), value, float)
