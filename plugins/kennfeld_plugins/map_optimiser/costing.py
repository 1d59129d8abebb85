"""What a map costs on the models: the objective and the limited totals, cell by cell."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints, State
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.models.surrogate import Surrogate

HIGHEST_PRICE = 10.0
"""A limit is given up when one per cent of it would cost more than so many per cent of the objective."""


@attrs.frozen(kw_only=True, eq=False)
class Costing:
    """Row 0 is the objective, the others are the limits. Each is scaled so that an average cell adds about 1.

    A price is therefore an elasticity: per cent of the objective for one per cent of a limit.

    Attributes:
        factors: Channel to what one unit of it in each cell adds to each row, shape (rows, cells).
        bounds: Of the limits.
    """

    factors: Mapping[str, Floats]
    bounds: Floats

    @classmethod
    def of(cls, state: State, aims: Aims, model: Surrogate, unit: Floats, filled: Bools) -> "Costing":
        """The costing of a map near ``unit``. The time of cells that are not filled goes to their stand-ins."""
        stand_ins, cells = aims.stand_ins(filled), len(unit)
        rows: list[tuple[Floats, Mapping[str, float], float]] = [
            (state.weights, {state.study.objective.minimize: 1.0}, 0.0)
        ]
        rows += [(limit.seconds, limit.total.factors, limit.bound) for limit in state.limits]
        factors: dict[str, Floats] = {}
        bounds = []
        for row, (weights, parts, bound) in enumerate(rows):
            moved = np.bincount(stand_ins, weights, cells) if row else weights * filled
            size = sum(np.abs(factor * model[name](unit)) @ moved for name, factor in parts.items())
            scale = cells / (max(abs(bound), 0.2 * size if row else size) or 1.0)
            for name, factor in parts.items():
                factors.setdefault(name, np.zeros((len(rows), cells)))[row] = scale * factor * moved
            bounds.append(scale * bound)
        return cls(factors=factors, bounds=np.array(bounds[1:]))

    def shares(self, values: Mapping[str, Floats]) -> Floats:
        """What each cell adds to each row, shape (rows, cells)."""
        return np.sum([factor * values[name] for name, factor in self.factors.items()], axis=0)

    def priced(self, prices: Floats) -> dict[str, Floats]:
        """What one unit of each channel costs in each cell, with the limits at these prices."""
        return {name: factor[0] + prices @ factor[1:] for name, factor in self.factors.items()}

    def exposure(self, aims: Aims, model: Surrogate, unit: Floats, knobs: Ints, prices: Floats) -> dict[str, Floats]:
        """Like `priced`, with the axes too: an error in them costs whatever trimming it away costs."""
        exposure = self.priced(prices)
        rise = np.sum([price[:, None] * model[name].with_slopes(unit)[1] for name, price in exposure.items()], axis=0)
        for axis, knob in zip(aims.axes, knobs, strict=False):
            slope = model[axis.name].with_slopes(unit)[1][:, knob] / axis.span
            exposure[axis.name] = exposure.get(axis.name, 0.0) - rise[:, knob] * slope / (slope**2 + 1e-3) / axis.span
        return exposure

    def costs(self, values: Mapping[str, Floats], prices: Floats) -> Floats:
        """Each cell's part of the Lagrangian."""
        return np.asarray(np.append(1.0, prices) @ self.shares(values))
