"""A table of the ECU that has axes of its own."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Iterable, Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kennfeld.records.arrays import Floats, Ints, floats
from kennfeld.records.interpolation import Breakpoints, corners, nearest_entries


def _interval(ends: Iterable[float]) -> tuple[float, float]:
    low, high = ends
    return low, high


@attrs.frozen(eq=False)
class TableAxes:
    """The breakpoints of one actuator's table. Its entries are numbered speed first, like the cells.

    Attributes:
        over: The channel of the second axis, whose breakpoints are ``points``.
        range: What an entry may be.
        resolution: The entries' smallest increment; zero if they are continuous.
        discrete: The ECU takes the nearest entry, and does not interpolate.
    """

    speed_points: Floats = attrs.field(converter=floats)
    over: str
    points: Floats = attrs.field(converter=floats)
    range: tuple[float, float] = attrs.field(default=(-math.inf, math.inf), converter=_interval, kw_only=True)
    resolution: float = attrs.field(default=0.0, kw_only=True)
    discrete: bool = attrs.field(default=False, kw_only=True)

    @property
    def shape(self) -> tuple[int, int]:
        """Number of speeds, number of points."""
        return len(self.speed_points), len(self.points)

    @property
    def breakpoints(self) -> Breakpoints:
        """The speeds and the points."""
        return self.speed_points, self.points

    def weights(self, speed: ArrayLike, over_values: ArrayLike) -> Floats:
        """The share of each entry in each of n operating points, shape (n, entries). The edges hold."""
        entries, shares = self._shares(speed, over_values)
        count = entries.shape[1]
        weights = np.zeros((count, math.prod(self.shape)))
        np.add.at(weights, (np.arange(count), entries), shares)
        return weights

    def interpolate(self, table: ArrayLike, speed: ArrayLike, over_values: ArrayLike) -> Floats:
        """What the ECU reads from ``table`` at each of n operating points."""
        entries, shares = self._shares(speed, over_values)
        return (np.ravel(table)[entries] * shares).sum(axis=0)

    def fitted(self, speed: ArrayLike, over_values: ArrayLike, values: ArrayLike) -> Floats:
        """The table, of `shape`, that best reproduces ``values`` at their operating points: exactly, if any does.

        Entries that the values leave open continue smoothly. All keep to `range` and `resolution`.

        Raises:
            ValueError: There is no value, or one that is not finite.
        """
        from kennfeld.records import table_fit  # It needs SciPy, which is slow to import.

        values = np.ravel(np.asarray(values, float))
        if not values.size or not np.isfinite(values).all():
            raise ValueError("a table needs at least one value, and all must be finite")
        entries, shares = self._shares(speed, over_values)
        if self.discrete:
            return table_fit.voted(self.shape, entries[0], values)
        fit = table_fit.TableFit(self.breakpoints, entries, shares, values, self.range, self.resolution)
        return fit.best().reshape(self.shape)

    def _shares(self, speed: ArrayLike, over_values: ArrayLike) -> tuple[Ints, Floats]:
        """The entries that each operating point reads, and their shares. Both have a column for each point."""
        speed, over_values = np.broadcast_arrays(np.ravel(speed), np.ravel(over_values))
        if not self.discrete:
            return corners(self.breakpoints, speed, over_values)
        nearest = nearest_entries(self.breakpoints, speed, over_values)
        return nearest[None], np.ones((1, len(nearest)))


@attrs.frozen(eq=False)
class LookupTable:
    """A table with its axes, in the study's units.

    Attributes:
        values: Of the shape of ``axes``.
    """

    axes: TableAxes
    values: Floats = attrs.field(converter=floats)

    def at(self, speed: ArrayLike, over_values: ArrayLike) -> Floats:
        """What the ECU reads at each operating point."""
        return self.axes.interpolate(self.values, speed, over_values)


@attrs.frozen(kw_only=True, eq=False)
class Baseline:
    """An existing calibration in the study's units, by actuator.

    Attributes:
        assumed: A warning for each table whose second axis neither the study nor a unit of torque names.
    """

    tables: Mapping[str, LookupTable] = attrs.field(factory=dict)
    constants: Mapping[str, float] = attrs.field(factory=dict)
    assumed: Mapping[str, str] = attrs.field(factory=dict)


def lookup_order(axes: Mapping[str, TableAxes]) -> list[str]:
    """The actuators, each after the one that its table is over.

    Raises:
        ValueError: They form a circle, which is its second argument.
    """
    needs = {name: [own.over] for name, own in axes.items()}
    return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in axes]
