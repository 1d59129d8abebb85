"""Turning settings into a regression's inputs. A discrete actuator's positions have no order, so each gets an input."""

import itertools

import attrs
import numpy as np

from kennfeld import Domain, Floats


@attrs.frozen(eq=False)
class Encoding:
    """The inputs are the continuous actuators, then 0 or 1 for each position of each discrete one.

    Attributes:
        positions: A discrete actuator's column in the unit cube, to its positions there.
    """

    positions: dict[int, Floats] = attrs.field(factory=dict)

    @classmethod
    def of(cls, domain: Domain) -> "Encoding":
        """For these actuators."""
        positions = {}
        for column, values in enumerate(itertools.compress(domain.positions, domain.dynamic)):
            if values:
                above_first = np.subtract(values, values[0])
                positions[column] = above_first / np.ptp(values)
        return cls(positions)

    def inputs(self, unit: Floats) -> Floats:
        """For settings of shape (n, d). A value between positions counts as the nearest."""
        if not self.positions:
            return unit
        parts = [np.delete(unit, list(self.positions), axis=1)]
        for column, positions in self.positions.items():
            distances = np.abs(unit[:, [column]] - positions)
            nearest = distances.argmin(axis=1)
            flags = np.eye(len(positions))[nearest]
            parts.append(flags[:, 1:] if len(positions) == 2 else flags)  # Of two, one says it all.
        return np.hstack(parts)

    def slopes(self, by_inputs: Floats, dimensions: int) -> Floats:
        """From derivatives by the inputs to those by the settings. A discrete actuator has none."""
        if not self.positions:
            return by_inputs
        continuous = np.delete(np.arange(dimensions), list(self.positions))
        slopes = np.zeros((len(by_inputs), dimensions))
        slopes[:, continuous] = by_inputs[:, : len(continuous)]
        return slopes
